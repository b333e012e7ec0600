"""The free intercepts that go with given coefficients, under multinomial loss."""

import numpy as np
from scipy.optimize import minimize, root

from agent.arrays import Vector
from agent.data.shard import Shard, pooled
from agent.problem.declared import Problem


def with_best_intercepts(coefficients: Vector, shards: list[Shard], problem: Problem) -> Vector:
    """The whole x."""
    rows = pooled(shards)
    design = problem.design(rows.A)
    loss = problem.load_loss()
    weights = rows.row_array("weights") / rows.total_weight

    def value(intercepts: Vector) -> float:
        return float(weights.dot(loss.value(design @ np.append(coefficients, intercepts), rows.y)))

    def slope(intercepts: Vector) -> Vector:
        slopes = weights * loss.derivative(design @ np.append(coefficients, intercepts), rows.y)
        return (design.T @ slopes)[len(coefficients) :]

    rough = minimize(value, np.zeros(problem.features - len(coefficients)), jac=slope).x
    return np.append(coefficients, root(slope, rough, tol=1e-14).x)  # values alone settle only half the digits
