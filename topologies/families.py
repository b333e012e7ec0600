"""Generated networks. Each is connected, and the same for the same seed."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import networkx as nx
import numpy as np

from topologies.errors import TopologyError, check_size


class Family(NamedTuple):
    sizes: str  # as written after the name
    about: str
    build: Callable[..., nx.Graph]  # takes the sizes, then the seed


def _on_circle(graph: nx.Graph) -> nx.Graph:
    for i in graph:
        angle = 2 * math.pi * i / len(graph)
        graph.nodes[i]["pos"] = math.sin(angle), math.cos(angle)
    return graph


def _ring(n: int, seed: int) -> nx.Graph:
    return _on_circle(nx.cycle_graph(n) if n > 2 else nx.path_graph(n))


def _star(n: int, seed: int) -> nx.Graph:
    graph = _on_circle(nx.star_graph(n - 1))
    graph.nodes[0]["pos"] = 0.0, 0.0
    return graph


def _complete(n: int, seed: int) -> nx.Graph:
    check_size(f"complete{n}", n, n * (n - 1) // 2)
    return _on_circle(nx.complete_graph(n))


def _grid(rows: int, columns: int, seed: int) -> nx.Graph:
    graph = nx.grid_2d_graph(rows, columns)
    nx.set_node_attributes(graph, {(r, c): (c, -r) for r, c in graph}, "pos")
    return nx.convert_node_labels_to_integers(graph)


def _geometric(n: int, seed: int) -> nx.Graph:
    points = dict(enumerate(np.random.default_rng(seed).random((n, 2)).tolist()))
    radius = math.sqrt(2 * math.log(n + 1) / (math.pi * n))
    while not nx.is_connected(graph := nx.random_geometric_graph(n, radius, pos=points)):
        radius *= 1.1
    nx.set_node_attributes(graph, points, "pos")
    return graph


def _erdos(n: int, seed: int) -> nx.Graph:
    rng = np.random.default_rng(seed)
    while not nx.is_connected(graph := nx.fast_gnp_random_graph(n, min(1, 2 * math.log(n) / n), rng)):
        pass
    return graph


def _small_world(n: int, seed: int) -> nx.Graph:
    return _complete(n, seed) if n < 6 else _on_circle(nx.connected_watts_strogatz_graph(n, 4, 0.2, 1000, seed))


FAMILIES = {
    "ring": Family("N", "a cycle", _ring),
    "path": Family("N", "a line", lambda n, seed: _on_circle(nx.path_graph(n))),
    "star": Family("N", "agent 0 is the hub", _star),
    "complete": Family("N", "every pair is linked", _complete),
    "tree": Family("N", "a uniformly random tree", lambda n, seed: nx.random_labeled_tree(n, seed=seed)),
    "grid": Family("RxC", "a lattice, numbered row by row", _grid),
    "geometric": Family("N", "random points in a square, linked when near", _geometric),
    "erdos": Family("N", "each link is present with chance 2 ln(N)/N", _erdos),
    "smallworld": Family("N", "a ring of degree 4, with a fifth of its links rewired", _small_world),
}


def _parse(name: str) -> re.Match[str] | None:
    return re.fullmatch(rf"({'|'.join(FAMILIES)})([0-9]{{1,99}}(?:x[0-9]{{1,99}})*)", name.strip().lower())


def is_family(name: str) -> bool:
    return bool(_parse(name))


def generate(name: str, seed: int) -> nx.Graph | None:
    """None if `name` is not of a family."""
    if not (match := _parse(name)):
        return None
    family = FAMILIES[match[1]]
    sizes = [int(size) for size in match[2].split("x")]
    if len(sizes) != len(family.sizes.split("x")) or 0 in sizes:
        raise TopologyError(f'"{name}" is not a network; write {match[1]}{family.sizes}, with sizes of 1 or more')
    check_size(name, math.prod(sizes))
    return family.build(*sizes, seed)
