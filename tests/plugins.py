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


class ThereAndBack(Walk):
    """Along path8, lingering on each pair."""

    there = [agent for first in range(0, 8, 2) for agent in [first, first + 1] * 4][:-1]
    tour = there + [7 - agent for agent in there]

    def row(self, here):
        return {self.tour[here.hop % len(self.tour)]: 1.0}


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


class Repellent(Walk):
    counts = True

    def row(self, here):
        pull = {j: (1 + here.visits[j]) ** -2.0 for j in here.neighbours}
        return {j: share / sum(pull.values()) for j, share in pull.items()}


class Recalling(Clockwise):
    remembers = counts = True

    def row(self, here):
        assert sum(here.visits) == here.hop == here.last_visits[here.agent] and len(here.last_visits) == len(
            here.visits
        )
        return super().row(here)


class Hoarding(Clockwise):
    seen = []  # noqa: RUF012

    def row(self, here):
        self.seen.append(here.hop)
        return super().row(here)


class Counting(Clockwise):
    """Written before `counts` and `visits` meant anything."""

    def __init__(self):
        self.counts = {}

    def row(self, here):
        _, _, _, hop, _ = here
        assert hop not in self.counts, "the row was asked for twice"
        self.counts[hop] = 1
        return super().row(here)


class Minibatch(Method):
    parameter, batch = "step", 2

    def visit(self, token):
        noise = 1e-3 * self.rng.normal(size=len(token.x))
        token.x = self.f0.prox(
            token.x - self.step * self.gradient(token.x, batch=self.batch) + noise, self.step / self.agents
        )


class Greedy(Minibatch):
    batch = 1000


class Namesake(Descent):
    """Written before `rng` and `rows` meant anything."""

    def __init__(self, *given):
        super().__init__(*given)
        self.rng = self.rows = "mine"

    def visit(self, token):
        assert self.rng == self.rows == "mine"
        super().visit(token)


class Shifting(Method):
    by = 1.0
    times = 1

    def visit(self, token):
        for _ in range(self.times):
            token.x = token.x + self.by * self.step


class Lingering(Walk):
    stay = 0.5

    def row(self, here):
        return dict.fromkeys(here.neighbours, (1 - self.stay) / len(here.neighbours))
