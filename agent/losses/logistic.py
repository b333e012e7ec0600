"""Logistic regression, on two classes or on proportions."""

import math

import numpy as np

from agent.arrays import Vector
from agent.losses.base import Link, SmoothLoss
from agent.losses.likelihood import Fit, Likelihood, Observed, Tallies, log_factorials, times_log

_LARGEST_EXPONENT = 700


class Logistic(SmoothLoss, Likelihood):
    """log(1 + exp(−y·u)). A y between −1 and +1 stands for a proportion (1 + y)/2 of positives among a row's trials."""

    classifies = True
    max_curvature = 0.25
    takes_proportions = True
    link = Link.LOGIT
    concordance = 1.0
    separation = "the classes are separable, wholly or in part, by {columns}, so no finite fit is best"
    title = "Logistic regression"
    ratio = "odds ratio"
    counts_events = True

    def value(self, u: Vector, y: Vector) -> Vector:
        return np.logaddexp(0, -np.abs(u)) + (np.abs(u) - y * u) / 2

    def derivative(self, u: Vector, y: Vector) -> Vector:
        side = np.copysign(1.0, u)
        return (side - y) / 2 - side / (1 + np.exp(np.minimum(side * u, _LARGEST_EXPONENT)))

    def curvature(self, u: Vector, y: Vector) -> Vector:
        e = np.exp(-np.abs(u))
        return e / (1 + e) ** 2

    def divergence(self, u: Vector, anchor: Vector, y: Vector) -> Vector:
        # Taylor's theorem, with ℓ'' at its largest: the point of the segment nearest to zero.
        nearest = np.clip(0, np.minimum(u, anchor), np.maximum(u, anchor))
        return np.minimum(self.curvature(nearest, y) * (u - anchor) ** 2 / 2, np.abs(u - anchor))

    def least(self, y: Vector) -> Vector:
        return -times_log((1 + y) / 2) - times_log((1 - y) / 2)

    def guess(self, u: Vector, y: Vector) -> Vector:
        return np.log(2 + y) - np.log(2 - y)

    def depth_in_tail(self, u: Vector) -> Vector:
        return np.abs(u)

    def endless_descent(self, y: Vector) -> Vector:
        return np.trunc(y)

    def tallies(self, rows: Observed, has_intercept: bool) -> Tallies:
        """`null_level` counts the sites with an offset."""
        trials = rows.weights
        won = trials * (1 + rows.y) / 2
        lost = trials * (1 - rows.y) / 2
        mixed = np.abs(rows.y) < 1
        ways = log_factorials(trials[mixed]) - log_factorials(won[mixed]) - log_factorials(lost[mixed])
        saturated = float(ways.sum() - trials.dot(self.least(rows.y)))
        found = super().tallies(rows, has_intercept)
        return found._replace(saturated=saturated, events=float(won.sum()), null_level=float(rows.has_offset))

    def null_excess(self, fit: Fit) -> float:
        if fit.tallies.null_level:
            return math.nan
        shares = np.array([fit.tallies.events, fit.weights - fit.tallies.events]) / fit.weights
        return fit.tallies.null_excess - fit.weights * (math.log(2) + times_log(shares).sum())

    def may_be_overdispersed(self, fit: Fit) -> str:
        """With two classes alone, a perfect fit has a likelihood of 1."""
        return "proportions" if fit.tallies.saturated < 0 else ""
