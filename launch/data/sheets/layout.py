"""How a delimited file is laid out, from its first lines: the delimiter, the decimal mark and the header."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from agent.errors import InputError
from launch.data.table import positions
from launch.names import folded
from launch.settings import TableSettings

SPACE = " "  # any run of blanks
MISSING = {"", "na", "n/a", "nan", "null", "?", "-", "#n/a", "<na>"}
_NUMBER = re.compile(r"[-+−]?(\d[\d.,'’ \u00a0\u202f]*|[.,]\d+)([eE][-+−]?\d+)?")
_COMMA_DECIMAL = re.compile(r"[-+−]?[\d.'’ \u00a0\u202f]*,\d+([eE][-+−]?\d+)?")
_MAY_BE_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


class NoRows(InputError):
    """The file has a header and nothing else."""


class Record(NamedTuple):
    line: int  # where it ends
    cells: list[str]


class Layout(NamedTuple):
    delimiter: str
    decimal: str
    sure: bool  # whether the file, or the user, has shown which mark is the decimal one
    skip: int  # lines before the data
    names: list[str]
    headed: bool


def records(lines: Iterable[str], delimiter: str) -> Iterator[Record]:
    """Cells are stripped, and empty ones at the end of a row are dropped."""
    if delimiter == SPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            yield Record(reader.line_num, cells)
    except csv.Error:
        return


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def sniff(lines: list[str], settings: TableSettings, source: str) -> Layout:
    delimiter = _delimiter(lines, settings)
    rows = [row for row in records(lines, delimiter) if row.cells]
    if not rows:
        raise InputError(f"{source} is empty; it needs a row of numbers on each line")
    width = _usual_width(rows)
    header, skip = _header(rows, width, settings, source)
    body = [row for row in rows if row.line > skip]
    if not body:
        raise NoRows(f"{source} has no rows of data; check the file, --header and --delimiter")
    names = positions(max(len(row.cells) for row in body[:2]) if len(body) < 3 else width)
    if header:
        names = [header[0].lstrip("#% ") if len(header[0]) > 1 else header[0], *header[1:]]
        names = names[1:] if delimiter == SPACE and names[0] in ("#", "%") and len(names) > width else names
        if len(names) == width - 1 and _row_names(body):  # R writes no name above them
            names = ["", *names]
    for line, cells in body:
        if len(cells) > len(names):
            raise too_many_cells(source, line, len(cells), len(names))
    return Layout(delimiter, *_decimal(body, names, delimiter, settings, source), skip, names, bool(header))


def too_many_cells(source: str, line: int, found: int, expected: int) -> InputError:
    return InputError(
        f"{source}, line {line}: {found} cells where the table has {expected} columns; "
        "quote cells that hold the delimiter, or check --delimiter and --header"
    )


def _usual_width(rows: list[Record]) -> int:
    counts = Counter(len(row.cells) for row in rows if any(map(is_number, row.cells)))
    return max(counts, key=lambda width: (counts[width], width)) if counts else len(rows[-1].cells)


def _row_names(body: list[Record]) -> bool:
    first = [row.cells[0] for row in body]
    return len(set(first)) == len(first) and (first == positions(len(first)) or not any(map(is_number, first)))


def _delimiter(lines: list[str], settings: TableSettings) -> str:
    if settings.delimiter:
        given = {"tab": "\t", "\\t": "\t", "space": SPACE}.get(settings.delimiter, settings.delimiter)
        if len(given) != 1 or given in '"\r\n' or not given.isascii():
            raise InputError(f'--delimiter cannot be "{settings.delimiter}"; give one character, tab or space')
        return given
    if lines and (declared := re.fullmatch(r'"?sep=([ -~\t])"?\s*', lines[0])):
        return declared[1]

    def fit(delimiter: str) -> float:
        """The share of cells that are plain numbers, in rows that this delimiter splits alike."""
        rows = [row for row in records(lines[:60], delimiter) if row.cells]
        width = _usual_width(rows) if rows else 0
        split = [row.cells for row in rows if len(row.cells) == width > 1]
        cells = [cell for row in split for cell in row[:200]]
        plain = sum(is_number(cell) and cell[-1] != "," and " " not in cell for cell in cells)
        return len(split) / len(rows) * (1 + plain / len(cells)) if cells else 0.0

    scores = {delimiter: fit(delimiter) for delimiter in ("\t", ";", "|", ",", SPACE)}
    best = max(scores.values())
    # A tab or a semicolon is seldom there by chance; a comma may be a decimal mark.
    return next(d for d, score in scores.items() if score >= best * (0.6 if d in "\t;|" else 1))


def _header(rows: list[Record], width: int, settings: TableSettings, source: str) -> tuple[list[str], int]:
    """The header's cells (none if there is none), and the number of lines before the data."""
    if settings.header == 0:
        return [], 0
    if settings.header:
        found = next((row for row in rows if row.line == settings.header), None)
        if not found:
            raise InputError(f"{source}, line {settings.header}: there is no header there; check --header")
        return found.cells, found.line
    full = [row.cells for row in rows if len(row.cells) == width]
    later = full[len(full) // 2 :][:50]
    numeric = [i for i in range(width) if 2 * sum(is_number(cells[i]) for cells in later) >= len(later)]
    target = folded(settings.target or "")
    above: list[Record] = []
    for row in rows:
        cells = row.cells
        names_target = not is_number(target) and target in (folded(cell.lstrip("#% ")) for cell in cells)
        if target and names_target and len(cells) >= max(2, width - 1):
            return cells, row.line
        count = sum(i < len(cells) and is_number(cells[i]) for i in numeric)
        gaps = sum(cell.lower() in MISSING for cell in cells)
        if count and (2 * count >= len(numeric) or (len(cells) == width and count + gaps == width)):
            break
        above.append(row)
    else:
        raise InputError(f"{source} has no rows of numbers; check the file, --delimiter and --encoding")
    if titles := [title for title in above if len(title.cells) >= max(2, width - 1) and all(title.cells[1:])]:
        return titles[-1].cells, titles[-1].line
    if cells == ["", *positions(width - 1, 0)]:  # as pandas saves an unnamed frame
        return cells, row.line
    if count + gaps < len(numeric) or (width > 2 and cells == positions(width, 0)):
        raise InputError(
            f"{source}, line {row.line}: cannot tell whether this is a header or a row of data; "
            f"use --header {row.line} or --header 0"
        )
    return [], above[-1].line if above else 0


def _decimal(
    body: list[Record], names: list[str], delimiter: str, settings: TableSettings, source: str
) -> tuple[str, bool]:
    if settings.decimal:
        return "," if settings.decimal == "comma" else ".", True
    cells = [(row.line, i, cell) for row in body for i, cell in enumerate(row.cells) if "," in cell or "." in cell]
    doubtful = [found for found in cells if _MAY_BE_GROUPED.fullmatch(found[2])]
    plain = [cell for *_, cell in cells if not _MAY_BE_GROUPED.fullmatch(cell)]
    if any(map(_COMMA_DECIMAL.fullmatch, plain)):
        return ",", False
    sure = any(re.fullmatch(r"[-+−]?[\d,]*\.\d+", cell) for cell in plain)
    for line, i, cell in [] if sure else doubtful:
        if "," in cell or delimiter == ";":  # with semicolons, a point may well mark thousands
            raise InputError(
                f'{source}, line {line}, column "{names[i]}": the mark in "{cell}" could be for decimals or thousands; '
                "use --decimal comma or --decimal point"
            )
    return ".", sure
