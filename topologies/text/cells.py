"""Delimited text as rows of cells: the one reader for tables, constraints and networks."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from topologies.text.source import Unreadable

SPACE = " "  # any run of blanks
MAX_CELL_CHARACTERS = 10_000_000
_NUMBER = re.compile(r"[-+−]?(\d[\d.,'’ \u00a0\u202f]*|[.,]\d+)([eE][-+−]?\d+)?")
_WITH_COMMA = re.compile(r"[-+−$€£]{0,2}(\d[\d.]*,\d+|\d{1,3}(,\d{3})+(\.\d*)?)([eE][-+−]?\d+)?[%€]?")
# What a spreadsheet writes for a formula that failed, in English, German, French and Spanish; or for a narrow cell.
_SHEET_ERROR = re.compile(
    r'\s*"?(#(N/[AD]|NV|GETTING_DATA|[¡¿]?(DIV/0|VALUE|REF|NUM|NULL|NAME|SPILL|CALC|ERROR|WERT|BEZUG|ZAHL|VALEUR|NOMBRE|NOM'
    r'|VALOR|NULO|NUL)[!?])(?=[\s,;|"]|$)|#{3,}(?=[,;|]\w))'
)


class Row(NamedTuple):
    line: int  # where it ends
    cells: list[str]


def split(lines: Iterable[str], delimiter: str, where: str) -> Iterator[tuple[int, list[str]]]:
    """Every row as it stands, with the line where it ends."""
    if delimiter == SPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
    ended: list[None] = []
    csv.field_size_limit(max(csv.field_size_limit(), MAX_CELL_CHARACTERS))
    noticing_the_end = itertools.chain(lines, iter(lambda: ended.append(None), None))
    reader = csv.reader(noticing_the_end, delimiter=delimiter, skipinitialspace=True)  # type: ignore[arg-type]
    line = 0
    try:
        for cells in reader:
            if ended:  # the reader asked for more to finish this row
                raise csv.Error
            line = reader.line_num
            yield line, cells
    except csv.Error:
        raise Unreadable(
            f"{where}, line {line + 1}: a quote is not closed, or a cell is over {MAX_CELL_CHARACTERS:,} characters; "
            "check its quotes"
        ) from None


def tidy(rows: Iterable[tuple[int, list[str]]]) -> Iterator[Row]:
    """Cells are stripped. Empty ones at a row's end are dropped, and so are empty rows."""
    for line, raw in rows:
        cells = [cell.strip() for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)


def sheet_error(text: str) -> str:
    """The spreadsheet's error that the text starts with, such as #N/A; else empty."""
    found = _SHEET_ERROR.match(text) if "#" in text else None
    return found[1] if found else ""


def check_not_error(line: str, where: str, number: int) -> None:
    """For every reader that skips comments: such a row starts with # too."""
    if error := sheet_error(line):
        raise Unreadable(
            f'{where}, line {number}: the row starts with "{error}", which is a spreadsheet\'s error; '
            "mend that cell, or delete the row"
        )


def split_sample(lines: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    """A sample may end inside a quote."""
    rows = []
    try:
        for row in split(lines, delimiter, ""):
            rows.append(row)
    except Unreadable:
        pass
    return rows


def looks_numeric(cell: str) -> bool:
    """Whatever its marks for decimals and thousands."""
    return bool(_NUMBER.fullmatch(cell))


def usual_width(rows: list[Row]) -> int:
    counts = Counter(len(row.cells) for row in rows if any(map(looks_numeric, row.cells)))
    counts = counts or Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def declared_delimiter(lines: list[str]) -> str | None:
    """Excel takes one from a first line such as sep=;"""
    found = re.fullmatch(r'"?sep=([ -!#-~\t])"?\s*', lines[0]) if lines else None
    return found[1] if found else None


def find_delimiter(lines: list[str]) -> str:
    if declared := declared_delimiter(lines):
        return declared
    lines = [line[:20_000] for line in itertools.islice(filter(str.strip, lines), 60)]
    rows = {delimiter: list(tidy(split_sample(lines, delimiter))) for delimiter in ("\t", ";", "|", ",", SPACE)}
    cut = any(len(line) == 20_000 for line in lines)
    scores = {delimiter: _fit(found, delimiter, cut) for delimiter, found in rows.items()}
    if usual_width(rows[SPACE]) > 2 and scores[SPACE] and not _stray_marks(rows[SPACE]):
        scores[","] = 0.0  # each is a decimal mark, or part of a name
    best = max(scores.values())
    # A tab or a semicolon is seldom there by chance; a comma may be a decimal mark.
    return next(d for d, score in scores.items() if score >= best * (0.6 if d in "\t;|" else 1))


def _fit(rows: list[Row], delimiter: str, cut: bool) -> float:
    """The share of rows that the delimiter splits alike, weighted by how many of their cells are plain numbers."""
    rows = [Row(line, cells[:200]) for line, cells in rows] if cut else rows
    width = usual_width([row for row in rows if len(row.cells) > 1])
    alike = [Row(line, cells[:200]) for line, cells in rows if len(cells) == width and width > 1]
    cells = [cell for row in alike for cell in row.cells]
    if not cells:
        return 0.0
    plain = sum(looks_numeric(cell) and cell[-1] != "," and " " not in cell for cell in cells)
    if delimiter != SPACE:  # rows with fewer cells may only end in empty ones
        alike += [row for row in rows if len(row.cells) > 1 and len(row.cells) != width and not plain]
    elif 4 * sum(bool(_stray_marks([row])) for row in rows) > len(rows):
        return 0.1 * len(alike) / len(rows)
    return len(alike) / len(rows) * (1 + plain / len(cells))


def _stray_marks(rows: list[Row]) -> int:
    """Cells that hold another delimiter. A comma may be a number's, or a name's, as in Rocketfuel's "Paris,+France"."""
    cells = (cell for row in rows for cell in row.cells[:200] if " " not in cell)
    return sum(bool(re.search(r"[;|]|,(?!\+[^\W\d])", cell)) and not _WITH_COMMA.fullmatch(cell) for cell in cells)
