"""What a decision is: a cost, a use of the resources, and a best answer to their prices."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from agent.arrays import Vector

# Prices this high make a decision heed its use alone, and not its cost.
OVERWHELMING = 1e30


class Unbounded(Exception):
    """There is no best answer at those prices."""


class Choice(NamedTuple):
    u: np.ndarray
    cost: float
    use: Vector
    slack: float = 0.0  # how much better the very best answer may be

    def charged(self, prices: Vector) -> float:
        return self.cost + float(prices.dot(self.use))


class Decision(ABC):
    """Each agent builds one from its own arrays, as `Class(**arrays)`. By default they become attributes.

    The cost must be convex, the use affine, and the set of allowed decisions convex.
    """

    def __init__(self, **arrays: Any) -> None:
        vars(self).update(arrays)

    @abstractmethod
    def cost(self, u: np.ndarray) -> float:
        """Of a decision that is allowed."""

    @abstractmethod
    def use(self, u: np.ndarray) -> Vector:
        """How much of each resource it takes."""

    @abstractmethod
    def best(self, prices: Vector, slopes: Vector) -> np.ndarray:
        """The allowed u with the least cost(u) + Σ prices·r + Σ slopes·r²/2, where r is use(u).

        So each resource's price rises by its slope for each unit that is used. The slopes are all 0, or all above 0.
        """

    def _choice(self, prices: Vector, slopes: Vector) -> Choice:
        u = np.array(self.best(prices.copy(), slopes.copy()), float)
        if np.isinf(u).any():
            raise Unbounded
        return Choice(u, float(np.sum(self.cost(u.copy()))), np.atleast_1d(np.array(self.use(u.copy()), float)))
