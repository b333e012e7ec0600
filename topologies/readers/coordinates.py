"""Rows of [name] x y, linked where they are near. Under latitude and longitude, the radius is in kilometres."""

import math
import re

import networkx as nx
import numpy as np

from topologies.errors import TopologyError, check_size
from topologies.readers.rows import doubtful_comma, is_fraction, is_number, to_number
from topologies.text.cells import Row

EARTH_KM = 6371.0
_LABELS = ("name", "label", "node", "agent", "city", "site")
_AROUND = r"(pos|position|coord|coordinate|loc|location|deg|degrees|dd|m|km|utm|gps)"
_AXES = (r"x|lon|lng|long|longitude|easting", r"y|lat|latitude|northing")


def has_axes(header: list[str]) -> bool:
    return all(any(re.fullmatch(axis, _bare(cell)) for cell in header) for axis in _AXES)


def is_plain_header(cells: list[str]) -> bool:
    """It has the axes, and nothing but a height or a label beside them."""
    known = "|".join((*_AXES, *_LABELS, "z", "id"))
    return has_axes(cells) and all(re.fullmatch(known, _bare(cell)) for cell in cells)


def _bare(name: str) -> str:
    """x_pos and "X (km)" are x, and stop_lat is lat."""
    if found := re.search(r"(?:^|[^a-z]|decimal)(lat|latitude|lon|lng|longitude)(?![a-z])", name[:40].lower()):
        return found[1]
    return re.sub(rf"^{_AROUND}[ _.-]?(?=[xy]|l[ao])|[ _.(\[-]*{_AROUND}[)\]]?$", "", name[:40].lower())


def read_coordinates(rows: list[Row], where: str, radius: float) -> nx.Graph:
    head = [_bare(cell) for cell in rows[0].cells]
    width = len(rows[-1].cells)
    axes = [i for axis in _AXES for i, cell in enumerate(head) if re.fullmatch(axis, cell)]
    notes = []
    geographic = len(axes) == 2 and head[axes[1]].startswith("lat")
    if len(axes) == 2:
        rows = rows[1:]
        axes = axes + [i for i, cell in enumerate(head) if cell == "z"]
    elif width == 2 or (width == 3 and not any(is_fraction(row.cells[0]) for row in rows)):
        axes = [width - 2, width - 1]
        if not any(map(is_number, head)):  # a header of other words
            rows = rows[1:]
            notes = ["the last two columns are taken as x and y on a plane, not as degrees"]
    else:
        raise TopologyError(f"{where}: cannot tell which columns are coordinates; add a header such as name,x,y")
    others = [i for i in range(min(width, len(head))) if i not in axes and head[i]]
    label = next((i for i in others if head[i] in _LABELS), others[0] if others else None)
    if geographic and any(abs(to_number("".join(cells[axes[1] :][:1])) or 0) > 90 for _, cells in rows):
        raise TopologyError(f"{where}: a latitude is beyond 90 degrees; check the header, or call the columns x and y")
    if doubt := doubtful_comma(cells[axis] for _, cells in rows for axis in axes if axis < len(cells)):
        raise TopologyError(
            f'{where}: the comma in "{doubt}" could be for decimals or thousands; take it out, or use a point'
        )
    graph = nx.Graph(notes=notes)
    points = []
    for i, (line, cells) in enumerate(rows):
        point = [to_number(cells[axis]) if axis < len(cells) else None for axis in axes]
        if any(value is None or abs(value) > 1e100 for value in point):
            raise TopologyError(f"{where}, line {line}: expected coordinates, under a header such as name,x,y")
        points.append(point)
        place = dict(zip(("Longitude", "Latitude"), point, strict=True)) if geographic else {"pos": point[:2]}
        graph.add_node(i, label=cells[label] if label is not None and label < len(cells) else str(i), **place)
    if not points:
        raise TopologyError(f"{where} has a header and no coordinates")
    graph.add_edges_from(_near_pairs(np.array(points, dtype=float), radius, geographic, where))
    return graph


def _near_pairs(space: np.ndarray, radius: float, geographic: bool, where: str) -> list[tuple[int, int]]:
    from scipy.spatial import KDTree

    if geographic:
        lon, lat = np.radians(space[:, :2].T)
        space = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        radius = 2 * math.sin(min(radius / EARTH_KM, math.pi) / 2)
    check_size(where, len(space))
    tree = KDTree(space)
    reach = radius * (1 + 1e-12)
    check_size(f"{where} at this --radius", len(space), (int(tree.count_neighbors(tree, reach)) - len(space)) // 2)
    return sorted(tree.query_pairs(reach))
