"""Where to draw each agent: at its coordinates where the network has them, else by its distances in hops."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from agent.arrays import Vector

WIDTH = 1000.0
REFINED_UP_TO = 200  # agents; the refinements cost n² a step
FEW = 32  # agents, which are drawn at their full size
ON_A_MAP = 0.75  # of their size, for more than a few at their coordinates: cities crowd, and their links must show


def positions(nodes: list[dict[str, Any]], neighbours: list[list[int]]) -> tuple[Vector, float]:
    """Points in a box at most WIDTH on a side, with y down, and a radius that suits their spacing."""
    n = len(nodes)
    points = np.array([node.get("pos", (np.nan, np.nan)) for node in nodes], dtype=float) * [1, -1]
    known = ~np.isnan(points[:, 0])
    is_map = 2 * known.sum() > n and np.ptp(points[known], axis=0).any()
    if is_map:
        while not known.all():  # the rest go among their neighbours
            for i in np.flatnonzero(~known):
                if placed := [j for j in neighbours[i] if known[j]]:
                    points[i] = points[placed].mean(axis=0)
                    known[i] = True
    else:
        points = _by_distance(neighbours)
    points = _fitted(points)
    radius = float(np.clip(210 / np.sqrt(n), 1.5, 34))
    if n <= REFINED_UP_TO:
        radius *= 1 if n <= FEW else 0.75
        points = _fitted(_spread(points, 2.3 * radius))
    return points, ON_A_MAP * radius if is_map and n > FEW else radius


def _fitted(points: Vector) -> Vector:
    return (points - points.min(axis=0)) * WIDTH / (np.ptp(points, axis=0).max() or 1.0)


def _by_distance(neighbours: list[list[int]]) -> Vector:
    """Pivot MDS (Brandes and Pich), then stress majorisation where the network is small."""
    n = len(neighbours)
    if n < 3:
        return np.array([[i, 0.0] for i in range(n)])
    ends = np.cumsum([0, *map(len, neighbours)])
    graph = sparse.csr_matrix((np.ones(ends[-1]), np.concatenate(neighbours), ends), shape=(n, n))
    pivots = np.arange(n) if n <= REFINED_UP_TO else np.linspace(0, n - 1, 40).astype(int)
    hops = shortest_path(graph, unweighted=True, indices=pivots).T
    centred = hops**2 - (hops**2).mean(axis=0)
    left, sizes, _ = np.linalg.svd(centred - centred.mean(axis=1, keepdims=True), full_matrices=False)
    points = left[:, :2] * np.sqrt(sizes[:2]) + np.random.default_rng(0).normal(0, 0.01, (n, 2))
    if n <= REFINED_UP_TO:
        weights = 1 / np.where(hops > 0, hops, np.inf) ** 2
        for _ in range(60):
            away = points[:, None] - points
            wanted = points + away * (hops / (np.linalg.norm(away, axis=2) + 1e-9))[..., None]
            points = np.einsum("ij,ijk->ik", weights, wanted) / weights.sum(axis=1, keepdims=True)
    return points


def _spread(points: Vector, gap: float) -> Vector:
    """Nudge apart agents that would hide each other."""
    points = points + np.random.default_rng(0).normal(0, 0.01, points.shape)
    for _ in range(40):
        away = points[:, None] - points
        distance = np.linalg.norm(away, axis=2) + 1e-9
        points = points + 0.4 * (away * (np.maximum(gap - distance, 0) / distance)[..., None]).sum(axis=1)
    return points
