"""How a table is laid out, from its first rows: the header, a title above it, and the decimal mark."""

import itertools
import re
from pathlib import Path
from typing import NamedTuple

from agent.errors import InputError
from agent.problem.declared import MAX_FEATURES
from agent.problem.recipe import positions
from launch.data.formula.terms import parse
from launch.data.sheets.numbers import MISSING, PADDED, UNITS, Marks, without_unit
from launch.settings import TableSettings
from topologies.names import folded
from topologies.text.cells import SPACE, Row, looks_numeric, tidy, usual_width

MAX_COLUMNS = MAX_FEATURES + 1000  # with the target, and those left out
_COMMA_DECIMAL = re.compile(r"[-+−]?[\d.'’ \u00a0\u202f]*,\d+([eE][-+−]?\d+)?")
_POINT_DECIMAL = re.compile(r"[-+−]?[\d,'’ \u00a0\u202f]*\.\d+([eE][-+−]?\d+)?")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_YEAR = re.compile(r"(1[89]|20)\d\d")


class NoRows(InputError):
    """The file has a header and nothing else."""


class TooManyCells(InputError):
    def __init__(self, source: str, line: int, found: int, expected: int) -> None:
        super().__init__(
            f"{source}, line {line}: {found} cells where the table has {expected} columns; "
            "quote cells that hold the delimiter, or check --delimiter and --header"
        )
        self.line = line
        self.expected = expected


class Layout(NamedTuple):
    delimiter: str  # empty in a workbook
    marks: Marks
    skip: int  # lines before the data
    names: list[str]
    headed: bool
    notes: list[str]
    padded: set[int]  # the columns that hold whole numbers with zeros in front, in the first rows


def find_layout(
    start: list[tuple[int, list[str]]],
    delimiter: str,
    settings: TableSettings,
    source: str,
    quotes_first: bool = False,
    marks: Marks | None = None,
) -> Layout:
    """`quotes_first` says that every row's first cell is in quotes."""
    rows = list(tidy(start))
    if not rows:
        raise InputError(f"{source} is empty; it needs a row of numbers on each line")
    if (widest := max(len(row.cells) for row in rows)) > MAX_COLUMNS:
        raise InputError(f"{source} has {widest:,} columns, and the limit is {MAX_FEATURES:,} features")
    width = usual_width(rows)
    header, skip = _header(rows, width, settings, source, {line: len(cells) for line, cells in start})
    body = [row for row in rows if row.line > skip]
    if not body:
        raise NoRows(f"{source} has no rows of data; check the file, --header and --delimiter")
    names = positions(max(len(row.cells) for row in body[:2]) if len(body) < 3 else width)
    if header:
        names = [header[0].lstrip("#% ") if len(header[0]) > 1 else header[0], *header[1:]]
        names = names[1:] if delimiter == SPACE and names[0] in ("#", "%") and len(names) > width else names
        if len(names) == width - 1 and _row_names(body, quotes_first):  # R writes no name above them
            names = ["", *names]
    for line, cells in body:
        if len(cells) > len(names):
            raise TooManyCells(source, line, len(cells), len(names))
    last_title_line = skip - 1 if header else skip
    title = [row.line for row in rows if row.line <= last_title_line and not row.cells[0].startswith("sep=")]
    lines = " to ".join(map(str, sorted({*title[:1], *title[-1:]})))
    notes = [f"{Path(source).name}: line{'s' if len(title) > 1 else ''} {lines}, above the table, taken as a title"]
    marks = marks or _marks(body, names, delimiter, settings, source)
    padded = {i for row in body for i, cell in enumerate(row.cells) if cell[:1] == "0" and PADDED.fullmatch(cell)}
    return Layout(delimiter, marks, skip, names, bool(header), notes if title else [], padded)


def _is_number(cell: str) -> bool:
    return looks_numeric(cell) or looks_numeric(without_unit(cell)[0])


def _row_names(body: list[Row], quoted: bool) -> bool:
    first = [row.cells[0] for row in body]
    counts = all(re.fullmatch(r"[0-9]{1,18}", cell) for cell in first)
    if counts and not (quoted or first == positions(len(first))):
        counts = len(first) > 4 and all(int(a) < int(b) for a, b in itertools.pairwise(first))
    return len(set(first)) == len(first) and (counts or not any(map(looks_numeric, first)))


