"""What a loss can declare. Each default is right for any convex loss, so it is what a user's own gets."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum, auto
from typing import ClassVar

import numpy as np

from agent.arrays import Vector

_MOST_DOUBLINGS = 180  # of the interval in which `least` looks for a minimum
_BISECTIONS = 60
_FLAT = 1e-14  # of the slope at 0


class Link(Enum):
    """From a prediction u to the fitted mean."""

    IDENTITY = auto()
    LOG = auto()
    LOGIT = auto()


class Targets(Enum):
    """What y may hold, unless the loss `classifies`."""

    NUMBERS = auto()
    COUNTS = auto()  # 0 or more
    AMOUNTS = auto()  # above 0


class Loss(ABC):
    """A function of u."""

    # A user's class may set these three.
    convex = True  # if not, nothing can be certified, and there is no solution to measure an error from
    classifies = False  # whether y holds two classes, which arrive as −1 and +1
    max_curvature = 1.0  # a bound on ℓ'', or else its usual size; it only sets starting step sizes

    # Its data.
    targets = Targets.NUMBERS
    takes_proportions = False  # whether a y between the two classes is a share of positives among a row's trials
    # Whether y is the place of one of several classes, from 0. A row then has a prediction for each: see `Layout`.
    has_many_classes: ClassVar[bool] = False
    options: ClassVar[tuple[str, ...]] = ()  # the settings that it is built from, in order
    link: ClassVar[Link] = Link.IDENTITY
    # Whether it compares a site's rows in the order of a column of times, with y = +1 for an event. It then has no
    # value for one row alone, and no intercept, and it depends on which site has which row.
    is_survival: ClassVar[bool] = False

    # Its shape.
    is_quadratic: ClassVar[bool] = False  # whether it is (u − y)²/2
    is_residual: ClassVar[bool] = False  # whether it is a function of u − y, so that the target may be centred
    has_kink = False
    concordance: float | None = None  # an M with |ℓ'''| ≤ M·ℓ'' everywhere, on which Newton's certificate rests
    # What a step has done if the loss falls along it for ever; empty if no step can. "{columns}" stands for those that
    # do it.
    separation: ClassVar[str] = "the loss falls for ever along {columns}, so no finite fit is best"
    # How a few rows come to have nearly all the curvature, and the remedy.
    few_curved: ClassVar[str] = "as when the columns separate the classes; give --l2 above 0, or fit fewer columns"

    @abstractmethod
    def value(self, u: Vector, y: Vector) -> Vector:
        """ℓ(u, y)."""

    @abstractmethod
    def derivative(self, u: Vector, y: Vector) -> Vector:
        """∂ℓ/∂u, or a subgradient."""

    def usual_curvature(self, y: Vector) -> float:
        return self.max_curvature

    def least(self, y: Vector) -> Vector:
        """The least value in each row, by bisection on the slope; −∞ if some row has none."""
        low = -np.ones(len(y))
        high = np.ones(len(y))
        flat = _FLAT * np.abs(self.derivative(0 * y, y)).max(initial=0.0)
        is_below = _widen(low, lambda: self.derivative(low, y) > flat)
        is_above = _widen(high, lambda: self.derivative(high, y) < -flat)
        if not (is_below and is_above):
            return np.full(len(y), -np.inf)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            rises = self.derivative(middle, y) > 0
            low = np.where(rises, low, middle)
            high = np.where(rises, middle, high)
        return self.value(low, y)


class SmoothLoss(Loss):
    """A differentiable loss. `value` and `derivative` are all that a certified run needs."""

    def curvature(self, u: Vector, y: Vector) -> Vector:
        """∂²ℓ/∂u², by central differences unless overridden. But for newton, it affects speed alone."""
        h = 1e-6 * (1 + np.abs(u))
        return (self.derivative(u + h, y) - self.derivative(u - h, y)) / (2 * h)

    def divergence(self, u: Vector, anchor: Vector, y: Vector) -> Vector:
        """An upper bound on ℓ(u) − ℓ(anchor) − ℓ'(anchor)·(u − anchor) that does not cancel."""
        return np.abs((self.derivative(u, y) - self.derivative(anchor, y)) * (u - anchor))

    # The rest help Newton's method.

    def guess(self, u: Vector, y: Vector) -> Vector:
        """A prediction that suits each target, to start from in place of u."""
        return u

    def depth_in_tail(self, u: Vector) -> Vector:
        """How far u lies out on a side where the curvature dies away like exp(−|u|); at most 0 elsewhere."""
        return np.zeros(len(u))

    def endless_descent(self, y: Vector) -> Vector:
        """For each row, the sign of the way in which its loss falls for ever; 0 if it has a minimum."""
        return np.zeros(len(y))


class PiecewiseLoss(Loss):
    """ℓ(u, y) = max of a·(u − y) − softness·a²/2 over the slopes a in [low, high]."""

    softness = 0.0  # 0 leaves a kink at u = y

    @abstractmethod
    def slopes(self, y: Vector) -> tuple[Vector | float, Vector | float]:
        """(low, high), with low ≤ 0 ≤ high."""

    def derivative(self, u: Vector, y: Vector) -> Vector:
        low, high = self.slopes(y)
        if self.softness:
            return np.minimum(np.maximum((u - y) / self.softness, low), high)
        return np.where(u > y, high, np.where(u < y, low, 0.0))

    def value(self, u: Vector, y: Vector) -> Vector:
        a = self.derivative(u, y)
        return a * (u - y - self.softness * a / 2)

    def least(self, y: Vector) -> Vector:
        return np.zeros(len(y))


def _widen(ends: Vector, still_falls: Callable[[], np.ndarray]) -> bool:
    """Double each end until the loss no longer falls beyond it. Return whether that has happened."""
    for _ in range(_MOST_DOUBLINGS):
        falls = still_falls()
        if not falls.any():
            return True
        ends[falls] *= 2
    return False
