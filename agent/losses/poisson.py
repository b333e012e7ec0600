"""Poisson regression, on counts."""

import numpy as np

from agent.arrays import Vector
from agent.losses.base import Link, SmoothLoss, Targets
from agent.losses.likelihood import Fit, Likelihood, Observed, Tallies, log_factorials, times_log


class Poisson(SmoothLoss, Likelihood):
    """exp(u) − y·u."""

    targets = Targets.COUNTS
    link = Link.LOG
    concordance = 1.0
    separation = "the counts of zero are separable, wholly or in part, by {columns}, so no finite fit is best"
    title = "Poisson regression"
    ratio = "rate ratio"
    counts_events = True

    def value(self, u: Vector, y: Vector) -> Vector:
        return np.exp(u) - y * u

    def derivative(self, u: Vector, y: Vector) -> Vector:
        return np.exp(u) - y

    def curvature(self, u: Vector, y: Vector) -> Vector:
        return np.exp(u)

    def divergence(self, u: Vector, anchor: Vector, y: Vector) -> Vector:
        return np.exp(np.maximum(u, anchor)) * (u - anchor) ** 2 / 2

    def usual_curvature(self, y: Vector) -> float:
        return max(1.0, float(y.mean())) if len(y) else 1.0

    def least(self, y: Vector) -> Vector:
        return y - times_log(y)

    def guess(self, u: Vector, y: Vector) -> Vector:
        return np.log(y + 0.1)

    def depth_in_tail(self, u: Vector) -> Vector:
        return -u

    def endless_descent(self, y: Vector) -> Vector:
        return np.where(y == 0, -1.0, 0.0)

    def tallies(self, rows: Observed, has_intercept: bool) -> Tallies:
        y, weights, offset, _ = rows
        saturated = -float(weights.dot(self.least(y) + log_factorials(y)))
        found = super().tallies(rows, has_intercept)._replace(saturated=saturated, events=float(weights.dot(y)))
        if not has_intercept:
            return found
        excess = float(weights.dot(times_log(y) - y * offset))
        return found._replace(null_excess=excess, null_level=float(weights.dot(np.exp(offset))))

    def null_excess(self, fit: Fit) -> float:
        events = fit.tallies.events
        return fit.tallies.null_excess - events * np.log(np.divide(events, fit.tallies.null_level))

    def may_be_overdispersed(self, fit: Fit) -> str:
        return "counts"
