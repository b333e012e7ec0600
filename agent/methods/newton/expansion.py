"""f_j to second order at a point, with a root of the Hessian in the Hessian's place."""

import math
from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.linalg.lapack import dpotrf, dtpqrt, dtrcon

from agent.arrays import Matrix, Vector, column_sums, dense, is_dense, norm, row_norms, scale_columns, scale_rows
from agent.data.shard import Shard
from agent.losses import Loss, SmoothLoss
from agent.losses.likelihood import Likelihood
from agent.solvers.least_squares import compress

BLOCK_ENTRIES = 200_000
# A root is taken from the Gram matrix, which is several times faster, only while its condition number is below
# this. The Hessian is then right to within `GRAM_ERROR`, in its own norm.
GRAM_CONDITION, GRAM_ERROR = 1e3, 1e-6
STRAIGHT_FROM = 2000.0  # a prediction half this size leaves a curvature of exp(−1000), which is 0 in float64

T = TypeVar("T", Vector, float)  # for each row, or a bound on them all


class Expansion(NamedTuple):
    """Each field is a function of the rows whose sum over the sites does not depend on which site has which."""

    value: float  # less its least in each row, so that a deviance does not cancel
    gradient: Vector
    root: Vector  # upper triangular, with rootᵀ·root the Hessian
    column_squares: Vector  # this and the next bound the size of the numbers summed into the gradient
    slope_squares: float
    rounding: float  # the squared size of what else is rounded in the rows, in the Hessian's inverse norm

    @property
    def magnitude(self) -> Vector:
        return magnitude_of(self.column_squares, self.slope_squares)


def magnitude_of(column_squares: Vector, slope_squares: float) -> Vector:
    """For each entry of a gradient, a bound on the sum of its terms' sizes, by Cauchy and Schwarz."""
    return np.sqrt(column_squares) * math.sqrt(slope_squares)


class Reach(NamedTuple, Generic[T]):
    """Two ways to bound how far a step moves the rows' predictions. In a norm, each column is divided by its size.

    The second is for data with a row so far out that its loss is straight there. That row need only keep half its
    distance, and the others' curvature limits their leverage.
    """

    longest: T  # a row's norm
    far: T  # of a row that is far out, its norm over the distance
    near: T  # of any other, 1/√curvature


class Movement(NamedTuple, Generic[T]):
    """How far a step has moved a row's prediction."""

    helpful: T  # the way in which its loss falls for ever
    other: T


def merged_root(root: Vector, rows: Vector) -> Vector:
    """The root of rootᵀ·root + rowsᵀ·rows, by a QR update. Adding the two would square the condition number."""
    return np.triu(dtpqrt(0, min(32, len(root)), root, rows)[0]) if len(rows) else root


class Expander:
    def __init__(self, shard: Shard, loss: Loss, weight: float) -> None:
        self._loss = loss
        self._rest = 0.0  # of the residual's norm, beyond the rows that are kept
        if loss.is_quadratic:
            shard, rest = compress(shard)
            self._rest = rest * math.sqrt(weight)
        self._A = shard.A
        self._y = shard.y
        self._weights = weight * shard.row_array("weights")
        self._offset = shard.row_array("offset")
        self._least = loss.least(shard.y) if isinstance(loss, Likelihood) else 0.0
        self._squares = column_sums(shard.A)[1]
        self._norms = b"", np.zeros(0)  # of the rows, under the sizes that `reach` was last given

    def expand(self, x: Vector, guesses: bool) -> Expansion | None:
        """None if it overflows. With `guesses`, each row is expanded about a prediction that suits its target, as GLMs
        are started; the value then means nothing.
        """
        loss, y, weights = self._loss, self._y, self._weights
        u = self._A @ x + self._offset
        if not isinstance(loss, SmoothLoss):
            excess, slope, bend = loss.value(u, y), u - y, weights
            rounding = float(weights.dot(y * y)) + self._rest**2
        else:
            at = loss.guess(u, y) if guesses else u
            curvature = np.maximum(loss.curvature(at, y), 0.0)
            excess, bend = loss.value(at, y) - self._least, weights * curvature
            slope, rounding = loss.derivative(at, y) + curvature * (u - at), float(bend.dot(1 + self._offset**2))
        alpha, value = weights * slope, float(weights.dot(excess)) + self._rest**2 / 2
        if not abs(value) + rounding + norm(alpha) < 1e100:
            return None
        slope_squares = float(alpha.dot(alpha) + self._rest**2 * weights.max(initial=0.0))
        return Expansion(value, self._A.T @ alpha, root_of(self._A, bend), self._squares, slope_squares, rounding)

    def reach(self, x: Vector, sizes: Vector) -> Reach[Vector]:
        if sizes.tobytes() != self._norms[0]:
            blocks = [row_norms(scale_columns(self._A[rows], 1 / sizes)) for rows in _blocks(self._A)]
            self._norms = sizes.tobytes(), np.concatenate([np.zeros(0), *blocks])
        loss, norms, u = self._loss, self._norms[1], self._A @ x + self._offset
        assert isinstance(loss, SmoothLoss)
        out = loss.depth_in_tail(u)
        far = out > STRAIGHT_FROM
        bend = (self._weights * loss.curvature(u, self._y))[~far]
        return Reach(norms, norms[far] / out[far], np.maximum(bend, 1e-200) ** -0.5)

    def movement(self, step: Vector) -> Movement[Vector]:
        assert isinstance(self._loss, SmoothLoss)
        moved = self._A @ step
        helps = self._loss.endless_descent(self._y) * moved > 0
        return Movement(np.abs(moved[helps]), np.abs(moved[~helps]))


def root_of(A: Matrix, bend: Vector) -> Vector:
    """Of Aᵀ·diag(bend)·A."""
    (m, p), scale = A.shape, np.sqrt(bend)
    if m > 4 * p and (root := _gram_root(sum(B.T @ B for B in _scaled(A, scale)))) is not None:
        return root
    root = np.zeros((p, p))
    for B in _scaled(A, scale, made_dense=True):
        root = merged_root(root, B)
    return root


def _scaled(A: Matrix, scale: Vector, made_dense: bool = False) -> Iterator[Matrix]:
    for rows in _blocks(A) if made_dense or is_dense(A) else [slice(None)]:
        B = scale_rows(A[rows], scale[rows])
        yield dense(B) if made_dense else B


def _blocks(A: Matrix) -> Iterator[slice]:
    m, p = A.shape
    step = max(p, BLOCK_ENTRIES // p)
    return (slice(start, start + step) for start in range(0, m, step))


def _gram_root(gram: Matrix) -> Vector | None:
    """A column of zeros, such as a level that this site lacks, does no harm."""
    gram = dense(gram)
    sizes = np.sqrt(gram.diagonal())
    safe = np.where(sizes > 0, sizes, 1.0)
    unit = gram / np.outer(safe, safe)
    np.fill_diagonal(unit, 1.0)
    root, failed = dpotrf(unit)
    return None if failed or not dtrcon(root)[0] > 1 / GRAM_CONDITION else root * sizes
