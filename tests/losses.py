"""Losses of a user's own, which agents import by name."""

import time

import numpy as np
from scipy.special import expit

from agent.losses import PiecewiseLoss, SmoothLoss


class Quadratic(SmoothLoss):
    def value(self, u, y):
        return (u - y) ** 2 / 2

    def derivative(self, u, y):
        return u - y


class Sluggish(Quadratic):
    """An agent with exactly three rows takes 2 s over its first solve."""

    waited = False

    def curvature(self, u, y):
        if len(y) == 3 and not self.waited:
            self.waited = True
            time.sleep(2)
        return np.ones(len(u))


class Mistaken(Quadratic):
    def derivative(self, u, y):
        return 2 * (u - y)


class Explosive(Quadratic):
    def curvature(self, u, y):
        raise RuntimeError("boom")


class Counts(SmoothLoss):
    def value(self, u, y):
        return np.exp(u) - y * u

    def derivative(self, u, y):
        return np.exp(u) - y


class Quantile(PiecewiseLoss):
    def slopes(self, y):
        return -0.3, 0.7


class Hanging(Quadratic):
    """It passes the spot check, and then never returns."""

    def curvature(self, u, y):
        while True:
            time.sleep(0.01)


class Comatose(Quadratic):
    def derivative(self, u, y):
        time.sleep(3600)


class Hollow(Quadratic):
    """NaN at the one agent that has a target above 50."""

    def derivative(self, u, y):
        return np.where(y > 50, np.nan, u - y)


class SquaredSigmoid(SmoothLoss):
    """Convex only near the prediction that meets the target."""

    def value(self, u, y):
        return (expit(u) - y) ** 2

    def derivative(self, u, y):
        return 2 * (expit(u) - y) * expit(u) * expit(-u)


class Cauchy(SmoothLoss):
    """Convex only within 50 of the target, and tiny."""

    def value(self, u, y):
        return 1e-6 * np.log1p(((u - y) / 50) ** 2)

    def derivative(self, u, y):
        return 2e-6 * (u - y) / (2500 + (u - y) ** 2)


class Relative(SmoothLoss):
    """Concave for a target below 0."""

    def value(self, u, y):
        return (u - y) ** 2 / (2 * y)

    def derivative(self, u, y):
        return (u - y) / y


class Capped(Quadratic):
    """Its derivative is that of its value only within 4 of the target."""

    def value(self, u, y):
        return np.minimum(super().value(u, y), 8)


class CarelessEntropy(SmoothLoss):
    """Convex, but its formulas overflow and lose digits far out."""

    def value(self, u, y):
        p = np.exp(u) / (1 + np.exp(u))
        return -y * np.log(p + 1e-9) - (1 - y) * np.log(1 - p + 1e-9)

    def derivative(self, u, y):
        return np.exp(u) / (1 + np.exp(u)) - y
