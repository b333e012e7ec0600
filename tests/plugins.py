"""Methods and walks of a user's own, good and bad."""

import os

from agent.methods import Method
from agent.walks import Walk


class Aggregated(Method):
    parameter = "step"
    keeps = ("visits",)

    def visit(self, token):
        gradient, t = self.gradient(token.x), self.step / self.agents
        token.total += gradient - self.share
        self.share, self.visits = gradient, self.visits + 1
        token.x = self.f0.prox(token.x - t * token.total, t)


class Descent(Method):
    parameter = "step"

    def visit(self, token):
        token.x -= self.step * self.gradient(token.x)


class Clockwise(Walk):
    def row(self, here):
        return {min(here.neighbours, key=lambda j: (j - here.agent) % 1000): 1.0}


class Lazy(Walk):
    def row(self, here):
        return {}


class Idle(Method):
    pass


class Clumsy(Method):
    def visit(self, token):
        self.share = 0.0


class Raising(Method):
    def visit(self, token):
        raise KeyError("oops")


class Leaping(Walk):
    def row(self, here):
        return {(here.agent + 2) % 4: 1.0}


class Eager(Walk):
    def row(self, here):
        return dict.fromkeys(here.neighbours, 0.9)


class Exploding(Method):
    def visit(self, token):
        token.x = 1e30 * (token.x + 1)


class Dying(Method):
    def visit(self, token):
        os._exit(1)
