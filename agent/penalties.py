"""The regulariser f0, which every agent knows. To add a term of your own, subclass `Regulariser`."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy import asarray, maximum, minimum  # looking these up in numpy would slow each visit

from agent.arrays import Vector

__all__ = ["Regulariser"]

Weights = float | Vector  # one for all entries of x, or one for each


class Regulariser(ABC):
    """A convex function of the coefficients that is added to f0. Each agent builds one, with no arguments."""

    @abstractmethod
    def value(self, x: Vector) -> float:
        """h(x), which is infinite where x breaks a constraint."""

    @abstractmethod
    def prox(self, v: Vector, t: float) -> Vector:
        """The minimiser of t·h(x) + |x − v|²/2."""


class Penalty:
    """f0(x) = Σ l1·|x_k| + (l2/2)·x_k², and +∞ outside `box` = (lower, upper) if there is one.

    Solvers need every l2 above 0. `value`, `subgradient` and `gap` do not.
    """

    __slots__ = ("_operands", "box", "each_l1", "has_l1", "l1", "l2")

    def __init__(self, l1: Weights, l2: Weights, box: tuple[Vector, Vector] | None = None) -> None:
        self.l1 = l1
        self.l2 = l2
        self.box = box
        self.each_l1 = type(l1) is np.ndarray
        self.has_l1 = self.each_l1 or l1 > 0
        # For `minimiser`, which every visit calls. Converting floats would take numpy half of its time.
        self._operands = asarray(-l1), asarray(l1), asarray(l2)

    def scaled(self, k: Weights, kappa: Weights = 0.0) -> "Penalty":
        """k·f0 + Σ (κ/2)·x_k²."""
        return Penalty(k * self.l1, k * self.l2 + kappa, self.box)

    def head(self, count: int) -> "Penalty":
        """On the first entries of x alone."""
        l1, l2 = (part[:count] if isinstance(part, np.ndarray) else part for part in (self.l1, self.l2))
        return Penalty(l1, l2, self.box and (self.box[0][:count], self.box[1][:count]))

    def radius(self, level: float) -> float:
        """A bound on |x| wherever f0(x) ≤ level."""
        l1, l2 = np.broadcast_arrays(self.l1, self.l2, *self.box or ())[:2]
        boxed = np.maximum(-self.box[0], self.box[1])[(l1 == 0) & (l2 == 0)] if self.box else np.zeros(0)
        by_l1 = level / np.min(l1, where=l1 > 0, initial=math.inf)
        by_l2 = math.sqrt(2 * level / np.min(l2, where=(l1 == 0) & (l2 > 0), initial=math.inf))
        return float(by_l1 + by_l2 + np.linalg.norm(boxed))

    def admitted(self, v: Vector, blur: float) -> float:
        """The largest θ ≤ 1 for which f0*(θ·v) is finite, even if each entry of v is off by `blur`."""
        lower, upper = self.box or (-np.inf, np.inf)
        push = np.maximum(np.where(np.isinf(upper), v, -np.inf), np.where(np.isinf(lower), -v, -np.inf)) + blur
        over = (push > self.l1) & (self.l2 == 0)
        return float(np.min(np.broadcast_to(self.l1, len(v))[over] / push[over] * (1 - 1e-15), initial=1.0))

    def exposed_extent(self, v: Vector, rounding: float) -> float:
        """How far out the bounds lie, at the entries with no l2 that rounding in v could send from zero to a bound."""
        if self.box is None:
            return 0.0
        sides = [
            np.where(push + rounding > self.l1, np.abs(end), 0.0) for push, end in zip((-v, v), self.box, strict=True)
        ]
        extent = np.max([np.where(np.isinf(side), 0.0, side) for side in sides], axis=0)  # `admitted` sees to the rest
        return float(np.linalg.norm(extent * (self.l2 == 0)))

    def length(self, x: Vector) -> float:
        """The norm of a step, in which f0 is 1-strongly convex."""
        return math.sqrt((self.l2 * x).dot(x))

    def dual_length(self, v: Vector) -> float:
        """The most that a change v of the slope can move the minimiser, by `length`."""
        return math.sqrt((v / self.l2).dot(v))

    def project(self, x: Vector) -> Vector:
        return x if self.box is None else np.minimum(np.maximum(x, self.box[0]), self.box[1])

    def value(self, x: Vector) -> float:
        """f0(x) for x inside the box."""
        return float((self.l1 * np.sign(x) + self.l2 / 2 * x).dot(x))

    def rise(self, x: Vector, new: Vector) -> float:
        """f0(new) − f0(x), in a form that does not cancel."""
        return float(np.sum(self.l1 * (np.abs(new) - np.abs(x)) + self.l2 / 2 * (new - x) * (new + x)))

    def subgradient(self, x: Vector) -> Vector:
        return self.l1 * np.sign(x) + self.l2 * x

    def minimiser(self, v: Vector) -> Vector:
        """argmin f0(x) − <v, x>, which is ∇f0*(v)."""
        minus_l1, l1, l2 = self._operands
        x = v - minimum(maximum(v, minus_l1), l1)
        x /= l2
        return x if self.box is None else self.project(x)

    def prox(self, v: Vector, t: Weights) -> Vector:
        """The minimiser of t·f0(x) + |x − v|²/2."""
        return self.scaled(t, 1.0).minimiser(v)

    def piece(self, x: Vector) -> Vector:
        """The linear piece of `minimiser` that gave x: ±1 where x moves with v, 0 or ±2 where it is pinned."""
        piece = self.signs(x)
        if self.box is not None:
            piece[x <= self.box[0]] = -2
            piece[x >= self.box[1]] = 2
        return piece

    def signs(self, x: Vector) -> Vector:
        """The sign of x where l1 puts a kink at zero, and elsewhere 1."""
        if self.each_l1:
            return np.where(self.l1 > 0, np.sign(x), 1.0)
        return np.sign(x) if self.l1 else np.ones(len(x))

    def gap(self, x: Vector, v: Vector) -> float:
        """T(x, v) = f0(x) + f0*(v) − <v, x> for x in the box, as a sum of terms that are each ≥ 0."""
        slope = np.minimum(np.maximum(v, -self.l1), self.l1)
        with np.errstate(divide="ignore"):
            free = best = np.divide(v - slope, self.l2, out=np.zeros(len(x)), where=v != slope)
        total = 0.0
        if self.box is not None:
            # v = l2·best + (a subgradient of l1·|·| at best) + (a normal to the box at best)
            best = self.project(free)
            pinned = best != free
            slope = np.where(pinned & (best != 0), self.l1 * np.sign(best), slope)
            total = np.abs(v - slope - self.l2 * best).dot(np.abs(best - x) * pinned)
        away = x - best
        return float(total + (self.l2 * away).dot(away) / 2 + (self.l1 * np.sign(x) - slope).dot(x))
