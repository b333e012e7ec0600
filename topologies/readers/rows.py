"""A network's text as rows of cells, and what a cell can be."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator

from topologies.errors import TopologyError
from topologies.text.cells import (
    SPACE,
    Row,
    check_not_error,
    declared_delimiter,
    find_delimiter,
    sheet_error,
    split,
    tidy,
)
from topologies.text.encodings import Text

_COMMENT_LINE = re.compile(r'\s*(?:#|%|//|"?sep=."?$)')
_QUOTES_OR_HASH = re.compile(r'"[^"]*"|\s#')
_WHOLE_NUMBER = re.compile(r"[-−]?(0|[1-9][0-9]*)([.,][0-9]*([eE][-+]?[0-9]+)?|[eE][-+][0-9]+)?")


def rows_of(text: Text) -> Iterator[Row]:
    """Without comments, and without a title or a count above them."""
    sample = text.sample()
    where = text.source.name
    delimiter = declared_delimiter(sample) or _delimiter_of(sample)
    with text.open() as file:
        above: list[Row] | None = []
        for row in tidy(split(_checked_lines(file, delimiter, where), delimiter, where)):
            if above is not None and len(row.cells) == 1:
                above.append(row)
            else:
                above = None
                yield row
        yield from above or ()


def _delimiter_of(sample: list[str]) -> str:
    """What follows a # may be a comment or the rest of a name, so a comma or the like counts on either side of it."""
    plain = [_plain(line, SPACE) for line in sample]
    found = find_delimiter(plain)
    whole = [line for line in sample if line.strip() and not _COMMENT_LINE.match(line)]
    if not any(" #" in line for line in whole) or (found != SPACE and all(found in line for line in plain if line)):
        return found
    links_by_spaces = all(len(line.split()) > 1 for line in plain if line.strip())
    for mark in ";|,\t":
        # In a comment's prose, a space follows the mark.
        if all(re.search(re.escape(mark) + (r"\S" if links_by_spaces else ""), line) for line in whole):
            return mark
    return found


def _without_comment(line: str, delimiter: str) -> str:
    """Where names can hold spaces, the # of "Ward #1" or "Ward #B" starts none, nor one before the second name."""
    if _COMMENT_LINE.match(line):
        return ""
    for mark in _QUOTES_OR_HASH.finditer(line):
        if mark[0].startswith('"') or sheet_error(line[mark.end() - 1 :]):
            continue
        before = line[: mark.start()]
        (rest, more, _) = line[mark.end() :].partition(delimiter)
        cell = before.rpartition(delimiter)[2].strip()
        numbers_a_name = re.fullmatch(r" ?[0-9]+\w{0,2}|\w{1,2}|[\w.-]*[0-9][\w.-]*", rest.partition(" #")[0].rstrip())
        in_name = (numbers_a_name and cell and not is_number(cell)) or (more and delimiter not in before)
        if delimiter == SPACE or not in_name:
            return before
    return line


def _checked_lines(lines: Iterator[str], delimiter: str, where: str) -> Iterator[str]:
    for number, line in enumerate(lines, 1):
        check_not_error(line, where, number)
        line = _plain(line, delimiter)
        if line.count('"') % 2:
            raise TopologyError(f"{where}, line {number}: a quote is not closed; keep each name on one line")
        yield line


def _plain(line: str, delimiter: str) -> str:
    """networkx ends a link with its attributes, as in {'weight': 3}."""
    line = line.rstrip("\n\x1a")
    if "#" in line or "%" in line or "/" in line or "=" in line:
        line = _without_comment(line, delimiter)
    if line.rstrip().endswith("}") and "{" in line:
        line, _, facts = line.partition("{")
        weight = re.search(r"weight['\"]: (?:np\.\w+\()?([-+.\de]+)", facts)
        line += weight[1] if weight and line[-1:] in (delimiter, ",", ";", "\t", " ") else ""
    return line if line.isascii() else unicodedata.normalize("NFC", line)


def with_commented_header(rows: list[Row], text: Text, is_header: Callable[[list[str]], bool]) -> list[Row]:
    """numpy and others write a header as a comment. `is_header` must tell one from prose."""
    if not rows or not any(map(is_number, rows[0].cells)):
        return rows
    for line, comment in reversed(list(enumerate(text.sample()[: rows[0].line - 1], 1))):
        names = comment.rpartition(":")[2].strip().lstrip("#%/")
        cells = [cell.strip() for cell in re.split(r"[,;|\t]", names)]
        cells = cells if len(cells) > 1 else names.split()
        if len(cells) == len(rows[0].cells) and is_header(cells):
            return [Row(line, cells), *rows]
    return rows


def with_index_named(rows: list[Row]) -> list[Row]:
    """R writes no name above its row numbers."""
    (line, head) = rows[0]
    body = [row.cells for row in rows[1:]]
    short = len(body) > 1 and all(len(cells) == len(head) + 1 and cells[0].isdigit() for cells in body)
    if short and not any(map(is_number, head)) and len({cells[0] for cells in body}) == len(body):
        return [Row(line, ["", *head]), *rows[1:]]
    return rows


def check_names(names: list[str], where: str, line: int) -> None:
    for name in names:
        if sheet_error(name):
            raise TopologyError(
                f'{where}, line {line}: "{name[:40]}" is a spreadsheet\'s error, and no agent; mend that cell'
            )


def counts_rows(cells: list[str]) -> bool:
    return any(cells == list(map(str, range(first, first + len(cells)))) for first in (0, 1))


def doubtful_comma(cells: Iterable[str]) -> str:
    """A cell such as 1,200, if no other shows what a comma means."""
    marked = [cell for cell in cells if "," in cell]
    return marked[0] if marked and all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell) for cell in marked) else ""


def to_number(cell: str) -> float | None:
    try:
        value = float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) and "_" not in cell else None


def is_number(cell: str) -> bool:
    return to_number(cell) is not None


def to_node(cell: str) -> int | str:
    """Programs write 1, 1.0 and 1e+00 for one node. Any other name stays as it is written, as 01 does."""
    value = to_number(cell) if _WHOLE_NUMBER.fullmatch(cell) else None
    return int(value) if value is not None and value.is_integer() and abs(value) < 1e15 else cell


def is_fraction(cell: str) -> bool:
    """Such a number is a coordinate or a weight, and no name."""
    return (value := to_number(cell)) is not None and not (value.is_integer() and abs(value) < 1e15)
