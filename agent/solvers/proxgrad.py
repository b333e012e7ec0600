"""Accelerated proximal gradient, with backtracking and a restart whenever momentum points uphill."""

import math

from agent.arrays import Vector, norm
from agent.penalty import Penalty
from agent.solvers.rows import Rows

MAX_STEPS = 20_000


def minimise(rows: Rows, penalty: Penalty, v: Vector, x: Vector) -> Vector:
    A, At, mu = rows.A, rows.A.T, penalty.l2
    L, ahead, first = mu, x, 0.0
    for _ in range(MAX_STEPS):
        u = A @ ahead
        alpha = rows.slope(u)
        pull = v - At @ alpha
        while True:
            new = penalty.scaled(1.0, L).minimiser(pull + L * ahead)
            dx = new - ahead
            if (size := norm(dx)) <= 4e-16 * norm(new):
                return new
            du = A @ dx
            if not (rows.slope(u + du) - alpha).dot(du) > L * size * size:
                break
            L *= 2
        error = size * (L + mu) / mu  # about the distance left to the minimiser
        first = first or size
        if not error > 1e-8 * first:
            return new
        root = math.sqrt(mu / (L + mu))
        ahead = new if dx.dot(new - x) < 0 else new + (1 - root) / (1 + root) * (new - x)
        x = new
    return x
