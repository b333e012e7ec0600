"""Losses ℓ(u, y) of a prediction u = <a, x> and a target y. Every method works on whole arrays.

To add one, subclass `SmoothLoss` or `PiecewiseLoss`. A class in `LOSSES` is known by its short
name, and any other as "module:Class".
"""

from abc import ABC, abstractmethod

import numpy as np

from agent.arrays import Vector
from agent.errors import InputError

__all__ = ["Loss", "PiecewiseLoss", "SmoothLoss"]


class Loss(ABC):
    """A convex function of u."""

    classifies = False  # whether y holds two classes, which arrive as −1 and +1
    max_curvature = 1.0  # a bound on ℓ'', or else its usual size; it only sets starting step sizes

    @abstractmethod
    def value(self, u: Vector, y: Vector) -> Vector:
        """ℓ(u, y)."""

    @abstractmethod
    def derivative(self, u: Vector, y: Vector) -> Vector:
        """∂ℓ/∂u, or a subgradient."""


class SmoothLoss(Loss):
    """A differentiable loss. `value` and `derivative` are all that a certified run needs."""

    # For the method newton: an M with |ℓ'''| ≤ M·ℓ'' everywhere. Its certificate then rests on M and on `curvature`.
    concordance: float | None = None

    def curvature(self, u: Vector, y: Vector) -> Vector:
        """∂²ℓ/∂u², by central differences unless overridden. But for newton, it affects speed alone."""
        h = 1e-6 * (1 + np.abs(u))
        return (self.derivative(u + h, y) - self.derivative(u - h, y)) / (2 * h)

    def divergence(self, u: Vector, anchor: Vector, y: Vector) -> Vector:
        """An upper bound on ℓ(u) − ℓ(anchor) − ℓ'(anchor)·(u − anchor) that does not cancel."""
        return np.abs((self.derivative(u, y) - self.derivative(anchor, y)) * (u - anchor))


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


class Squared(PiecewiseLoss):
    """(u − y)²/2."""

    softness = 1.0

    def slopes(self, y: Vector) -> tuple[float, float]:
        return -np.inf, np.inf

    def derivative(self, u: Vector, y: Vector) -> Vector:
        return u - y


class Huber(PiecewiseLoss):
    """r²/2 where |r| ≤ δ, else δ·(|r| − δ/2), with r = u − y."""

    softness = 1.0

    def __init__(self, delta: float = 1.0) -> None:
        self.delta = delta

    def slopes(self, y: Vector) -> tuple[float, float]:
        return -self.delta, self.delta


class Absolute(PiecewiseLoss):
    """|u − y|."""

    def slopes(self, y: Vector) -> tuple[float, float]:
        return -1.0, 1.0


class Hinge(PiecewiseLoss):
    """max(0, 1 − y·u)."""

    classifies = True

    def slopes(self, y: Vector) -> tuple[Vector, Vector]:
        return np.minimum(-y, 0), np.maximum(-y, 0)


class Logistic(SmoothLoss):
    """log(1 + exp(−y·u)). A y between −1 and +1 stands for a proportion (1 + y)/2 of positives among a row's trials."""

    classifies = True
    max_curvature, concordance = 0.25, 1.0

    def value(self, u: Vector, y: Vector) -> Vector:
        return np.logaddexp(0, -np.abs(u)) + (np.abs(u) - y * u) / 2

    def derivative(self, u: Vector, y: Vector) -> Vector:
        side = np.copysign(1.0, u)
        return (side - y) / 2 - side / (1 + np.exp(np.minimum(side * u, 700)))

    def curvature(self, u: Vector, y: Vector) -> Vector:
        e = np.exp(-np.abs(u))
        return e / (1 + e) ** 2

    def divergence(self, u: Vector, anchor: Vector, y: Vector) -> Vector:
        # Taylor's theorem, with ℓ'' at its largest: the point of the segment nearest to zero.
        nearest = np.clip(0, np.minimum(u, anchor), np.maximum(u, anchor))
        return np.minimum(self.curvature(nearest, y) * (u - anchor) ** 2 / 2, np.abs(u - anchor))


class Poisson(SmoothLoss):
    """exp(u) − y·u, for counts y."""

    concordance = 1.0

    def value(self, u: Vector, y: Vector) -> Vector:
        return np.exp(u) - y * u

    def derivative(self, u: Vector, y: Vector) -> Vector:
        return np.exp(u) - y

    def curvature(self, u: Vector, y: Vector) -> Vector:
        return np.exp(u)

    def divergence(self, u: Vector, anchor: Vector, y: Vector) -> Vector:
        return np.exp(np.maximum(u, anchor)) * (u - anchor) ** 2 / 2


class Gamma(SmoothLoss):
    """y·exp(−u) + u, for amounts y above 0."""

    concordance = 1.0

    def value(self, u: Vector, y: Vector) -> Vector:
        return y * np.exp(-u) + u

    def derivative(self, u: Vector, y: Vector) -> Vector:
        return 1 - y * np.exp(-u)

    def curvature(self, u: Vector, y: Vector) -> Vector:
        return y * np.exp(-u)

    def divergence(self, u: Vector, anchor: Vector, y: Vector) -> Vector:
        return y * np.exp(-np.minimum(u, anchor)) * (u - anchor) ** 2 / 2


class Cox(Loss):
    """Minus the log of the partial likelihood, with y = +1 for an event. It ties a site's rows together."""

    classifies = True

    def value(self, u: Vector, y: Vector) -> Vector:
        raise InputError("cox loss has no value for one row alone, so only --method newton takes it")

    def derivative(self, u: Vector, y: Vector) -> Vector:
        return self.value(u, y)


LOSSES: dict[str, type[Loss]] = {
    "squared": Squared,
    "logistic": Logistic,
    "poisson": Poisson,
    "gamma": Gamma,
    "cox": Cox,
    "hinge": Hinge,
    "huber": Huber,
    "absolute": Absolute,
}


def has_kink(loss: Loss) -> bool:
    return isinstance(loss, PiecewiseLoss) and not loss.softness


def usual_curvature(loss: Loss, y: Vector) -> float:
    return max(1.0, float(y.mean())) if isinstance(loss, Poisson) and len(y) else loss.max_curvature


def depends_on_residual(loss: Loss) -> bool:
    """Whether it is known to be a function of u − y."""
    return type(loss) in (Squared, Huber, Absolute)


def times_log(y: Vector) -> Vector:
    """y·log y, which is 0 at 0."""
    return y * np.log(np.where(y > 0, y, 1.0))


def least_values(loss: Loss, y: Vector) -> Vector:
    """The loss's least value in each row, by bisection on its slope; −∞ if some row has none."""
    if isinstance(loss, PiecewiseLoss) or not len(y):
        return np.zeros(len(y))
    if isinstance(loss, Logistic):
        return -times_log((1 + y) / 2) - times_log((1 - y) / 2)
    if isinstance(loss, Poisson):
        return y - times_log(y)
    if isinstance(loss, Gamma):
        return 1 + np.log(y)
    low, high = -np.ones(len(y)), np.ones(len(y))
    start = np.abs(loss.derivative(0 * y, y)).max()
    for side, end in ((-1, low), (1, high)):
        for _ in range(180):
            if not (falls := -side * loss.derivative(end, y) > 1e-14 * start).any():
                break
            end[falls] *= 2
        else:
            return np.full(len(y), -np.inf)
    for _ in range(60):
        rises = loss.derivative(middle := (low + high) / 2, y) > 0
        low, high = np.where(rises, low, middle), np.where(rises, middle, high)
    return loss.value(low, y)
