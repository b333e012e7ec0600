"""Users' streams, good and bad."""

import numpy as np
from scipy import sparse

from agent.streams import Stream


class Jumping(Stream):
    """New rows, and another number of them, until t = 0.02. Then they stay."""

    def rows(self, agent, t):
        step = min(round(t / 0.005), 4)
        rng = np.random.default_rng([agent, step])
        A = rng.normal(size=(4 + (agent + step) % 3, 5))
        return A, A @ np.cos(step + np.arange(5.0)) + rng.normal(size=len(A))


class Classes(Jumping):
    def rows(self, agent, t):
        A, y = super().rows(agent, t)
        return sparse.csr_array(A), y > 0


class Counts(Jumping):
    """The counts grow so suddenly that a whole Newton step overshoots by far."""

    def rows(self, agent, t):
        A, y = super().rows(agent, t)
        return np.abs(A), np.ceil(np.abs(y)) * (300 if t > 0.012 else 1)


class Unseeded(Stream):
    def rows(self, agent, t):
        return np.random.default_rng().normal(size=(3, 2)), np.ones(3)


class Widening(Stream):
    def rows(self, agent, t):
        return np.ones((3, 2 if t == 0 else 3)), np.ones(3)


class Failing(Stream):
    def rows(self, agent, t):
        return np.eye(2), np.ones(2) * (1 / 0 if t else 1)
