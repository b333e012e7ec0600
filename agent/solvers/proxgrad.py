"""Accelerated proximal gradient, with backtracking and a restart whenever momentum points uphill."""

import math

from agent.arrays import Vector
from agent.penalties import Penalty
from agent.solvers.rows import Rows

MAX_STEPS = 20_000


def minimise(rows: Rows, penalty: Penalty, v: Vector, x: Vector) -> Vector:
    """L is the loss's Lipschitz constant in the penalty's own norm."""
    A = rows.A
    At = rows.A.T
    L = 1.0
    ahead = x
    first = 0.0
    for _ in range(MAX_STEPS):
        u = A @ ahead
        alpha = rows.slope(u)
        pull = v - At @ alpha
        while True:
            new = penalty.scaled(1.0, L * penalty.l2).minimiser(pull + L * penalty.l2 * ahead)
            dx = new - ahead
            if not (size := penalty.length(dx)) > 4e-16 * penalty.length(new):
                return new
            du = A @ dx
            if not (rows.slope(u + du) - alpha).dot(du) > L * size * size:
                break
            L *= 2
        error = size * (L + 1)  # about the distance left to the minimiser
        first = first or size
        if not error > 1e-8 * first:
            return new
        root = math.sqrt(1 / (L + 1))
        ahead = new if (penalty.l2 * dx).dot(new - x) < 0 else new + (1 - root) / (1 + root) * (new - x)
        x = new
    return x
