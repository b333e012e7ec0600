"""Lists of neighbours: on each line a node, then those that it is linked to."""

import re

import networkx as nx

from topologies.errors import TopologyError
from topologies.readers.edge_lists import in_order
from topologies.readers.rows import check_names, is_fraction, is_number, to_node
from topologies.text.cells import Row


def read_adjacency(rows: list[Row], where: str) -> nx.Graph:
    for line, cells in rows:
        check_names(cells, where, line)
    lists = [_names(row.cells) for row in rows]
    if re.fullmatch(r"(?i)node|id|name|source|vertex", rows[0].cells[0]):
        lists = lists[set(lists[0]).isdisjoint(name for names in lists[1:] for name in names) :]  # a header
    graph = nx.Graph()
    graph.add_nodes_from(to_node(names[0]) for names in lists if names)
    graph.add_edges_from((to_node(names[0]), to_node(other)) for names in lists for other in names[1:])
    return in_order(graph)


def is_adjacency(rows: list[Row], where: str) -> bool:
    """Raises where the rows make as much sense as links with weights."""
    heads = {row.cells[0] for row in rows}
    if len(heads) < len(rows) or len(rows) < 2 or "" in heads:
        return False
    if all(cells[0].endswith(":") or ": " in cells[0] for _, cells in rows):
        return True
    widths = {len(row.cells) for row in rows}
    extra = {cell for row in rows for cell in row.cells[2:]}
    seconds = {cell for row in rows for cell in row.cells[1:2]}
    if extra | seconds <= heads and (1 in widths or not all(map(is_number, extra))):
        return True
    if not extra or any(map(is_fraction, extra)) or not all(map(is_number, extra)):
        return False
    pairs = {(cells[0], other) for _, cells in rows for other in cells[1:]}
    mutual = all(a != b and (b, a) in pairs for a, b in pairs)
    if mutual and widths != {3}:
        return True
    ragged = len(widths) > 1 and all(map(is_number, heads)) and (max(widths) > 3 or extra <= heads | seconds)
    if mutual or ragged:
        raise TopologyError(
            f"{where} could list each node's neighbours, or links with weights; "
            "use --topology-format adjacency or --topology-format edges"
        )
    return False


def _names(cells: list[str]) -> list[str]:
    """The first may end in a colon, and the rest may then stand in brackets."""
    head = cells[0].split(": ", 1) if ": " in cells[0] else [cells[0].removesuffix(":")]
    names = [name.strip(" []{}'") if head[0] != cells[0] else name for name in (*head, *cells[1:])]
    return [name for name in names if name not in ("", ":")]
