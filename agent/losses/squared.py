"""Least squares, the paper's loss."""

import math

import numpy as np

from agent.arrays import Vector
from agent.losses.base import PiecewiseLoss
from agent.losses.likelihood import Fit, Likelihood, Observed, Tallies


class Squared(PiecewiseLoss, Likelihood):
    """(u − y)²/2."""

    softness = 1.0
    is_quadratic = True
    is_residual = True
    concordance = 0.0
    separation = ""
    title = "Linear regression"
    has_dispersion = True

    def slopes(self, y: Vector) -> tuple[float, float]:
        return -np.inf, np.inf

    def derivative(self, u: Vector, y: Vector) -> Vector:
        return u - y

    def tallies(self, rows: Observed, has_intercept: bool) -> Tallies:
        level = float(rows.weights.dot(rows.y - rows.offset)) if has_intercept else 0.0
        saturated = float(np.log(rows.weights).sum()) / 2
        return super().tallies(rows, has_intercept)._replace(saturated=saturated, null_level=level)

    def null_excess(self, fit: Fit) -> float:
        return fit.tallies.null_excess - np.square(fit.tallies.null_level) / fit.weights / 2

    def minus_twice_log_likelihood(self, fit: Fit) -> float:
        return fit.rows * (np.log(2 * math.pi * fit.deviance / fit.rows) + 1) - 2 * fit.tallies.saturated + 2
