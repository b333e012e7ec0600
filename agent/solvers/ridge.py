"""Semismooth Newton for min penalty(x) + |Bx − b|²/2 − <v, x>, on its dual variable β = Bx − b.

x(β) = penalty.minimiser(v − Bᵀβ) is piecewise linear, so a Newton step that stays on its piece is exact.
"""

import math

import numpy as np
from scipy.linalg.lapack import dposv

from agent.arrays import Matrix, Vector, dense, is_dense, norm, scale_columns
from agent.penalties import Penalty
from agent.solvers.line import line_minimum

MAX_STEPS = 200
# The largest systems to factorise; conjugate gradients beyond.
DENSE_LIMIT = 1500
SPARSE_LIMIT = 200


def solve_ridge(B: Matrix, b: Vector, penalty: Penalty, v: Vector, beta: Vector) -> tuple[Vector, Vector]:
    """Return (x, β), starting from the given β."""
    pull = v - B.T @ beta
    x = penalty.minimiser(pull)
    piece = penalty.piece(x)
    gradient = beta + b - B @ x
    least = math.inf
    for _ in range(MAX_STEPS):
        least = min(least, norm(gradient))
        if least == 0:
            break
        step = -solve_shifted(moving_columns(B, penalty, piece), gradient)
        push = B.T @ step
        x = penalty.minimiser(pull - push)
        if (penalty.piece(x) == piece).all():
            return x, beta + step
        t = 1.0
        gradient = beta + step + b - B @ x
        if norm(gradient) > least / 2:
            t = _damping(penalty, pull, push, step.dot(beta + b), step.dot(step))
            x = penalty.minimiser(pull - t * push)
            gradient = beta + t * step + b - B @ x
        beta = beta + t * step
        pull = pull - t * push
        piece = penalty.piece(x)
        if t * norm(step) <= 1e-15 * norm(beta):
            break
    return x, beta


def _damping(penalty: Penalty, pull: Vector, push: Vector, base: float, bend: float) -> float:
    return line_minimum(lambda t: base + t * bend - push.dot(penalty.minimiser(pull - t * push)))


def moving_columns(B: Matrix, penalty: Penalty, piece: Vector) -> Matrix:
    """The columns whose x moves with the slope, each over the root of its l2."""
    moving = np.flatnonzero(np.abs(piece) == 1)
    if isinstance(penalty.l2, np.ndarray):
        return scale_columns(B[:, moving], penalty.l2[moving] ** -0.5)
    return B[:, moving] / math.sqrt(penalty.l2)


def solve_shifted(B: Matrix, r: Vector) -> Vector:
    """(I + BBᵀ)⁻¹ r, worked in the smaller of B's two dimensions."""
    m, p = B.shape
    if min(m, p) == 0:
        return r
    if min(m, p) > (DENSE_LIMIT if is_dense(B) else SPARSE_LIMIT):
        from scipy.sparse.linalg import LinearOperator, cg

        Bt = B.T
        operator = LinearOperator((m, m), lambda z: z + B @ (Bt @ z), dtype=float)
        return cg(operator, r, rtol=1e-6, maxiter=1000)[0]
    if m <= p:
        return solve_definite(dense(B @ B.T), 1.0, r)
    return r - B @ solve_definite(dense(B.T @ B), 1.0, B.T @ r)


def solve_definite(gram: Vector, shift: Vector | float, r: Vector) -> Vector:
    """(gram + diag(shift))⁻¹ r. Overwrites the diagonal of `gram`."""
    gram.flat[:: len(r) + 1] += shift
    _, solution, failed = dposv(gram, r)
    return np.linalg.lstsq(gram, r)[0].astype(float) if failed and np.isfinite(gram).all() else solution
