"""Excel workbooks, read by openpyxl. A formula gives the value that was saved with it."""

import io
import itertools
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
from openpyxl.utils import get_column_letter, range_boundaries

from agent.errors import InputError
from agent.problem.remarks import listing
from launch.data.sheets.cell_formats import cell_text, format_of
from launch.data.sheets.layout import TooManyCells, find_layout
from launch.data.sheets.numbers import UNCALCULATED, Marks
from launch.data.sheets.rows import RowSheet
from launch.data.sheets.sheet import Sheet
from launch.settings import TableSettings
from topologies.names import folded
from topologies.text.encodings import SAMPLE_LINES
from topologies.text.source import Source

MAX_BYTES = 1_000_000_000
MAX_CELLS = 20_000_000
MAX_ROWS = 1_048_576  # Excel's own
Grid = dict[int, list[str]]  # the rows that are not empty, by their numbers from 1


class WorkbookSheet(RowSheet):
    heeds = ("sheet", "header", "decimal")

    def blanks(self) -> list[int]:
        passed_over = np.diff(self._lines, prepend=self._layout.skip) - 1
        return np.repeat(np.arange(len(self)), passed_over).tolist()


def read_workbook(source: Source, settings: TableSettings) -> Sheet:
    if source.size > MAX_BYTES:
        raise InputError(f"{source.name} unpacks to over {MAX_BYTES // 10**9} GB, a workbook's limit; save it as CSV")
    decimal = "," if settings.decimal == "comma" else "."
    name = Path(source.name).name
    try:
        with source.open() as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(data := io.BytesIO(file.read()), read_only=True, data_only=True)
            chosen = _chosen(book.worksheets, settings.sheet, source.name)
            grid, percentages = _grid(chosen, decimal, source.name)
            with zipfile.ZipFile(data) as archive:
                asks_to_calculate = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
                markup = archive.read(chosen._worksheet_path)
            if asks_to_calculate and re.search(rb"<(\w+:)?f[ >]", markup):
                _mark_uncalculated(grid, openpyxl.load_workbook(data, read_only=True)[chosen.title])
            filled = _fill_merged(grid, markup)
    except InputError:
        raise
    except Exception as error:  # the parser does not confine what it raises
        raise InputError(f"{source.name} is not a sound workbook ({str(error)[:100]}); save it again") from None
    others = listing([other.title for other in book.worksheets if other is not chosen])
    advice = f'; this is the sheet "{chosen.title}", and --sheet chooses among it and {others}' if others else ""
    # Numbers have no marks here, so they cannot show what the marks mean in a number that was typed as text.
    sheet = _as_sheet(grid, percentages, source.name, settings, Marks(decimal, sure=bool(settings.decimal)), advice)
    if others:
        sheet.notes.append(f'{name}: read the sheet "{chosen.title}", and not {others}; --sheet chooses')
    if filled:
        sheet.notes.append(f"{name}: a merged cell gives its value to each row that it spans, as in {filled[0]}")
    return sheet


def _as_sheet(
    grid: Grid, percentages: set[int], source: str, settings: TableSettings, marks: Marks, advice: str
) -> Sheet:
    """Without the empty columns on the left."""
    margin = min((next(i for i, cell in enumerate(cells) if cell) for cells in grid.values()), default=0)
    rows = [(number, cells[margin:] if margin else cells) for number, cells in sorted(grid.items())]
    try:
        layout = find_layout(rows[:SAMPLE_LINES], "", settings, source, marks=marks)
        sheet = WorkbookSheet(source, lambda: iter(rows), layout)
    except TooManyCells as error:
        cells = grid[error.line]
        column = next(i for i in range(margin + error.expected, len(cells)) if cells[i])
        raise InputError(
            f'{source}, cell {get_column_letter(column + 1)}{error.line}: "{cells[column][:40]}" lies beside the '
            f"table's {error.expected} columns; delete it, or give its column a name{advice}"
        ) from None
    except InputError as error:
        error.args = (re.sub(r"; check the file, .*", "", str(error)) + advice,)  # the rest is advice for text
        raise
    sheet.advice = advice
    sheet.percentages = {column - margin for column in percentages}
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


def _grid(sheet: Any, decimal: str, source: str) -> tuple[Grid, set[int]]:
    """With the columns that show fractions as percentages."""
    sheet.reset_dimensions()  # some programs write a wrong size
    grid = {}
    percentages = set()
    count = 0
    for number, row in enumerate(itertools.islice(sheet.iter_rows(), MAX_ROWS), 1):
        if (count := count + len(row)) > MAX_CELLS:
            raise InputError(f"{source} has over {MAX_CELLS:,} cells, a workbook's limit; save it as CSV")
        cells = []
        for column, cell in enumerate(row):
            shown_as = format_of(cell.number_format if cell.data_type == "n" else None)
            cells.append(cell_text(cell.value, shown_as, decimal))
            if shown_as.hundredfold and cells[-1]:
                percentages.add(column)
        if any(cells):
            grid[number] = cells
    return grid, percentages


def _mark_uncalculated(grid: Grid, written: Any) -> None:
    """Libraries that cannot calculate save a formula with the value 0, or none, and ask Excel to do it on opening.

    So a 0 is a true one only where some formula of its column has another value.
    """
    written.reset_dimensions()
    formulas: dict[int, list[int]] = {}
    for number, row in enumerate(itertools.islice(written.iter_rows(), MAX_ROWS), 1):
        for column in (column for column, cell in enumerate(row) if cell.data_type == "f"):
            formulas.setdefault(column, []).append(number)
            grid.setdefault(number, [""] * len(row))
    for column, numbers in formulas.items():
        calculated = any(re.sub(r"[\W0]|E.\d+$|^False$", "", grid[number][column]) for number in numbers)
        for number in numbers:
            if not (calculated and grid[number][column]):
                grid[number][column] = UNCALCULATED


def _fill_merged(grid: Grid, markup: bytes) -> list[str]:
    """Only the first of merged cells holds the value. Returns the ranges whose later rows have now been given it."""
    filled = dict[str, None]()
    numbers = np.array(sorted(grid))
    for span in re.findall(rb'<(?:\w+:)?mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"', markup):
        left, top, _, bottom = range_boundaries(span.decode())
        value = "".join(grid.get(top, [])[left - 1 : left])
        first, last = np.searchsorted(numbers, [top, bottom], side="right")
        for number in numbers[first:last].tolist() if value else ():
            grid[number] += [""] * (left - len(grid[number]))
            grid[number][left - 1] = value
            filled[span.decode()] = None
    return list(filled)
