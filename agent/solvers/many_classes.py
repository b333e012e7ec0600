"""f_j under multinomial loss, for any of the minimisers."""

import math

import numpy as np
from scipy.linalg.lapack import dpstrf

from agent.arrays import ROUNDING, Matrix, Vector, dense, norm, row_norms, scale_columns, scale_rows, squared_norm
from agent.data.shard import Shard
from agent.losses.layout import Design, Layout
from agent.losses.multinomial import Multinomial, chances, divergence, intercept_bracket
from agent.penalties import Penalty
from agent.solvers.base import Bracket, Level, Local, Terms
from agent.solvers.multipliers import Minimiser
from agent.solvers.rows import Rows

MOST_NEWTON_ENTRIES = 200  # of x. Beyond, a Hessian costs more than the gradient steps that it saves


class _FlatDesign(Design):
    """The minimisers take the predictions as one vector."""

    def __matmul__(self, x: Vector) -> Vector:
        return super().__matmul__(x).ravel()


class ClassRows(Rows):
    """Its `curvature` is the chances p, from which a row's Hessian is diag(p) − p·pᵀ."""

    def __init__(self, shard: Shard, layout: Layout, weight: float) -> None:
        super().__init__(shard, Multinomial(), weight)
        self.A = _FlatDesign(shard.A, layout)
        self.weight = weight * shard.row_array("weights")
        self._shape = layout.classes, self.count

    def value(self, u: Vector) -> float:
        return float(self.weight.dot(self.loss.value(u.reshape(self._shape), self.y)))

    def slope(self, u: Vector) -> Vector:
        return (self.weight * self.loss.derivative(u.reshape(self._shape), self.y)).ravel()

    def curvature(self, u: Vector) -> Vector:
        return chances(u.reshape(self._shape))

    def bent(self, bend: Vector, du: Vector) -> Vector:
        du = du.reshape(self._shape)
        return (self.weight * bend * (du - (bend * du).sum(axis=0))).ravel()

    def root(self, bend: Vector) -> Matrix:
        """By a factorisation with pivots, since the Hessian is singular."""
        layout = self.A.layout
        scale = np.sqrt(self.weight)
        across = self.A.row_gradients(scale * bend)
        within = self.A.row_gradients(scale * np.sqrt(bend * (1 - bend)))
        which = layout.places % layout.classes
        hessian = np.where(which[:, None] == which, dense(within.T @ within), -dense(across.T @ across))
        sizes = np.sqrt(hessian.diagonal())
        safe = np.where(sizes > 0, sizes, 1.0)
        factor, pivots, rank, _ = dpstrf(hessian / np.outer(safe, safe))
        return np.triu(factor)[:rank, np.argsort(pivots)] * sizes


class ManyClasses(Local):
    """d = Aᵀα, where α is the slope at the point `_x`."""

    def __init__(self, shard: Shard, layout: Layout, weight: float, minimise: Minimiser) -> None:
        super().__init__(shard)
        self._rows = ClassRows(shard, layout, weight)
        self._design = Design(shard.A, layout)
        self._norms = row_norms(shard.A)
        self._minimise = minimise
        self.restore([np.zeros(layout.entries), np.zeros(layout.classes * self.rows), np.zeros(1)])

    def solve(self, penalty: Penalty, v: Vector) -> Vector:
        x = self._minimise(self._rows, penalty, v, penalty.project(self._x)) if self.rows else penalty.minimiser(v)
        self.linearise(x)
        return x

    def linearise(self, x: Vector) -> None:
        self.restore([x.copy(), self._rows.slope(self._rows.A @ x), np.ones(1)])

    def terms(self, candidate: Vector) -> Terms:
        if not self.rows:
            return Terms(0.0, 0.0, 0.0)
        mass = float((np.abs(self._alpha).reshape(-1, self.rows) @ self._norms).sum())
        if not self._anchored[0]:  # α = 0 is no slope of the loss
            return Terms(math.inf, 0.0, mass)
        p = chances(self._design @ self._x)
        move = self._design @ (candidate - self._x)
        blur = self._blur(candidate) + self._blur(self._x)
        gap = float(self._rows.weight.dot(divergence(move, p, 0.0)))
        most = float(self._rows.weight.dot(divergence(move, p, blur)))
        return Terms(gap, max(0.0, most - gap), mass)

    def _blur(self, x: Vector) -> Vector:
        """What rounding may do to each row's predictions."""
        return ROUNDING * (1 + self._norms * norm(x))

    def level(self, candidate: Vector) -> Level:
        return Level(self._rows.value(self._rows.A @ candidate), 0.0)

    def bracket(self, candidate: Vector, width: float) -> Bracket:
        rows = self._rows
        constant = dense(self._design.A[:, [-1]])[:, 0]
        u = self._design @ candidate
        below, above, reach = intercept_bracket(
            u, rows.y, rows.weight, constant, self._norms, width, self._blur(candidate)
        )
        return Bracket(0.0, 0.0, float(reach.max(initial=0.0)), np.concatenate([below, above]))

    def lipschitz(self, metric: Vector | None = None) -> float:
        A = scale_rows(self._design.A, np.sqrt(self._rows.weight))
        if metric is not None:
            A = scale_columns(A, self._design.layout.table(metric, held=math.inf).min(axis=1) ** -0.5)
        return Multinomial.max_curvature * squared_norm(A)

    def state(self) -> list[Vector]:
        return [self._x, self._alpha, self._anchored]

    def restore(self, state: list[Vector]) -> None:
        self._x, self._alpha, self._anchored = state
        self.d = self._design.T @ self._alpha
