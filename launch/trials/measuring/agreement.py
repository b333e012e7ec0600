"""How far a trial's agents are from one another. Distances are relative to |x*|, as the error is."""

from typing import NamedTuple

import numpy as np

from agent.arrays import Vector, norm

NEAR = 0.02  # a consensus error below this is small in itself
NEAR_GOALS = 2  # and so is one below this many times the goal
TELLING_SHARE = 0.25  # of the error, or of the mean's own size; a smaller consensus error hides little
HIDDEN_FACTOR = 1000  # one that is this many times the error and the goal is far, however small


class Agreement(NamedTuple):
    worst: float  # max_i |x_i − x*|
    consensus: float  # the root mean square of |x_i − x̄|
    size: float  # |x̄|

    @classmethod
    def of(cls, each: Vector, solution: Vector) -> "Agreement":
        """`each` has a row for each agent. A free intercept is left out, as it is of the error."""
        each = each[:, : len(solution)]
        unit = norm(solution) or 1.0
        mean = each.mean(axis=0)
        worst = float(np.linalg.norm(each - solution, axis=1).max())
        consensus = float(np.linalg.norm(each - mean) / np.sqrt(len(each)))
        return cls(worst / unit, consensus / unit, norm(mean) / unit)

    def is_far(self, error: float, goal: float) -> bool:
        """Whether the `error` of one x says too little about the agents' own."""
        if self.consensus > HIDDEN_FACTOR * max(error, goal, np.finfo(float).eps ** 0.5):
            return True
        return self.consensus > max(NEAR, NEAR_GOALS * goal, TELLING_SHARE * min(error, self.size))
