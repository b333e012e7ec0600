"""f_j(x) = φ(Ax), with φ a sum over rows: the loss's rows first, then the constraints'."""

import math
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf

from agent.arrays import Matrix, Vector, is_dense, row_norms, scale_columns, scale_rows, stack
from agent.data.shard import Shard
from agent.losses import Loss, PiecewiseLoss, SmoothLoss
from agent.penalties import Penalty


class Rows:
    """The first `split` rows have a `SmoothLoss`. Each of the others is piecewise:

        φ(u) = max of α·(u − target) − softness·α²/2 over α in [low, high]

    which covers a constraint too (no softness, α ≥ 0). `value`, `slope` and `curvature` see a kink
    smoothed by the term −(α − centre)²/(2σ) of the method of multipliers.
    """

    def __init__(self, shard: Shard, loss: Loss, weight: float) -> None:
        self.A = shard.A
        self.y = shard.y
        self.loss = loss
        self.weight: Any = weight if shard.weights is None else weight * shard.weights  # for all rows, or for each
        self.offset: Any = 0.0 if shard.offset is None else shard.offset
        self.count = m = len(shard.y)
        parts = [np.empty((4, 0))]
        if isinstance(loss, PiecewiseLoss):
            low, high = (np.broadcast_to(self.weight * side, m) for side in loss.slopes(shard.y))
            parts.append(np.array([shard.y - self.offset, np.full(m, loss.softness / self.weight), low, high]))
        if limits := shard.constraints:
            self.A = stack([shard.A, limits.C])
            k = len(limits.d)
            parts.append(np.array([limits.d, np.zeros(k), np.where(limits.equal, -np.inf, 0), np.full(k, np.inf)]))
        self.target, self.softness, self.low, self.high = np.hstack(parts)
        self.smooth = loss if isinstance(loss, SmoothLoss) else None
        self.split = m if self.smooth else 0
        self.norms = row_norms(self.A)
        self._measured: tuple[Penalty | None, Vector] = None, self.norms
        self.kinks = self.softness == 0
        self._target = self.target
        self._softness = self.softness

    def predictions(self, x: Vector) -> Vector:
        """For the loss's rows, with their offsets."""
        return (self.A @ x)[: self.count] + self.offset

    def dual_lengths(self, penalty: Penalty) -> Vector:
        """Of each row, as a slope."""
        if not isinstance(penalty.l2, np.ndarray):
            return self.norms / math.sqrt(penalty.l2)
        if penalty is not self._measured[0]:
            self._measured = penalty, row_norms(scale_columns(self.A, penalty.l2**-0.5))
        return self._measured[1]

    def soften(self, centre: Vector, sigma: Vector) -> None:
        extra = self.kinks / sigma
        self._target = self.target - extra * centre
        self._softness = self.softness + extra

    def clip(self, alpha: Vector) -> Vector:
        return np.minimum(np.maximum(alpha, self.low), self.high)

    def value(self, u: Vector) -> float:
        r = u[self.split :] - self._target
        alpha = self.clip(r / self._softness)
        total = alpha.dot(r - self._softness * alpha / 2)
        if self.smooth:
            total += (self.weight * self.smooth.value(u[: self.split] + self.offset, self.y)).sum()
        return float(total)

    def slope(self, u: Vector) -> Vector:
        alpha = self.clip((u[self.split :] - self._target) / self._softness)
        if self.smooth:
            return np.concatenate([self.weight * self.smooth.derivative(u[: self.split] + self.offset, self.y), alpha])
        return alpha

    def curvature(self, u: Vector) -> Vector:
        alpha = (u[self.split :] - self._target) / self._softness
        bend = ((self.low < alpha) & (alpha < self.high)) / self._softness
        if self.smooth:
            return np.concatenate([self.weight * self.smooth.curvature(u[: self.split] + self.offset, self.y), bend])
        return bend

    def bent(self, bend: Vector, du: Vector) -> Vector:
        """How that `curvature` changes the slope, along du."""
        return bend * du

    def root(self, bend: Vector) -> Matrix:
        """B with BᵀB = Aᵀ·diag(bend)·A, and no more rows than it needs."""
        bent = np.flatnonzero(bend > 0)
        B = scale_rows(self.A if len(bent) == len(bend) else self.A[bent], np.sqrt(bend[bent]))
        if is_dense(B) and B.shape[0] > B.shape[1]:
            gram = B.T @ B
            R, failed = dpotrf(gram)
            return np.linalg.qr(B, mode="r") if failed else R
        return B
