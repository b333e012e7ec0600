"""Gamma regression with a log link, on amounts."""

import math

import numpy as np

from agent.arrays import Vector
from agent.losses.base import Link, SmoothLoss, Targets
from agent.losses.likelihood import LARGEST_TALLY, Fit, Likelihood, Observed, Tallies


class Gamma(SmoothLoss, Likelihood):
    """y·exp(−u) + u."""

    targets = Targets.AMOUNTS
    link = Link.LOG
    concordance = 1.0
    separation = ""
    title = "Gamma regression"
    ratio = "ratio of means"
    has_dispersion = True
    has_fixed_information = True

    def value(self, u: Vector, y: Vector) -> Vector:
        return y * np.exp(-u) + u

    def derivative(self, u: Vector, y: Vector) -> Vector:
        return 1 - y * np.exp(-u)

    def curvature(self, u: Vector, y: Vector) -> Vector:
        return y * np.exp(-u)

    def divergence(self, u: Vector, anchor: Vector, y: Vector) -> Vector:
        return y * np.exp(-np.minimum(u, anchor)) * (u - anchor) ** 2 / 2

    def least(self, y: Vector) -> Vector:
        return 1 + np.log(y)

    def guess(self, u: Vector, y: Vector) -> Vector:
        return np.log(y)

    def tallies(self, rows: Observed, has_intercept: bool) -> Tallies:
        y, weights, offset, _ = rows
        found = super().tallies(rows, has_intercept)._replace(saturated=-float(weights.dot(np.log(y))))
        if not has_intercept:
            return found
        excess = float(weights.dot(offset - np.log(y)))
        return found._replace(null_excess=excess, null_level=float(weights.dot(y * np.exp(-offset))))

    def null_excess(self, fit: Fit) -> float:
        return fit.tallies.null_excess + fit.weights * np.log(fit.tallies.null_level / fit.weights)

    def minus_twice_log_likelihood(self, fit: Fit) -> float:
        shape = np.divide(fit.weights, fit.deviance)
        each = shape * (np.log(shape) - 1) - math.lgamma(min(shape, LARGEST_TALLY)) - 0.5
        return 2 - 2 * (fit.weights * each + fit.tallies.saturated)
