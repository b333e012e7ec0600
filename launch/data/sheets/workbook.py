"""Excel workbooks, read by openpyxl. A formula gives the value that was saved with it."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import openpyxl

from agent.errors import InputError
from agent.problem.remarks import listing
from launch.data.sheets.layout import find_layout
from launch.data.sheets.numbers import UNCALCULATED, Marks
from launch.data.sheets.rows import RowSheet
from launch.data.sheets.sheet import Sheet
from launch.settings import TableSettings
from topologies.names import folded
from topologies.text.encodings import SAMPLE_LINES
from topologies.text.source import Source

MAX_BYTES, MAX_CELLS, MAX_ROWS = 1_000_000_000, 20_000_000, 1_048_576  # the last is Excel's own


def read_workbook(source: Source, settings: TableSettings) -> Sheet:
    if source.size > MAX_BYTES:
        raise InputError(f"{source.name} unpacks to over {MAX_BYTES // 10**9} GB, a workbook's limit; save it as CSV")
    decimal = "," if settings.decimal == "comma" else "."
    try:
        with source.open() as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(data := io.BytesIO(file.read()), read_only=True, data_only=True)
            chosen = _chosen(book.worksheets, settings.sheet, source.name)
            rows = _rows(_values(chosen, data), decimal, source.name)
    except InputError:
        raise
    except Exception as error:  # the parser does not confine what it raises
        raise InputError(f"{source.name} is not a sound workbook ({str(error)[:100]}); save it again") from None
    # Numbers have no marks here, so they cannot show what the marks mean in a number that was typed as text.
    marks = Marks(decimal, sure=bool(settings.decimal))
    layout = find_layout(rows[:SAMPLE_LINES], "", settings, source.name, marks=marks)
    sheet = RowSheet(source.name, lambda: iter(rows), layout)
    if others := [other.title for other in book.worksheets if other is not chosen]:
        name = Path(source.name).name
        sheet.notes.append(f'{name}: read the sheet "{chosen.title}", and not {listing(others)}; --sheet chooses')
    return sheet


def _chosen(sheets: list[Any], wanted: str | None, source: str) -> Any:
    if wanted is None:
        return next((sheet for sheet in sheets if sheet.sheet_state == "visible"), sheets[0])
    found = [sheet for sheet in sheets if folded(sheet.title) == folded(wanted)]
    found = found or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
    if not found:
        names = listing([sheet.title for sheet in sheets])
        raise InputError(f'{source} has no sheet "{wanted}"; give --sheet one of {names}')
    return found[0]


def _values(sheet: Any, data: io.BytesIO) -> Iterator[Sequence[Any]]:
    """Libraries that cannot calculate save a formula with the value 0, or none, and ask Excel to do it on opening."""
    sheet.reset_dimensions()  # some programs write a wrong size
    with zipfile.ZipFile(data) as archive:
        stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
        if not (stale and re.search(rb"<(\w+:)?f[ >]", archive.read(sheet._worksheet_path))):
            return sheet.iter_rows(values_only=True)
    written = openpyxl.load_workbook(data, read_only=True)[sheet.title]
    written.reset_dimensions()
    return (
        [UNCALCULATED if cell.data_type == "f" and not value else value for value, cell in zip(*pair, strict=True)]
        for pair in zip(sheet.iter_rows(values_only=True), written.iter_rows(), strict=True)
    )


def _rows(values: Iterator[Sequence[Any]], decimal: str, source: str) -> list[tuple[int, list[str]]]:
    """Those that are not empty, without the empty columns on their left."""
    rows, count = [], 0
    for number, row in enumerate(itertools.islice(values, MAX_ROWS), 1):
        if (count := count + len(row)) > MAX_CELLS:
            raise InputError(f"{source} has over {MAX_CELLS:,} cells, a workbook's limit; save it as CSV")
        if any(cells := [_text(value, decimal) for value in row]):
            rows.append((number, cells))
    margin = min((next(i for i, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return [(number, cells[margin:]) for number, cells in rows] if margin else rows


def _text(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    return "" if value is None else str(value).replace("\n", " ").strip()
