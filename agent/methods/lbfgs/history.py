"""What an agent remembers of the points that were tried. It is never saved, and no certificate rests on it.

All of it is of the loss alone, so it outlives a change of penalty.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from agent.arrays import EMPTY, Vector, norm

PAIRS = 30
# Along a step, a parabola rises above its tangent by half of s·y. A loss that rises by under this share has met a
# wall near the end, as an exponential does, and the pair says nothing of the curvature at the start.
WALL = 0.1
VALUE_ROUNDING = 1e-13  # of all that was summed into a value
GRADIENT_ROUNDING = 1e-13  # of its length


class Point(NamedTuple):
    x: Vector
    gradient: Vector
    value: float
    magnitude: float  # of the numbers that are rounded in the value


class Pair(NamedTuple):
    s: Vector  # a step
    y: Vector  # and the change in the gradient along it


class History:
    def __init__(self) -> None:
        self.restart(0)

    def restart(self, members: int) -> None:
        self.members = members  # the agents that all of it was summed over
        self.diagonal = EMPTY
        self.base: Point | None = None  # the last point that was accepted
        self.pairs: deque[Pair] = deque(maxlen=PAIRS)
        self._last_x = EMPTY

    def add(self, point: Point, is_accepted: bool) -> None:
        """A point may be heard of twice."""
        base = self.base
        if base and not np.array_equal(point.x, self._last_x):
            pair = Pair(point.x - base.x, point.gradient - base.gradient)
            above_tangent = point.value - base.value - base.gradient.dot(pair.s) + _rounding(base, point)
            if self._is_measurable(pair.s, base) and (is_accepted or above_tangent >= WALL * pair.s.dot(pair.y)):
                self.pairs.append(pair)
        self._last_x = point.x
        if is_accepted or not base:
            self.base = point

    def _is_measurable(self, step: Vector, base: Point) -> bool:
        """Along a shorter step, the gradient changes only by its rounding. Such pairs can bring the model to a halt."""
        root = np.sqrt(np.where(self.diagonal > 0, self.diagonal, 1.0)) if len(self.diagonal) else 1.0
        return norm(step * root) > GRADIENT_ROUNDING * norm(base.gradient / root)


def loss_rise(base: Point, point: Point) -> float:
    """Near the solution the values differ only by rounding, and the trapezoid rule on the gradients does better."""
    by_values = point.value - base.value
    by_gradients = float((base.gradient + point.gradient).dot(point.x - base.x)) / 2
    return by_gradients if abs(by_values - by_gradients) <= _rounding(base, point) else by_values


def _rounding(base: Point, point: Point) -> float:
    return VALUE_ROUNDING * (base.magnitude + point.magnitude)
