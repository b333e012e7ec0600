"""Squared loss, the paper's case: f_j(x) = |Bx − b|²/2 with B = √c·A and b = √c·y."""

import math

import numpy as np
from numpy import sign  # looking it up in numpy would slow each visit
from scipy.linalg.lapack import dposv

from agent.arrays import (
    EMPTY,
    ROUNDING,
    Matrix,
    Vector,
    dense,
    is_dense,
    norm,
    row_norms,
    scale_columns,
    scale_rows,
    squared_norm,
)
from agent.data.shard import Shard
from agent.penalties import Penalty
from agent.solvers.base import Bracket, Level, Local, Terms
from agent.solvers.ridge import SPARSE_LIMIT, solve_ridge

SMALL = 100_000  # entries of B up to which a second copy of it is worth keeping for speed
BLOCK = 20_000  # rows made dense at a time


def compress(shard: Shard) -> tuple[Shard, float]:
    """p rows with the same |Ax − y|² as a tall shard's, up to the square of the number returned. Weights and
    offsets are folded in.
    """
    if shard.row_arrays:
        root = np.sqrt(shard.row_array("weights"))
        y = shard.y - shard.row_arrays.get("offset", 0.0)
        shard = Shard(scale_rows(shard.A, root), root * y)
    m, p = shard.A.shape
    if m <= p or not (is_dense(shard.A) or p <= SPARSE_LIMIT):
        return shard, 0.0
    R: Matrix = np.empty((0, p + 1))
    for start in range(0, m, BLOCK):
        rows = slice(start, start + BLOCK)
        R = np.linalg.qr(np.vstack([R, np.column_stack([dense(shard.A[rows]), shard.y[rows]])]), mode="r")
    return Shard(R[:p, :p].copy(), R[:p, p].copy()), abs(R[p, p])


class LeastSquares(Local):
    def __init__(self, shard: Shard, weight: float) -> None:
        super().__init__(shard)
        shard, rest = compress(shard)
        root = math.sqrt(weight)
        self._B = root * shard.A
        self._b = root * shard.y
        self._rest = root * rest
        self._B_size = norm(row_norms(self._B))
        self._b_size = norm(self._b)
        m, p = self._B.shape
        self._small = is_dense(self._B) and 0 < m * p <= SMALL
        self._beta = np.zeros(m)
        self.d = np.zeros(p)
        self._penalty: Penalty | None = None
        self._signs = np.ones(p)
        self._key = b""
        self._uniform = False
        self._l1 = math.nan  # the one that `_l1_term` is for
        self._identity = np.eye(m if self._small else 0)
        # `_prepare` sets the rest.
        self._active = EMPTY
        self._gram = EMPTY
        self._l1_term = EMPTY
        self._system = EMPTY
        self._offset = EMPTY

    def solve(self, penalty: Penalty, v: Vector) -> Vector:
        if self._small and penalty.box is None:
            # Undamped Newton steps from the last solve's signs; the first is nearly always exact.
            for _ in range(4):
                if penalty is not self._penalty:
                    self._prepare(penalty)
                _, beta, failed = dposv(self._system, self._active.dot(v) - self._offset)
                if failed:
                    break
                d = beta.dot(self._B)
                x = penalty.minimiser(v - d)
                if (
                    not penalty.has_l1
                    or (signs := penalty.signs(x) if penalty.each_l1 else sign(x)).tobytes() == self._key
                ):
                    self._beta = beta
                    self.d = d
                    return x
                self._signs = signs
                self._penalty = None
        x, self._beta = solve_ridge(self._B, self._b, penalty, v, self._beta)
        self.d = self._B.T @ self._beta
        self._signs = penalty.piece(x)
        self._penalty = None
        return x

    def _prepare(self, penalty: Penalty) -> None:
        """While x keeps its signs σ, on the set J: (I + B_J B_Jᵀ/l2) β = B_J (v − l1·σ)/l2 − b."""
        if (key := self._signs.tobytes()) != self._key or type(penalty.l2) is np.ndarray or not self._uniform:
            # A single l2 is multiplied through, so that these last for as long as the signs do, whatever κ does.
            self._key = key
            self._uniform = type(penalty.l2) is not np.ndarray
            self._active = self._B * (np.abs(self._signs) if self._uniform else np.abs(self._signs) / penalty.l2)
            self._gram = self._active.dot(self._B.T)
            self._l1 = math.nan
        if penalty.each_l1 or penalty.l1 != self._l1:
            self._l1_term = self._active.dot(penalty.l1 * self._signs)
            self._l1 = math.nan if isinstance(penalty.l1, np.ndarray) else penalty.l1
        self._penalty = penalty
        unit = penalty.l2 if self._uniform else 1.0
        self._system = self._gram + unit * self._identity
        self._offset = self._l1_term + unit * self._b

    def linearise(self, x: Vector) -> None:
        self.restore([self._B @ x - self._b])

    def terms(self, candidate: Vector) -> Terms:
        miss = norm(self._B.dot(candidate) - self._b - self._beta)
        blur = ROUNDING * (self._B_size * norm(candidate) + self._b_size)
        return Terms(miss * miss / 2, blur * (miss + blur / 2), self._B_size * (norm(self._beta) + self._rest))

    def level(self, candidate: Vector) -> Level:
        return Level((norm(self._B @ candidate - self._b) ** 2 + self._rest**2) / 2, self._rest**2 / 2)

    def bracket(self, candidate: Vector, width: float) -> Bracket:
        column = dense(self._B[:, [-1]])[:, 0]
        bend = self._B.T @ column  # the last row of the Hessian
        slope = column.dot(self._B @ candidate - self._b)
        rise = width * bend[-1] - ROUNDING * norm(column) * (self._B_size * norm(candidate) + self._b_size + self._rest)
        return Bracket(slope - rise, slope + rise, norm(bend[:-1]) / bend[-1] if bend[-1] else 0.0)

    def lipschitz(self, metric: Vector | None = None) -> float:
        return squared_norm(self._B if metric is None else scale_columns(self._B, metric**-0.5))

    def state(self) -> list[Vector]:
        return [self._beta]

    def restore(self, state: list[Vector]) -> None:
        (self._beta,) = state
        self.d = self._B.T @ self._beta
