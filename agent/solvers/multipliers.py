"""Rows with a kink (hinge, absolute, constraints), where the subgradient must be solved for too."""

from collections.abc import Callable

import numpy as np

from agent.arrays import ROUNDING, Vector, dense, norm
from agent.penalties import Penalty
from agent.solvers.ridge import moving_columns, solve_definite
from agent.solvers.rows import Rows

Minimiser = Callable[[Rows, Penalty, Vector, Vector], Vector]

MAX_UPDATES = 25
MAX_FREE = 400  # the largest active set to factorise


def solve_kinked(
    minimise: Minimiser, rows: Rows, penalty: Penalty, v: Vector, x: Vector, alpha: Vector
) -> tuple[Vector, Vector]:
    """The method of multipliers, cut short as soon as an active-set step is exact. Returns (x, α)."""
    lengths = rows.dual_lengths(penalty)
    lengths = np.where(lengths > 0, lengths, lengths.max() or 1.0)[rows.split :]
    strength = 10.0
    previous = np.inf
    for _ in range(MAX_UPDATES):
        if not rows.split and (exact := _active_set(rows, penalty, v, alpha)):
            return exact
        centre = alpha[rows.split :]
        rows.soften(centre, strength / lengths**2)
        x = minimise(rows, penalty, v, x)
        alpha = rows.slope(rows.A @ x)
        # How far the rows still are from their kinks, as a distance in x.
        residual = norm((alpha[rows.split :] - centre) * lengths * rows.kinks) / strength
        if residual <= 1e-14 * penalty.length(x):
            break
        if residual > previous / 20:
            strength = min(10 * strength, 1e7)
        previous = residual
    return x, alpha


def _active_set(rows: Rows, penalty: Penalty, v: Vector, alpha: Vector) -> tuple[Vector, Vector] | None:
    """Newton steps on the dual over the rows that are off their bounds; None unless they reach the optimum."""
    A = rows.A
    lengths = rows.dual_lengths(penalty)
    for attempt in range(5):
        d = A.T @ alpha
        x = penalty.minimiser(v - d)
        r = A @ x - rows.target - rows.softness * alpha
        blur = ROUNDING * (lengths * (penalty.length(x) + penalty.dual_length(d)) + np.abs(rows.target))
        wrong = ((r > blur) & (alpha < rows.high)) | ((r < -blur) & (alpha > rows.low))
        free = np.flatnonzero(wrong | ((rows.low < alpha) & (alpha < rows.high)))
        if not wrong.any() and (attempt or not len(free)):
            return x, alpha
        if len(free) > MAX_FREE or rows.kinks[free].sum() > len(x) + 8:
            break
        B = moving_columns(A[free], penalty, penalty.piece(x))
        shift = rows.softness[free] + 1e-13 * lengths[free] ** 2 + 1e-100
        alpha = alpha.copy()
        alpha[free] += solve_definite(dense(B @ B.T), shift, r[free])
        alpha = rows.clip(alpha)
        if not norm(alpha) < 1e100:
            break
    return None
