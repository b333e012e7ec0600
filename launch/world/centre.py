"""The network's centre, and the tree of shortest paths from it, which waves are given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, dijkstra

from agent.protocol.waves.tree import Tree, given_tree

SEARCH_LINKS = 3_000_000  # that the search for the centre may go through. It then takes the best so far
LEAST_TRIES = 6
LEAST_DELAY_S = 1e-6

Delays = Mapping[tuple[int, int], float]  # of each link, in both directions; empty if all are alike


def centre_of(neighbours: list[list[int]], delays_s: Delays, among: list[int] | None = None) -> int:
    """The agent whose farthest is nearest. The distances from each far agent bound every candidate's from below."""
    graph = _matrix(neighbours, delays_s)
    among = among or list(range(len(neighbours)))
    at_least = np.zeros(len(among))
    best = (np.inf, among[0])
    for _ in range(max(LEAST_TRIES, SEARCH_LINKS // (2 * graph.nnz + 1))):
        place = int(at_least.argmin())
        if at_least[place] >= best[0]:
            break
        distances = dijkstra(graph, indices=among[place])[among]
        best = min(best, (distances.max(), among[place]))
        at_least = np.maximum(at_least, dijkstra(graph, indices=among[int(distances.argmax())])[among])
        at_least[place] = np.inf
    return best[1]


def trees_from_centre(neighbours: list[list[int]], delays_s: Delays) -> list[Tree]:
    """Each agent's place. In order of number, a grid's tree is a comb, whose few leaves get large portions."""
    centre = centre_of(neighbours, delays_s)
    graph = _matrix(neighbours, delays_s)
    if delays_s:
        distances, parents = dijkstra(graph, indices=centre, return_predecessors=True)
        order = np.argsort(distances)
    else:
        order, parents = breadth_first_order(graph, centre)
    branches: list[dict[int, tuple[int, int, float]]] = [{} for _ in neighbours]
    trees: dict[int, Tree] = {}
    for agent in reversed(order.tolist()):
        parent = None if agent == centre else int(parents[agent])
        trees[agent] = tree = given_tree(parent, dict(sorted(branches[agent].items())))
        if parent is not None:
            branches[parent][agent] = tree.size, tree.height, tree.spread
    return [trees[agent] for agent in range(len(neighbours))]


def as_neighbour(tree: Tree | None, j: int) -> dict[str, Any]:
    """The fields of a config's `Neighbour` that say so."""
    if tree and (child := tree.children.get(j)):
        return {"branch": [float(child.size), float(child.height), float(child.spread)]}
    return {"is_parent": tree is not None and tree.parent == j}


def _matrix(neighbours: list[list[int]], delays_s: Delays) -> Any:
    ends = np.cumsum([0, *map(len, neighbours)])
    links = [(i, j) for i, around in enumerate(neighbours) for j in sorted(around)]
    lengths = [max(delays_s.get(link, 0.0), LEAST_DELAY_S) if delays_s else 1.0 for link in links]
    targets = np.array([j for _, j in links], np.int32)
    return sparse.csr_array((np.array(lengths), targets, ends.astype(np.int32)), shape=(len(neighbours),) * 2)
