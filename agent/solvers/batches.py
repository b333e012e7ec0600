"""Gradients of an agent's function from a few of its rows."""

from typing import Any

import numpy as np

from agent.arrays import Vector
from agent.data.shard import Shard
from agent.errors import InputError
from agent.problem.declared import Problem


class Batches:
    def __init__(self, shard: Shard, problem: Problem, weight: float) -> None:
        self._shard = shard
        self._problem = problem
        self._loss = problem.load_loss()
        self._weight = weight

    def gradient(self, x: Vector, batch: int, rng: "np.random.Generator", who: str) -> Vector:
        """From that many distinct rows, drawn evenly, so that its mean is the whole gradient. `who` is asking."""
        rows = len(self._shard.y)
        if self._problem.objective:
            raise InputError(f"{who} asks for a batch of rows, and an --objective has none")
        if not rows:  # an agent that only relays
            return np.zeros(len(x))
        if not isinstance(batch, int | np.integer) or batch < 1:
            raise InputError(f"{who} asks for a batch of {batch!r:.40}; it must be a whole number above 0")
        if batch > rows:
            raise InputError(
                f"{who} asks for a batch of {batch:,} rows, and an agent has only {rows:,}; ask for no more than it has"
            )
        return self._sum(x, rng.choice(rows, batch, replace=False), self._weight * rows / batch)

    def of_rows(self, x: Vector, rows: Any, who: str) -> Vector:
        """Those rows' terms of the gradient, with no scaling: the terms of all the rows add up to it."""
        if self._problem.objective:
            raise InputError(f"{who} asks for the gradient of some rows, and an --objective has none")
        chosen = np.atleast_1d(rows)
        count = len(self._shard.y)
        if not chosen.size:
            return np.zeros(len(x))
        if chosen.ndim > 1 or chosen.dtype.kind not in "iu":
            raise InputError(f"{who} asks for rows={rows!r:.40}; give a row's number, or a list of them")
        if chosen.min() < 0 or chosen.max() >= count:
            stray = chosen.min() if chosen.min() < 0 else chosen.max()
            raise InputError(f"{who} asks for row {stray}, and an agent has {count:,} rows, numbered from 0")
        return self._sum(x, chosen, self._weight)

    def _sum(self, x: Vector, chosen: np.ndarray, weight: float) -> Vector:
        shard = self._shard
        A = self._problem.design(shard.A[chosen])
        slopes = self._loss.derivative(A @ x + (0.0 if shard.offset is None else shard.offset[chosen]), shard.y[chosen])
        weights = 1.0 if shard.weights is None else shard.weights[chosen]
        return A.T @ (weight * weights * slopes)
