"""A network's text as rows of cells, and what a cell can be."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator

from topologies.errors import TopologyError
from topologies.text.cells import SPACE, Row, declared_delimiter, find_delimiter, split, tidy
from topologies.text.encodings import Text

_COMMENT = re.compile(r'^\s*(?:#|%|//|"?sep=."?$).*|("[^"]*")|\s#.*')  # but not in quotes


def rows_of(text: Text) -> Iterator[Row]:
    """Without comments, and without a title or a count above them."""
    sample, where = text.sample(), text.source.name
    delimiter = declared_delimiter(sample) or find_delimiter([_plain(line, SPACE) for line in sample])
    with text.open() as file:
        above: list[Row] | None = []
        for row in tidy(split(_checked_lines(file, delimiter, where), delimiter, where)):
            if above is not None and len(row.cells) == 1:
                above.append(row)
            else:
                above = None
                yield row
        yield from above or ()


def _checked_lines(lines: Iterator[str], delimiter: str, where: str) -> Iterator[str]:
    for number, line in enumerate(lines, 1):
        line = _plain(line, delimiter)
        if line.count('"') % 2:
            raise TopologyError(f"{where}, line {number}: a quote is not closed; keep each name on one line")
        yield line


def _plain(line: str, delimiter: str) -> str:
    """networkx ends a link with its attributes, as in {'weight': 3}."""
    line = line.rstrip("\n\x1a")
    if "#" in line or "%" in line or "/" in line or "=" in line:
        line = _COMMENT.sub(r"\1", line)
    if line.rstrip().endswith("}") and "{" in line:
        line, _, facts = line.partition("{")
        weight = re.search(r"weight['\"]: (?:np\.\w+\()?([-+.\de]+)", facts)
        line += weight[1] if weight and line[-1:] in (delimiter, ",", ";", "\t", " ") else ""
    return line if line.isascii() else unicodedata.normalize("NFC", line)


def with_index_named(rows: list[Row]) -> list[Row]:
    """R writes no name above its row numbers."""
    (line, head), body = rows[0], [row.cells for row in rows[1:]]
    short = len(body) > 1 and all(len(cells) == len(head) + 1 and cells[0].isdigit() for cells in body)
    if short and not any(map(is_number, head)) and len({cells[0] for cells in body}) == len(body):
        return [Row(line, ["", *head]), *rows[1:]]
    return rows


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
    value = to_number(cell)
    return int(value) if value is not None and value.is_integer() and abs(value) < 1e15 else cell


def is_fraction(cell: str) -> bool:
    """Such a number is a coordinate or a weight, and no name."""
    return is_number(cell) and isinstance(to_node(cell), str)
