"""Proximal Newton: minimise a quadratic model of the loss exactly, by semismooth Newton, and repeat."""

import numpy as np

from agent.arrays import Vector
from agent.penalties import Penalty
from agent.solvers.line import line_minimum
from agent.solvers.ridge import solve_ridge
from agent.solvers.rows import Rows

MAX_STEPS = 100


def minimise(rows: Rows, penalty: Penalty, v: Vector, x: Vector) -> Vector:
    A = rows.A
    u = A @ x
    alpha = rows.slope(u)
    first = 0.0
    for _ in range(MAX_STEPS):
        bend = rows.curvature(u)
        B = rows.root(bend)
        new, _ = solve_ridge(B, B @ x, penalty, v - A.T @ alpha, np.zeros(B.shape[0]))
        dx = new - x
        du = A @ dx
        size = penalty.length(dx)
        first = first or size
        after = rows.slope(u + du)
        # Where the model's slope is the true one, the step has solved the problem.
        surprise = penalty.dual_length(A.T @ (after - alpha - rows.bent(bend, du)))
        if min(size, surprise) <= max(1e-10 * first, 1e-14 * penalty.length(new)):
            return new
        if not surprise <= size / 2:  # NaN too: the step may have made the loss overflow
            t = _damping(rows, penalty, v, x, dx, u, du)
            if t * size <= 1e-15 * penalty.length(x):
                break
            if t < 1:
                new = penalty.project(x + t * dx)
                du = t * du
                after = rows.slope(u + du)
        x = new
        u = u + du
        alpha = after
    return x


def _damping(rows: Rows, penalty: Penalty, v: Vector, x: Vector, dx: Vector, u: Vector, du: Vector) -> float:
    def slope(t: float) -> float:
        at = x + t * dx
        # At a zero of x, take the side that lies within the segment.
        sign = np.where(at == 0, np.sign(dx if t == 0 else -dx), np.sign(at))
        return float(rows.slope(u + t * du).dot(du) + (penalty.l1 * sign + penalty.l2 * at - v).dot(dx))

    return line_minimum(slope)
