"""The measures of an x where the loss is not convex, so that there is no solution to measure from."""

from collections.abc import Iterable

import numpy as np

from agent.arrays import Vector, norm
from agent.data.shard import Shard, pooled
from agent.penalties import Penalty
from agent.problem.declared import Problem


class Stationarity:
    """In the units in which the problem is solved."""

    def __init__(self, shards: Iterable[Shard], problem: Problem) -> None:
        rows = pooled(list(shards))
        self._rows = rows
        self._loss = problem.load_loss()
        self._f0 = problem.f0()
        self._kinks = Penalty(self._f0.l1, 0.0, self._f0.box)
        self._weights = (problem.weight or 1 / rows.total_weight) * (1.0 if rows.weights is None else rows.weights)

    def objective(self, x: Vector) -> float:
        return self._f0.value(x) + float(np.sum(self._weights * self._loss.value(self._predictions(x), self._rows.y)))

    def gradient_norm(self, x: Vector) -> float:
        """With l1 or bounds, it is that of the prox-gradient mapping with step 1, x − prox(x − gradient)."""
        slopes = self._loss.derivative(self._predictions(x), self._rows.y)
        gradient = self._rows.A.T @ (self._weights * slopes) + self._f0.l2 * x
        if self._kinks.has_l1 or self._kinks.box:
            return norm(x - self._kinks.prox(x - gradient, 1.0))
        return norm(gradient)

    def _predictions(self, x: Vector) -> Vector:
        return self._rows.A @ x + (0.0 if self._rows.offset is None else self._rows.offset)
