"""A user's classes, with what published methods need."""

import numpy as np

from agent.losses import SmoothLoss
from agent.methods import Method
from agent.objectives import Objective
from launch import Gossip


class Signing(Method):
    def __init__(self, spec, local):
        super().__init__(spec, local)
        self.first_known = self.agent

    def visit(self, token):
        token.x = token.x.copy()
        token.x[self.agent] = self.first_known + self.local.rows / 100


class OwnAgent(Method):
    def visit(self, token):
        self.agent = "mine"
        token.x = token.x + (self.agent == "mine")


class Saga(Method):
    keeps_by_row = ("table",)

    def visit(self, token):
        row = self.rng.integers(self.rows)
        change = self.gradient(token.x, rows=row) - self.table[row]
        estimate = token.total + self.agents * self.rows * change
        token.x = self.f0.prox(token.x - self.step * estimate, self.step)
        self.table[row] += change
        self.share = self.share + change
        token.total += change


class Resizing(Saga):
    def visit(self, token):
        self.table = self.table[1:]


class Descent(Method):
    def visit(self, token):
        gradient = self.gradient(token.x)
        token.total += gradient - self.share
        self.share = gradient
        token.x = self.f0.prox(token.x - 0.02 * token.total, 0.02)


class GossipDescent(Gossip):
    def iterate(self):
        self.x = self.mix(self.x - 0.1 * self.gradients(self.x))


class Pull(Objective):
    def value(self, x):
        return (x - self.point) @ (x - self.point) / 2

    def prox(self, v, t):
        return (v + t * self.point) / (1 + t)


class SmoothPull(Pull):
    def gradient(self, x):
        return x - self.point


class Cauchy(SmoothLoss):
    convex = False

    def value(self, u, y):
        return np.log1p((u - y) ** 2) / 2

    def derivative(self, u, y):
        return (u - y) / (1 + (u - y) ** 2)


class Undeclared(Cauchy):
    convex = True
