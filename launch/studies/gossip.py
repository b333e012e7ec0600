"""Three gossip methods, from their papers' equations. In an iteration, every agent sends a vector to each neighbour.

They minimise the sum of F_i = n·f_i + f0, which is n times our objective, from x_i = 0. Each yields all the x_i.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from agent.arrays import Vector
from agent.losses import has_kink
from agent.penalties import Penalty
from agent.problem.declared import Problem
from agent.solvers import Local

Iterates = Iterator[Vector]  # each of shape (agents, features)


def adjacency(neighbours: list[list[int]]) -> Any:
    ends = np.cumsum([0, *map(len, neighbours)])
    listed = np.array([j for around in neighbours for j in around], dtype=int)
    return sparse.csr_array((np.ones(len(listed)), listed, ends), shape=(len(neighbours),) * 2)


def metropolis_weights(links: Any) -> Any:
    degrees, (a, b) = links.sum(axis=1), links.nonzero()
    between = sparse.csr_array((1 / (1 + np.maximum(degrees[a], degrees[b])), (a, b)), shape=links.shape)
    return between + sparse.diags_array(1 - between.sum(axis=1))


def admm(agents: list[Local], f0: Penalty, links: Any, c: float) -> Iterates:
    """Shi, Ling, Yuan, Wu and Yin (2014), with exact local solves."""
    n, degrees = len(agents), np.maximum(links.sum(axis=1), 1)[:, None]
    links = links if n > 1 else sparse.eye_array(1)
    penalties = [f0.scaled(1 / n, float(2 * c * degree / n)) for degree in degrees[:, 0]]
    x = dual = around = np.zeros((n, len(agents[0].d)))
    while True:
        pulls = (c * (degrees * x + around) - dual) / n
        yield (x := np.array([f.solve(own, v) for f, own, v in zip(agents, penalties, pulls, strict=True)]))
        around = links @ x
        dual = dual + c * (degrees * x - around)


def nids(agents: list[Local], f0: Penalty, links: Any, step: float) -> Iterates:
    """Li, Shi and Yan (2019)."""
    W, x = metropolis_weights(links), np.zeros((len(agents), len(agents[0].d)))
    z = -step * (slope := _slopes(agents, f0, x))
    while True:
        before, earlier = x, slope
        yield (x := _prox(f0, z, step))
        slope = _slopes(agents, f0, x)
        sent = 2 * x - before - step * (slope - earlier)
        z = z - x + (sent + W @ sent) / 2


def pg_extra(agents: list[Local], f0: Penalty, links: Any, step: float) -> Iterates:
    """Shi, Ling, Wu and Yin (2015)."""
    W = metropolis_weights(links)
    x = mixed = np.zeros((len(agents), len(agents[0].d)))
    z = -step * (slope := _slopes(agents, f0, x))
    while True:
        half_mixed, earlier = (x + mixed) / 2, slope
        yield (x := _prox(f0, z, step))
        slope, mixed = _slopes(agents, f0, x), W @ x
        z = z + mixed - half_mixed - step * (slope - earlier)


def _slopes(agents: list[Local], f0: Penalty, x: Vector) -> Vector:
    """Of the smooth parts, which take the l2 term."""
    for f, own in zip(agents, x, strict=True):
        f.linearise(own)
    return len(agents) * np.array([f.d for f in agents]) + f0.l2 * x


def _prox(f0: Penalty, z: Vector, step: float) -> Vector:
    return Penalty(f0.l1, 0.0, f0.box).prox(z, step)


class Rival(NamedTuple):
    iterates: Callable[[list[Local], Penalty, Any, float], Iterates]
    parameter: str  # the setting that fixes it

    def why_not(self, problem: Problem) -> str:
        if problem.penalty:
            return "cannot take --penalty"
        if self.parameter == "step" and (problem.objective or problem.constraints or has_kink(problem.load_loss())):
            return "needs a smooth loss, with no private constraints; admm does not"
        return ""


RIVALS = {"admm": Rival(admm, "beta"), "nids": Rival(nids, "step"), "pg-extra": Rival(pg_extra, "step")}
