"""The step d that minimises <g, d> + |R·d|²/2 + l1·|x + d|₁ within the bounds, for a triangular R of full rank."""

import numpy as np
from scipy.linalg import solve_triangular

from agent.arrays import Vector
from agent.penalties import Penalty


def model_step(R: Vector, g: Vector, f0: Penalty, x: Vector) -> tuple[Vector, Vector]:
    """(x + d, the least subgradient of the model there). f0's l2 is taken to be in R and g.

    Each pass is a Newton step on the entries that are free to move, cut back to the linear pieces that they lie on.
    """
    l1 = np.broadcast_to(f0.l1, len(x))
    lower, upper = f0.box or (np.full(len(x), -np.inf), np.full(len(x), np.inf))
    z = x.copy()
    solved = False
    for _ in range(100 + 5 * len(x)):
        slope = g + R.T @ (R @ (z - x))
        up = np.where(z < upper, slope + np.where(z < 0, -l1, l1), np.inf)  # the model's slope upwards
        down = np.where(z > lower, slope + np.where(z > 0, l1, -l1), -np.inf)
        least = np.where(up < 0, up, np.where(down > 0, down, 0.0))
        inside = (lower < z) & (z < upper) & ((z != 0) | (l1 == 0))
        if solved and not least[~inside].any():
            break
        free = inside | (least != 0)
        while (outward := ~inside & ((step := _newton_step(R, least, free)) * least > 0)).any():
            free &= ~outward
        side = np.where(z != 0, np.sign(z), -np.sign(least)) * (l1 > 0)
        low = np.where(side > 0, np.maximum(lower, 0), lower)
        high = np.where(side < 0, np.minimum(upper, 0), upper)
        new = _along(R, least, z, step, low, high)
        stuck = solved and not (new != z)[~inside].any()
        solved = bool((new == z + step).all())
        if stuck:
            break
        z = new
    else:
        least = np.full(len(x), np.inf)
    return z, least


def _newton_step(R: Vector, slope: Vector, free: np.ndarray) -> Vector:
    step = np.zeros(len(slope))
    if free.any():
        root = R if free.all() else np.linalg.qr(R[:, free], mode="r")
        half = solve_triangular(root, slope[free], trans="T", check_finite=False)
        step[free] = -solve_triangular(root, half, check_finite=False)
    return step


def _along(R: Vector, slope: Vector, z: Vector, step: Vector, low: Vector, high: Vector) -> Vector:
    """The whole step if it fits. Else a projected part of it that lowers the model, or as far as the first edge."""
    edge = np.where(step > 0, high, low)
    room = np.divide(edge - z, step, out=np.full(len(z), np.inf), where=step != 0)
    if (first := room.min()) >= 1:
        return np.clip(z + step, low, high)
    for t in (t for t in 0.5 ** np.arange(8) if t > first):
        move = (new := np.clip(z + t * step, low, high)) - z
        if slope.dot(move) + np.square(R @ move).sum() / 2 < (first - first * first / 2) * slope.dot(step):
            return new
    return np.where(room <= first, edge, np.clip(z + first * step, low, high))
