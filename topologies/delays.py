"""Each link's own delay, from its weight or from its length."""

import statistics

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from topologies.errors import TopologyError

KM_PER_S = 200_000.0  # of light in fibre
EARTH_KM = 6371.0  # its mean radius

Links = dict[tuple[int, int], float]


def link_delays(graph: nx.Graph, by: str) -> tuple[Links, list[str]]:
    """In seconds, for a loaded network; and what was assumed. `by` is "weights" or "distance"."""
    what = "weight" if by == "weights" else "length"
    notes = list[str]()
    known: Links = nx.get_edge_attributes(graph, what)
    if by == "distance" and len(known) < len(graph.edges) and nx.get_node_attributes(graph, "pos"):
        known = _lengths(graph, notes) | known
    if graph.edges and not known:
        raise TopologyError(f"the network has no {what}s{' or coordinates' if by == 'distance' else ''}; use --latency")
    for (a, b), value in known.items():
        if value < 0:
            ends = " and ".join(f'"{graph.nodes[end]["name"]}"' for end in (a, b))
            raise TopologyError(f"the link between {ends} has a {what} of {value:g}, and a delay cannot be negative")
    usual = statistics.median(known.values()) if known else 0.0
    if missing := len(graph.edges) - len(known):
        notes.append(f"{missing:,} of the links have no {what}, and take the others' median, {usual:g}")
    unit_s = 1e-3 if by == "weights" else 1 / KM_PER_S
    return {link: unit_s * known.get(link, usual) for link in graph.edges}, notes


def _lengths(graph: nx.Graph, notes: list[str]) -> Links:
    places = nx.get_node_attributes(graph, "pos")
    round_earth = graph.graph["geographic"]
    given = np.array(list(places.values()), dtype=float)
    if round_earth:
        longitude, latitude = np.radians(given.T)
        given = np.c_[np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    else:
        notes.append("the nodes' coordinates are no longitudes and latitudes, so they are taken as km")
    points = np.zeros((len(graph), given.shape[1]))
    points[list(places)] = given
    if unplaced := [node for node in graph if node not in places]:
        rows = sparse.csr_array(nx.laplacian_matrix(graph, weight=None), dtype=float)[unplaced]
        points[unplaced] = splu(rows[:, unplaced].tocsc()).solve(-(rows @ points))
        names = ", ".join(f'"{graph.nodes[node]["name"][:40]}"' for node in unplaced[:3]) + (
            ", ..." if len(unplaced) > 3 else ""
        )
        notes.append(
            f"{len(unplaced):,} of the nodes have no coordinates ({names}); each is put at the centre of its neighbours"
        )
    if round_earth:
        points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-300)
    a, b = np.array(graph.edges).T
    chords = np.linalg.norm(points[a] - points[b], axis=1)
    lengths = 2 * EARTH_KM * np.arcsin(np.minimum(chords / 2, 1.0)) if round_earth else chords
    return dict(zip(graph.edges, lengths.tolist(), strict=True))
