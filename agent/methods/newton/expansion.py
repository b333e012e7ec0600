"""f_j to second order at a point, with a factor of the Hessian in the Hessian's place."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrcon

from agent.arrays import EMPTY, Matrix, Vector, column_sums, dense, is_dense, norm, row_norms, scale_columns, scale_rows
from agent.data.shard import Shard
from agent.losses import Loss, SmoothLoss
from agent.losses.likelihood import Likelihood
from agent.methods.gathering import check_spread
from agent.solvers.least_squares import compress
from agent.token.cholesky import merged_cholesky

BLOCK_ENTRIES = 200_000
# A factor is taken from the Gram matrix, which is several times faster, only while its condition number is below
# this. The Hessian is then right to within `GRAM_ERROR`, in its own norm.
GRAM_CONDITION = 1e3
GRAM_ERROR = 1e-6
LARGEST_VALUE = 1e100
LEAST_BEND = 1e-200
STRAIGHT_FROM = 2000.0  # a prediction half this size leaves a curvature of exp(−1000), which is 0 in float64


class Expansion(NamedTuple):
    """Each field is a function of the rows whose sum over the sites does not depend on which site has which."""

    value: float  # less its least in each row, so that a deviance does not cancel
    gradient: Vector
    hessian: Vector  # its factor
    column_squares: Vector  # this and the next bound the size of the numbers summed into the gradient
    slope_squares: float
    rounding: float  # the squared size of what else is rounded in the rows, in the Hessian's inverse norm


class Reach(NamedTuple):
    """Two ways to bound how far a step moves the rows' predictions. In a norm, each column is divided by its size.

    The second is for data with a row so far out that its loss is straight there. That row need only keep half its
    distance, and the others' curvature limits their leverage.
    """

    longest: Vector = EMPTY  # a row's norm
    far: Vector = EMPTY  # of a row that is far out, its norm over the distance
    near: Vector = EMPTY  # of any other, 1/√curvature


class Movement(NamedTuple):
    """How far a step has moved a row's prediction."""

    helpful: Vector = EMPTY  # the way in which its loss falls for ever
    other: Vector = EMPTY


class Expander:
    def __init__(self, shard: Shard, loss: Loss, weight: float, min_count: int = 0) -> None:
        self._min_count = min_count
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
        self._last_sizes = b""  # that `reach` was given
        self._norms = EMPTY  # of the rows, under those

    def expand(self, x: Vector, guesses: bool) -> Expansion | None:
        """None if it overflows. With `guesses`, each row is expanded about a prediction that suits its target, as GLMs
        are started; the value then means nothing.
        """
        loss = self._loss
        y = self._y
        weights = self._weights
        u = self._A @ x + self._offset
        if isinstance(loss, SmoothLoss):
            at = loss.guess(u, y) if guesses else u
            curvature = np.maximum(loss.curvature(at, y), 0.0)
            excess = loss.value(at, y) - self._least
            slope = loss.derivative(at, y) + curvature * (u - at)
            bend = weights * curvature
            check_spread(bend, self._min_count)
            rounding = float(bend.dot(1 + self._offset**2))
        else:
            excess = loss.value(u, y)
            slope = u - y
            bend = weights
            rounding = float(weights.dot(y * y)) + self._rest**2
        alpha = weights * slope
        value = float(weights.dot(excess)) + self._rest**2 / 2
        if not abs(value) + rounding + norm(alpha) < LARGEST_VALUE:
            return None
        slope_squares = float(alpha.dot(alpha) + self._rest**2 * weights.max(initial=0.0))
        return Expansion(value, self._A.T @ alpha, cholesky_of(self._A, bend), self._squares, slope_squares, rounding)

    def reach(self, x: Vector, sizes: Vector) -> Reach:
        assert isinstance(self._loss, SmoothLoss)
        if sizes.tobytes() != self._last_sizes:
            blocks = [row_norms(scale_columns(self._A[rows], 1 / sizes)) for rows in _blocks(self._A)]
            self._last_sizes = sizes.tobytes()
            self._norms = np.concatenate([EMPTY, *blocks])
        u = self._A @ x + self._offset
        depth = self._loss.depth_in_tail(u)
        far = depth > STRAIGHT_FROM
        bend = (self._weights * self._loss.curvature(u, self._y))[~far]
        return Reach(self._norms, self._norms[far] / depth[far], np.maximum(bend, LEAST_BEND) ** -0.5)

    def movement(self, step: Vector) -> Movement:
        assert isinstance(self._loss, SmoothLoss)
        moved = self._A @ step
        helps = self._loss.endless_descent(self._y) * moved > 0
        return Movement(np.abs(moved[helps]), np.abs(moved[~helps]))


def cholesky_of(A: Matrix, bend: Vector) -> Vector:
    """Of Aᵀ·diag(bend)·A."""
    (m, p) = A.shape
    scale = np.sqrt(bend)
    if m > 4 * p and (factor := gram_cholesky(sum(B.T @ B for B in _scaled(A, scale)))) is not None:
        return factor
    factor = np.zeros((p, p))
    for B in _scaled(A, scale, made_dense=True):
        factor = merged_cholesky(factor, B)
    return factor


def _scaled(A: Matrix, scale: Vector, made_dense: bool = False) -> Iterator[Matrix]:
    for rows in _blocks(A) if made_dense or is_dense(A) else [slice(None)]:
        B = scale_rows(A[rows], scale[rows])
        yield dense(B) if made_dense else B


def _blocks(A: Matrix) -> Iterator[slice]:
    m, p = A.shape
    step = max(p, BLOCK_ENTRIES // p)
    return (slice(start, start + step) for start in range(0, m, step))


def gram_cholesky(gram: Matrix) -> Vector | None:
    """A column of zeros, such as a level that this site lacks, does no harm."""
    gram = dense(gram)
    sizes = np.sqrt(gram.diagonal())
    safe = np.where(sizes > 0, sizes, 1.0)
    unit = gram / np.outer(safe, safe)
    np.fill_diagonal(unit, 1.0)
    factor, failed = dpotrf(unit)
    return None if failed or not dtrcon(factor)[0] > 1 / GRAM_CONDITION else factor * sizes
