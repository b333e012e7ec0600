"""Trying a user's own code on a few points, so that it fails here and not in thirty processes."""

import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from agent.arrays import Vector, norm
from agent.data.shard import largest
from agent.errors import InputError
from agent.losses import Loss
from agent.objectives import CvxpyObjective, Objective
from agent.penalties import Regulariser
from agent.problem.declared import Problem
from agent.problem.plugins import load_objective, load_regulariser
from agent.problem.settings import ObjectiveSettings
from launch.data.table import Table
from launch.errands import Errand
from launch.problem.convexity import bulges, fault_of_loss
from launch.problem.sharing import try_decision

T = TypeVar("T")


class Patience:
    """The time budget holds here too, since the user's code may hang."""

    def __init__(self, timeout_s: float | None) -> None:
        self._timeout_s = timeout_s
        self.spent_s = 0.0

    def check(self, name: str, work: Callable[[], T]) -> T:
        began = time.monotonic()
        errand = Errand(work)
        try:
            if not errand.wait(self._timeout_s and max(0.0, self._timeout_s + 1 - self.spent_s)):
                raise InputError(f'"{name}" did not answer a first check within --timeout; it is too slow, or hangs')
            return errand.result()
        finally:
            errand.abandon()
            self.spent_s += time.monotonic() - began


def try_loss(loss: Loss, tables: list[Table], name: str, centres: bool = False) -> bool:
    """With `centres`, return whether the target may be centred."""
    targets = np.concatenate([table.y for table in tables])
    first = next(table for table in tables if len(table.y))
    y = first.y[:100]
    u = np.linspace(-0.9, 1.1, len(y)) + 0.0123
    h = 1e-5
    try:
        slope = loss.derivative(u, y)
        rise = loss.value(u + h, y) - loss.value(u - h, y)
        size = 1e-3 * (1 + np.abs(slope)) + 1e-9 * np.abs(loss.value(u, y))
        wrong = np.shape(slope) != y.shape or not np.median(np.abs(rise / (2 * h) - slope) - size) <= 0
        fault = "its derivative is not that of its value, row by row" if wrong else fault_of_loss(loss, targets)
    except InputError as error:
        raise InputError(f"{first.source}: {error}") from None
    except Exception as error:  # the user's code may return anything
        raise InputError(f'the loss "{name}" fails on arrays u and y: {error!r}') from None
    if fault:
        raise InputError(f'the loss "{name}" cannot be used: {fault}')
    return centres and _depends_on_residual(loss, targets)


def _depends_on_residual(loss: Loss, y: Vector) -> bool:
    """Whether every row's slope is the same with the mean taken from u and y, for misses of all sizes."""
    grid = 2.0 ** (np.frexp(np.abs(y).max() or 1.0)[1] - 30)  # its multiples add exactly, so slopes must be equal
    offset = np.round(y.mean() / grid) * grid
    y = np.round(y / grid) * grid
    try:
        with np.errstate(all="ignore"):
            return all(
                np.allclose(loss.derivative(u, y), loss.derivative(u - offset, y - offset), rtol=1e-9, atol=0)
                for power in range(16, 37, 2)
                for u in (y + grid * 2**power, y - grid * 2**power)
            )
    except InputError:  # it cannot take such targets
        return False


def try_own_function(objective: ObjectiveSettings, table: Table) -> None:
    if objective.decision:
        try_decision(objective, table)
    else:
        try_objective(objective.objective, table)


def try_objective(name: str, table: Table) -> None:
    try:
        _try_prox(
            load_objective(name, table.own or {}), len(table.names), f'the objective "{name}"', largest(table.own)
        )
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None


def try_penalty(problem: Problem) -> None:
    _try_prox(load_regulariser(problem.penalty), problem.coefficients, f'the penalty "{problem.penalty}"')


def _try_prox(f: Objective | Regulariser, features: int, who: str, scale: float = 0.0) -> None:
    """Each prox implies a tangent, and a convex function lies above all its tangents: near the point, and far away."""
    rng = np.random.default_rng(0)
    tangents = []
    centre = np.array(f.prox(np.zeros(features), 1.0), dtype=float)
    for size, t in ((1.0, 0.37), (0.1, 0.013), (30.0, 2.9), (3.0, 41.0), (300.0, 0.11), (0.01, 1.7)):
        v = centre + size * rng.normal(size=features)
        y = np.array(f.prox(v.copy(), t), dtype=float)
        value = f.value(y.copy())
        slack = getattr(f, "slack", 0.0)
        if value == np.inf and not isinstance(f, CvxpyObjective) and f.value(y + 1e-9 * (y - v)) == np.inf:
            raise InputError(f"{who} has a prox that ends where its value is infinite; let value allow for rounding")
        if value < np.inf:
            tangents.append(
                (y, value, (v - y) / t, (norm(v) + 1e-8 * scale) / t, slack + 1e-7 * norm(v - y) / t * norm(y))
            )
    for y, value, slope, mass, slack in tangents:
        steps = [step / (norm(step) or 1.0) for step in (slope, *rng.normal(size=(3, features)))]
        nearby = [
            y + side * reach * (norm(y) or 1.0) * step for step in steps for side in (-1, 1) for reach in (1e-4, 0.1)
        ]
        for z in nearby + [y + share * (other - y) for other, *_ in tangents for share in (0.5, 1.0)]:
            at_z = f.value(z.copy())
            allowed = 100 * slack + 1e-11 * (abs(value) + mass * norm(y)) + 1e-6 * (mass + norm(slope)) * norm(z - y)
            if at_z < value + slope.dot(z - y) - allowed:
                between = f.value((y + z) / 2) > (value + at_z) / 2 + allowed
                fault = "is not convex" if between else "has a prox that does not match its value, or is not convex"
                raise InputError(f"{who} {fault}; prox(v, t) must minimise t·value(x) + |x − v|²/2")
    # CVXPY has proved its own objectives convex.
    if not isinstance(f, CvxpyObjective) and bulges(f.value, centre, scale, getattr(f, "slack", 0.0)):
        raise InputError(f"{who} is not convex: its value rises above a chord, so no certificate would hold")
