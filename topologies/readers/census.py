"""Counting a file's nodes and links as it streams by, so that one past the limits is refused before it is built."""

import itertools
import re
from collections import Counter

from topologies.errors import MAX_LINKS, MAX_NODES, check_size
from topologies.readers.edge_lists import find_ends
from topologies.readers.rows import rows_of
from topologies.text.encodings import Text

SMALL_BYTES = 500_000  # too short to pass a limit by enough to matter
_XML = r"<node[\s>]", r"<edge[\s>]"
MARKS = {
    "GraphML": _XML,
    "GEXF": _XML,
    "GML": (r"node\s*\[", r"edge\s*\["),
    "node-link JSON": (r"(?!)", r'"source"\s*:'),
}


def count_markup(text: Text, kind: str) -> None:
    nodes = 0
    links = 0
    rest = ""
    for block in text.blocks():
        block = rest + block
        more_nodes, more_links = (len(re.findall(mark, block)) - len(re.findall(mark, rest)) for mark in MARKS[kind])
        nodes = nodes + more_nodes
        links = links + more_links
        rest = block[-50:]
        check_size(text.source.name, nodes, links, so_far=True)


def count_pajek(text: Text) -> None:
    section = ""
    halves = 0  # in a list or a matrix, a link may stand twice
    with text.open() as file:
        for line in file:
            if (start := line.lstrip()[:1]) == "*":
                section = line.split()[0].lower()
            elif start.isdigit() and section != "*vertices":
                halves += 2 if section in ("*edges", "*arcs") else _filled(line.split()) - 1
                check_size(text.source.name, 0, halves // 2, so_far=True)


def _filled(cells: list[str]) -> int:
    return sum(count for cell, count in Counter(cells).items() if cell.strip("0.,-+e"))


def count_rows(text: Text, lists: bool, points: bool) -> None:
    """`lists` says that a row may hold many links, and `points` that each is a node."""
    where = text.source.name
    if text.source.size < SMALL_BYTES or not (head := list(itertools.islice(rows_of(text), 100))):
        return
    with text.open() as file:
        below = itertools.islice(file, head[0].line - 1, None)
        filled = (line for line in below if line.lstrip(' \t\n,;"\x1a')[:1] not in "#%/")
        lines = sum(1 for _ in itertools.islice(filled, MAX_LINKS + 2))
    headed, ends = find_ends(head)
    check_size(where, (lines - 1) * points, lines - headed, so_far=True)
    if lists or abs(len(head[-1].cells) - lines) <= 2:  # a link may stand twice, beside each node's name
        links = -lines
        for _, cells in itertools.islice(rows_of(text), 1, None):
            links += _filled(cells)
            check_size(where, 0, links // 2, so_far=True)
    elif 2 * lines > MAX_NODES and not points:
        names: set[str] = set()
        for _, cells in itertools.islice(rows_of(text), headed, None):
            names.update(cells[ends[0] : ends[1] + 1 : ends[1] - ends[0]])
            if len(names) > 2 * MAX_NODES:  # one node may be spelt as 1 and as 1.0
                check_size(where, len(names), so_far=True)
