"""Networks written as rows of text: edge lists, adjacency matrices and coordinates."""

import csv
import math
import re
import unicodedata
from typing import NamedTuple

import networkx as nx
import numpy as np

from topologies.errors import TopologyError, check_size

FORMS = ("edges", "matrix")
EARTH_KM = 6371.0
_END_NAMES = re.compile(r"(source|src|from|target|dst|dest|destination|to|start|end|node|u|v)([ _]?([12ab]|id|node))?")
_LABELS = ("name", "label", "node", "agent", "city", "site")
_AXES = (r"x|lon|lng|long|longitude", r"y|lat|latitude")


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(text: str, where: str, radius: float | None, form: str | None) -> nx.Graph:
    rows = _split(unicodedata.normalize("NFC", text), where)
    if not rows:
        raise TopologyError(f"{where} is empty; write one link on each line, such as: 0 1")
    if radius is not None:
        return _coordinates(rows, where, radius)
    matrix = None if form == "edges" else _matrix(rows, where, certain=form == "matrix")
    return _edges(rows, where, certain=form == "edges") if matrix is None else matrix


def _split(text: str, where: str) -> list[Row]:
    lines = [(n, re.sub(r"(^\s*(#|%|//|sep=.$)|\s#).*", "", line)) for n, line in enumerate(text.split("\n"), 1)]
    lines = [(n, re.sub(r"\{.*\}\s*$", "", line)) for n, line in lines if line.strip(" \t,;\r")]
    sample = [re.sub(r'"[^"]*"', "", line) for _, line in lines[-50:]]
    delimiter = next((d for d in "\t;,|" if sum(d in line.strip() for line in sample) > len(sample) / 2), " ")
    rows = []
    for n, line in lines:
        if line.count('"') % 2:
            raise TopologyError(f"{where}, line {n}: a quote is not closed; keep each name on one line")
        line = " ".join(line.split()) if delimiter == " " else line
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
        except (csv.Error, StopIteration):
            raise TopologyError(f"{where}, line {n}: cannot split it into cells; check its quotes") from None
        while cells and not cells[-1]:
            cells.pop()
        rows.append(Row(n, cells))
    while len(rows) > 1 and len(rows[0].cells) == 1 < len(rows[-1].cells):  # a title, or a count
        rows.pop(0)
    return rows


def _number(cell: str) -> float | None:
    try:
        value = float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _is_number(cell: str) -> bool:
    return _number(cell) is not None