def _header(
    rows: list[Row], width: int, settings: TableSettings, source: str, written: dict[int, int]
) -> tuple[list[str], int]:
    """The header's cells (none if there is none), and the number of lines before the data. `written` has the number
    of cells on each line, with the empty ones.
    """
    if settings.header == 0:
        return [], 0
    if settings.header:
        found = next((row for row in rows if row.line == settings.header), None)
        if not found:
            raise InputError(f"{source}, line {settings.header}: there is no header there; check --header")
        return found.cells, found.line
    full = [row.cells for row in rows if len(row.cells) == width]
    later = full[len(full) // 2 :][:50]
    numeric = [i for i in range(min(width, 2000)) if 2 * sum(_is_number(cells[i]) for cells in later) >= len(later)]
    target = folded(settings.target or (parse(settings.formula).response.name if settings.formula else ""))
    a_place = target.isascii() and target.isdigit() and len(target) < 10 and int(target) <= width
    above: list[Row] = []
    for row in rows:
        cells = row.cells
        may_name = target and not a_place and len(cells) >= max(min(2, width), width - 1)
        if may_name and target in (folded(cell.lstrip("#% ")) for cell in (*cells[-1:], *cells)):
            return cells, row.line
        count = sum(i < len(cells) and _is_number(cells[i]) for i in numeric)
        gaps = sum(cell.lower() in MISSING for cell in cells)
        if count and (2 * count >= len(numeric) or (len(cells) == width and count + gaps == width)):
            break
        above.append(row)
    else:
        raise InputError(f"{source} has no rows of numbers; check the file, --target, --delimiter and --encoding")
    if titles := [title for title in above if _could_name(title.cells, width, numeric)]:
        return titles[-1].cells, titles[-1].line
    if cells == ["", *positions(width - 1, 0)]:  # as pandas saves an unnamed frame
        return cells, row.line
    if count + gaps < len(numeric) or (width > 2 and cells == positions(width, 0)) or _years(cells, later):
        raise InputError(
            f"{source}, line {row.line}: cannot tell whether this is a header or a row of data; "
            f"use --header {row.line} or --header 0"
        )
    while above and _is_data(above[-1].cells, numeric) and written[above[-1].line] >= width:
        above.pop()
    return [], above[-1].line if above else 0


def _could_name(cells: list[str], width: int, numeric: list[int]) -> bool:
    return len(cells) >= max(2, width - 1) and all(cells[1:]) and not _is_data(cells, numeric)


def _is_data(cells: list[str], numeric: list[int]) -> bool:
    """Whether it has only numbers and gaps where the table has numbers."""
    found = [cells[i] for i in numeric if i < len(cells)]
    return bool(found) and all(_is_number(cell) or cell.lower() in MISSING for cell in found)


def _years(cells: list[str], later: list[list[str]]) -> bool:
    """Whether the row has years in order, over columns that hold none."""
    years = [i for i, cell in enumerate(cells[:2000]) if _YEAR.fullmatch(cell)]
    below = [row[i] for row in later if row is not cells for i in years if i < len(row)]
    steps = {int(cells[b]) - int(cells[a]) for a, b in itertools.pairwise(years)}
    in_step = len(steps) == 1 and 0 < abs(min(steps)) <= 10
    return in_step and 2 * sum(bool(_YEAR.fullmatch(cell)) for cell in below) < len(below)


def _marks(body: list[Row], names: list[str], delimiter: str, settings: TableSettings, source: str) -> Marks:
    if settings.decimal:
        return Marks("," if settings.decimal == "comma" else ".", sure=True)
    cells = [
        (row.line, i, without_unit(cell)[0] if set(cell) & set(UNITS) else cell)
        for row in body
        for i, cell in enumerate(row.cells[:2000])
        if ("," in cell or "." in cell) and len(cell) < 100
    ]
    grouped = {found: match for found in cells if (match := _GROUPED.fullmatch(found[2]))}
    plain = [found[2] for found in cells if found not in grouped]
    commas = [cell for cell in plain if _COMMA_DECIMAL.fullmatch(cell)]
    points = [cell for cell in plain if _POINT_DECIMAL.fullmatch(cell)]
    between = {match[1] for match in grouped.values() if match[2]}  # twice in one number, so between thousands
    if commas and points and delimiter == ",":  # such as a quoted column from another source
        return Marks(".", mixed=True)
    if len(commas) > len(points) or (between == {"."} and not points and delimiter != ","):
        return Marks(",", sure="." in between or any("." in cell for cell in commas))
    if points or between == {","}:
        return Marks(".", sure=True)
    whole = {i for row in body for i, cell in enumerate(row.cells[:2000]) if re.fullmatch(r"-?[1-9]\d{0,2}", cell)}
    hundreds = {i for row in body for i in whole if i < len(row.cells) and len(row.cells[i].lstrip("-")) == 3}
    for line, i, cell in grouped:
        # With semicolons, a point may well mark thousands. And what writes 950 would write 1.2, not 1.200.
        beside_whole = (i in whole and cell.endswith("0")) or (i in hundreds and delimiter != ",")
        if "," in cell or delimiter == ";" or beside_whole:
            raise InputError(
                f'{source}, line {line}, column "{names[i]}": the mark in "{cell}" could be for decimals or thousands; '
                "use --decimal comma or --decimal point"
            )
    return Marks(guessed=bool(grouped))
