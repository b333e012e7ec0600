"""scipy.optimize's L-BFGS-B, on the split x = x⁺ − x⁻ that turns the l1 term into bounds."""

import numpy as np

from agent.arrays import Vector
from agent.penalties import Penalty
from agent.solvers.rows import Rows


def minimise(rows: Rows, penalty: Penalty, v: Vector, x: Vector) -> Vector:
    # L-BFGS-B compares values, which settles only half the digits. So measure from the start of
    # each pass, and let the second pass find the other half.
    for _ in range(2):
        x = _improve(rows, penalty, v, x)
    return x


def _improve(rows: Rows, penalty: Penalty, v: Vector, x: Vector) -> Vector:
    from scipy.optimize import Bounds, minimize

    A = rows.A
    p = len(x)
    u = A @ x
    alpha = rows.slope(u)
    value = rows.value(u)
    reach = penalty.length(penalty.minimiser(v - A.T @ alpha) - x)  # at least the distance to the minimiser
    if not reach > 1e-15 * penalty.length(x):
        return x
    unit = np.full(p, reach) / np.sqrt(penalty.l2)
    scale = reach * reach
    pull = penalty.l2 * x - v
    units = np.tile(unit, 2)

    def change(z: Vector) -> tuple[float, Vector]:
        dx = unit * (z[:p] - z[p:])
        du = A @ dx
        after = rows.slope(u + du)
        loss = rows.value(u + du) - value
        trapezium = (alpha + after).dot(du) / 2
        if abs(trapezium - loss) <= 1e-13 * abs(value):
            loss = trapezium  # the same number, without the cancellation
        total = loss + dx.dot(pull + penalty.l2 / 2 * dx) + (penalty.l1 * unit).dot(z[:p] + z[p:])
        gradient = A.T @ after + pull + penalty.l2 * dx
        return total / scale, np.concatenate([penalty.l1 + gradient, penalty.l1 - gradient]) * (units / scale)

    lower, upper = penalty.box or (np.full(p, -np.inf), np.full(p, np.inf))
    start, low, high = (np.maximum(np.concatenate(pair), 0) for pair in ((x, -x), (lower, -upper), (upper, -lower)))
    bounds = Bounds((low - start) / units, (high - start) / units)
    options = {"ftol": 0.0, "gtol": 1e-7, "maxiter": 2000}
    z = minimize(change, np.zeros(2 * p), jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    parts = np.where(z <= bounds.lb, low, start + units * z)
    return penalty.project(parts[:p] - parts[p:])
