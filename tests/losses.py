"""Losses of a user's own, which agents import by name."""

import time

import numpy as np

from agent.losses import SmoothLoss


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