def _matrix(rows: list[Row], where: str, certain: bool) -> nx.Graph | None:
    names, body = None, [row.cells for row in rows]
    head, n = body[0][1 - len(body) :], len(body) - 1
    if n > 1 and len(set(head)) == n:
        corner = body[0][:-n]  # above the rows' names
        if [cells[0] for cells in body[1:]] == head and len(body[1]) == n + 1 and not any(map(_is_number, corner)):
            names, body, certain = head, [cells[1:] for cells in body[1:]], True
        elif len(body[0]) == len(body[1]) == n and (n > 3 or not any(map(_is_number, head))):
            names, body = head, body[1:]
    # Many links between the same two agents, 0 and 1, are really a matrix with something wrong in it.
    likely = len(body) > 2 < len(body[-1]) and {_number(cell) for cells in body for cell in cells[:2]} - {None} == {
        0,
        1,
    }
    values = [[_number(cell) for cell in cells] for cells in body]
    for row, numbers in zip(rows[-len(body) :], values, strict=True):
        if len(numbers) != len(body) or None in numbers:
            if certain or likely or (len(body[-1]) > 5 and None not in values[-1]):
                raise TopologyError(
                    f"{where}, line {row.line}: a matrix of {len(body)} rows needs {len(body)} numbers in each; "
                    "if this is a list of links, use --topology-format edges"
                )
            return None
    weights = np.array(values, dtype=float)
    if not (certain or np.isin(weights, (0, 1)).all()):
        if len(body) <= 2 or (len(body) == 3 and (weights != weights.T).any()):
            return None
        if weights.diagonal().any() and (len(body) == 3 or (weights != weights.T).any()):
            raise TopologyError(f"{where} could be a matrix or a list of links; say which with --topology-format")
    check_size(where, len(weights), int(np.count_nonzero(weights)) // 2)
    linked = weights != 0
    graph = nx.from_numpy_array(linked, create_using=nx.Graph if (linked == linked.T).all() else nx.DiGraph)
    nx.set_node_attributes(graph, dict(enumerate(names or [])), "label")
    return graph


def _edges(rows: list[Row], where: str, certain: bool) -> nx.Graph:
    head = [cell.lower() for cell in rows[0].cells]
    if all(any(re.fullmatch(axis, cell) for cell in head) for axis in _AXES) and _number(rows[-1].cells[-1]):
        raise TopologyError(f"{where} holds coordinates; give --radius to link the agents that are that near")
    ends, headed = [i for i, cell in enumerate(head) if _END_NAMES.fullmatch(cell)][:2], False
    if len(rows) > 1:
        later = {cell for row in rows[1:] for cell in row.cells[:2]}
        numeric = all(_number(cell) is not None for cell in later) and all(_number(c) is None for c in head[:2])
        stems = {cell.lower().rstrip("0123456789") for cell in later}  # node1 is a node, beside node3
        headed = numeric or (len(ends) == 2 and not stems & {head[i].rstrip("0123456789") for i in ends})
        if not certain and head == [str(len(later)), str(len(rows) - 1)] and len(rows) > 3:
            raise TopologyError(
                f"{where}, line {rows[0].line}: this may count the nodes and links; "
                "start it with #, or use --topology-format edges"
            )
    first, second = ends if headed and len(ends) == 2 else (0, 1)
    graph = nx.MultiGraph()
    for line, cells in rows[headed:]:
        if len(cells) <= second or not (cells[first] and cells[second]):
            raise TopologyError(f'{where}, line {line}: "{" ".join(cells)[:60]}" is not a link; write two names')
        if not headed and any(_number(cell) is None for cell in cells[2:]):
            raise TopologyError(
                f"{where}, line {line}: expected two names and perhaps a weight; "
                "quote names that hold spaces, and start comments with #"
            )
        graph.add_edge(_node(cells[first]), _node(cells[second]))
    if all(isinstance(node, str) and _number(node) is not None for node in graph) or (
        not nx.is_connected(graph) and any(isinstance(node, str) and _number(node) for node in graph)
    ):
        raise TopologyError(f"{where} seems to hold coordinates; give --radius to link the agents that are that near")
    if any(len(row.cells) > 2 for row in rows):
        graph.graph["notes"] = ["link weights and other columns are ignored"]
    if not all(isinstance(node, int) for node in graph):
        return graph
    ordered = nx.MultiGraph(**graph.graph)
    ordered.add_nodes_from(sorted(graph))
    ordered.add_edges_from(graph.edges())
    return ordered


def _node(cell: str) -> int | str:
    value = _number(cell)
    return int(value) if value is not None and value.is_integer() and abs(value) < 1e15 else cell


def _coordinates(rows: list[Row], where: str, radius: float) -> nx.Graph:
    """Rows of [name] x y. Under a header that says latitude and longitude, the radius is in kilometres."""
    from scipy.spatial import KDTree

    head, width = [cell.lower() for cell in rows[0].cells], len(rows[-1].cells)
    axes = [i for axis in _AXES for i, cell in enumerate(head) if re.fullmatch(axis, cell)]
    geographic = len(axes) == 2 and head[axes[1]].startswith("lat")
    if len(axes) == 2:
        rows, axes = rows[1:], axes + [i for i, cell in enumerate(head) if cell == "z"]
    elif width == 2 or (
        width == 3 and not any(isinstance(_node(r.cells[0]), str) and _number(r.cells[0]) for r in rows)
    ):
        axes = [width - 2, width - 1]
    else:
        raise TopologyError(f"{where}: cannot tell which columns are coordinates; add a header such as name,x,y")
    others = [i for i in range(min(width, len(head))) if i not in axes and head[i]]
    label = next((i for i in others if head[i] in _LABELS), others[0] if others else None)
    graph, points = nx.Graph(), []
    for i, (line, cells) in enumerate(rows):
        point = [_number(cells[axis]) if axis < len(cells) else None for axis in axes]
        if None in point:
            raise TopologyError(f"{where}, line {line}: expected coordinates, under a header such as name,x,y")
        points.append(point)
        place = dict(zip(("Longitude", "Latitude"), point, strict=True)) if geographic else {"pos": point[:2]}
        graph.add_node(i, label=cells[label] if label is not None and label < len(cells) else str(i), **place)
    if not points:
        raise TopologyError(f"{where} has a header and no coordinates")
    space = np.array(points, dtype=float)
    if geographic:
        lon, lat = np.radians(space[:, :2].T)
        space = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        radius = 2 * math.sin(min(radius / EARTH_KM, math.pi) / 2)
    check_size(where, len(space))
    tree, reach = KDTree(space), radius * (1 + 1e-12)
    check_size(f"{where} at this --radius", len(space), (int(tree.count_neighbors(tree, reach)) - len(space)) // 2)
    graph.add_edges_from(sorted(tree.query_pairs(reach)))
    return graph
