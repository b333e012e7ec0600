"""Any loss, with or without private constraints, under any of the minimisers."""

import math
from functools import cached_property

import numpy as np

from agent.arrays import ROUNDING, Vector, dense, norm, scale_columns, scale_rows, squared_norm
from agent.data.shard import Shard
from agent.losses import Loss
from agent.penalties import Penalty
from agent.solvers.base import Bracket, Level, Local, Terms
from agent.solvers.multipliers import Minimiser, solve_kinked
from agent.solvers.rows import Rows


class Composite(Local):
    """d = Aᵀα. On the rows of a smooth loss, α is the slope at the point `_x`."""

    def __init__(self, shard: Shard, loss: Loss, weight: float, minimise: Minimiser) -> None:
        super().__init__(shard)
        self._rows = Rows(shard, loss, weight)
        self._minimise = minimise
        self.kinked = loss.has_kink
        self._multipliers = bool(self._rows.kinks.any())
        m, p = self._rows.A.shape
        self.restore([np.zeros(p), np.zeros(m), np.zeros(1)])

    def solve(self, penalty: Penalty, v: Vector) -> Vector:
        rows = self._rows
        start = penalty.project(self._x)
        if self._multipliers:
            x, alpha = solve_kinked(self._minimise, rows, penalty, v, start, self._alpha)
        else:
            x = self._minimise(rows, penalty, v, start)
            alpha = rows.slope(rows.A @ x)
        self.restore([x, alpha, np.ones(1)])
        return x

    def linearise(self, x: Vector) -> None:
        rows = self._rows
        alpha = np.zeros(len(self._alpha))
        alpha[: rows.count] = rows.weight * rows.loss.derivative(rows.predictions(x), rows.y)
        self.restore([x.copy(), alpha, np.ones(1)])

    def terms(self, candidate: Vector) -> Terms:
        rows = self._rows
        m = self._rows.count
        u = rows.A @ candidate
        mass = float(rows.norms.dot(np.abs(self._alpha)))
        u[:m] += rows.offset
        blur = ROUNDING * (rows.norms[:m] * norm(candidate) + np.abs(u[:m]))
        gaps = self._gaps(u[:m] + np.outer([0, -1, 1], blur))
        gap = float(gaps[0].sum())
        noise = float(gaps.max(axis=0).sum()) - gap if math.isfinite(gap) else 0.0
        if len(u) == m:
            return Terms(gap, noise, mass)
        # Move each limit to C x̂ where x̂ breaks it or its multiplier is in use: its gap is then zero.
        own = slice(m - rows.split, None)
        excess = u[m:] - rows.target[own]
        broken = np.where(rows.low[own] < 0, np.abs(excess), np.maximum(excess, 0))
        moved = np.where(self._alpha[m:] != 0, np.abs(excess), broken)
        shift = moved / np.where(rows.norms[m:] > 0, rows.norms[m:], 1.0)
        return Terms(gap, noise, mass, float(shift.sum()), float(broken.max()))

    def _gaps(self, predictions: Vector) -> Vector:
        """φ(u) + φ*(α) − α·u on each of the loss's rows, for each line u of `predictions`."""
        rows = self._rows
        m = self._rows.count
        if rows.smooth:
            if m and not self._anchored[0]:  # α = 0 need not be a slope of the loss
                return np.full(predictions.shape, math.inf)
            anchor = rows.predictions(self._x)
            return rows.weight * np.array([rows.smooth.divergence(u, anchor, rows.y) for u in predictions])
        best = rows.weight * rows.loss.derivative(predictions, rows.y)
        alpha = self._alpha[:m]
        return np.abs((best - alpha) * (predictions - rows.y - rows.softness[:m] * (best + alpha) / 2))

    def level(self, candidate: Vector) -> Level:
        rows = self._rows
        m = self._rows.count
        u = rows.A @ candidate
        owed = np.abs(self._alpha[m:]).dot(np.abs(u[m:] - rows.target[m - rows.split :]))
        return Level(
            float((rows.weight * rows.loss.value(u[:m] + rows.offset, rows.y)).sum()), self._floor, float(owed)
        )

    @cached_property
    def _floor(self) -> float:
        return float((self._rows.weight * self._rows.loss.least(self._rows.y)).sum())

    def bracket(self, candidate: Vector, width: float) -> Bracket:
        rows = self._rows
        m = self._rows.count
        (constant, reach) = self._constant
        if not m:
            return Bracket(0.0, 0.0, 0.0)
        u = rows.predictions(candidate)
        step = width * constant - ROUNDING * (rows.norms[:m] * norm(candidate) + np.abs(u))
        below, above = (rows.weight * constant * rows.loss.derivative(u + side * step, rows.y) for side in (-1, 1))
        # Straight pieces can make the slope 0 over a whole interval, and then rounding must not decide.
        slack = ROUNDING if rows.smooth else -ROUNDING
        return Bracket(below.sum() + slack * np.abs(below).sum(), above.sum() - slack * np.abs(above).sum(), reach)

    @cached_property
    def _constant(self) -> tuple[Vector, float]:
        """The last column, and the largest norm of the rest of a row, over it."""
        rows = self._rows
        m = self._rows.count
        column = dense(rows.A[:m, [-1]])[:, 0]
        return column, math.sqrt(((rows.norms[:m] / column) ** 2 * (1 + ROUNDING) - 1).max(initial=0.0))

    def lipschitz(self, metric: Vector | None = None) -> float:
        rows = self._rows
        A = rows.A[: rows.count] if metric is None else scale_columns(rows.A[: rows.count], metric**-0.5)
        misses = norm(rows.y) / math.sqrt(rows.count or 1) if self.kinked else 0.0  # a kink bends over about this much
        size = squared_norm(scale_rows(A, rows.weight**0.5)) if np.ndim(rows.weight) else rows.weight * squared_norm(A)
        return rows.loss.usual_curvature(rows.y) * size / (misses or 1.0)

    def state(self) -> list[Vector]:
        return [self._x, self._alpha, self._anchored]

    def restore(self, state: list[Vector]) -> None:
        self._x, self._alpha, self._anchored = state
        self.d = self._rows.A.T @ self._alpha
