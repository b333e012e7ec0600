"""A network's text as rows of cells, and what a cell can be."""

import math
import re
import unicodedata
from collections.abc import Iterator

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
