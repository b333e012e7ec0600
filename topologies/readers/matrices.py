"""Adjacency matrices, with or without names."""

import networkx as nx
import numpy as np

from topologies.errors import TopologyError, check_size
from topologies.names import Names
from topologies.readers.edge_lists import names_an_end
from topologies.readers.rows import counts_rows, is_number, to_number
from topologies.text.cells import Row


def read_matrix(rows: list[Row], where: str, certain: bool) -> nx.Graph | None:
    """None if the rows are no matrix. `certain` says that the user has called them one."""
    names, body, named_twice = without_names([row.cells for row in rows])
    certain |= named_twice
    if not certain and sum(map(names_an_end, rows[0].cells)) == 2 and not rows[0].cells[0]:
        return None
    if not certain and len(body) > 1000 > max(map(len, body)) and not _is_meant_as_matrix(_numbers(body[-1000:])):
        return None  # sooner than the same answer below
    values = _numbers(body)
    for row, numbers in zip(rows[-len(body) :], values, strict=True):
        if len(numbers) != len(body) or None in numbers:
            if certain or _is_meant_as_matrix(values):
                raise TopologyError(
                    f"{where}, line {row.line}: a matrix of {len(body)} rows needs {len(body)} numbers in each; "
                    "if this is a list of links, use --topology-format edges"
                )
            return None
    weights = np.array(values, dtype=float)
    if not (certain or np.isin(weights, (0, 1)).all()):
        lopsided = (weights != weights.T).any()
        if len(body) <= 2 or (len(body) == 3 and lopsided):  # two names and a weight on each line
            return None
        if weights.diagonal().any() and (len(body) == 3 or lopsided):
            raise TopologyError(f"{where} could be a matrix or a list of links; say which with --topology-format")
    check_size(where, len(weights), int(np.count_nonzero(weights)) // 2)
    linked = weights != 0
    kind = nx.Graph if (linked == linked.T).all() else nx.DiGraph
    graph = nx.from_numpy_array(weights, create_using=kind, edge_attr="weight" if (weights != linked).any() else None)
    nx.set_node_attributes(graph, dict(enumerate(names)), "label")
    return graph


def _numbers(lines: list[list[str]]) -> list[list[float | None]]:
    return [[to_number(cell) for cell in cells] for cells in lines]


def without_names(lines: list[list[str]]) -> tuple[list[str], list[list[str]], bool]:
    """(names, the rest, whether the names stand both above and beside it)."""
    n = len(lines) - 1
    corner = lines[0][:-n]
    head = lines[0][-n:]
    body = lines[1:]
    if n > 1 and len(set(head)) == n:
        beside = Names(head).match([cells[0] for cells in body]) if len(body[0]) == n + 1 else None
        if beside == list(range(n)) and not any(map(is_number, corner)):
            return head, [cells[1:] for cells in body], True
        numbered = corner == [""] and n > 2 and len(body[0]) == n + 1 and counts_rows([cells[0] for cells in body])
        if numbered and not any(map(names_an_end, head)):  # as R and pandas save one
            return head, [cells[1:] for cells in body], False
        if not corner and len(body[0]) == n and (n > 3 or not any(map(is_number, head))):
            return head, body, False
    return [], lines, False


def _is_meant_as_matrix(values: list[list[float | None]]) -> bool:
    """As a list of links it would only repeat one between agents 0 and 1, or have too many numbers for each."""
    ends = {number for numbers in values for number in numbers[:2]} - {None}
    last = values[-1]
    return (len(values) > 2 and len(last) > 2 and ends == {0, 1}) or (len(last) > 5 and None not in last)
