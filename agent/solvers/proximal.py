"""Functions known only by their value and their prox: a user's objective, or regulariser.

For any v and t, the point y = prox(v, t) and the slope d = (v − y)/t are an exact pair, with d ∈ ∂f(y). So the
dual point is valid wherever the splitting stops.
"""

import math
from functools import cached_property

import numpy as np

from agent.arrays import ROUNDING, Vector, norm
from agent.data.shard import Shard
from agent.errors import InputError
from agent.objectives import Objective
from agent.penalties import Penalty, Regulariser
from agent.problem.plugins import gradient_of
from agent.solvers.base import Level, Local, Terms

MAX_STEPS = 12


class Proximal(Local):
    _known: Vector | None

    def __init__(self, function: Objective | Regulariser, features: int, who: str, scale: float = 0.0) -> None:
        """`scale` is the largest number that the function works with, which its prox may round to."""
        super().__init__(Shard(np.empty((0, features)), np.empty(0)))
        self._f = function
        self._who = who
        self._scale = scale
        # The last holds f(y), its allowance for rounding and slack, and t; t is 0 until there is a pair.
        self.restore([np.zeros(features), np.zeros(features), np.zeros(3)])

    def solve(self, penalty: Penalty, v: Vector) -> Vector:
        """Accelerated proximal gradient on the dual. With a plain ridge, its first step is exact."""
        t = 1 / float(np.min(penalty.l2))
        ahead = self.d
        first = 0.0
        run = 0
        exact = not penalty.has_l1 and penalty.box is None and np.ptp(penalty.l2) == 0
        for _ in range(MAX_STEPS):
            before = self.d
            x = penalty.minimiser(v - ahead)
            self._step(x + t * ahead, t)
            if exact:
                return self._y.copy()
            first = first or norm(x - self._y)
            if norm(x - self._y) <= max(0.01 * first, ROUNDING * norm(x)):
                break
            run = 0 if (x - self._y).dot(self.d - before) < 0 else run + 1
            ahead = self.d + run / (run + 3) * (self.d - before)
        return penalty.project(penalty.minimiser(v - self.d) * (self._y != 0))  # with the zeros of both

    def linearise(self, x: Vector) -> None:
        self._step(x, 1 / self.lipschitz())

    def gradient(self, x: Vector, who: str) -> Vector:
        """`linearise` will not do: a prox gives a slope at another point than x."""
        if not (written := gradient_of(self._f, self._who)):
            raise InputError(f"{who} takes gradients, and {self._who} offers none; write its gradient(self, x)")
        return np.array(written(x.copy()), dtype=float)

    def terms(self, candidate: Vector) -> Terms:
        at_y, allowance, t = self._facts
        if not t:
            return Terms(math.inf, 0.0, 0.0)
        away = candidate - self._y
        magnitude = norm(self.d) + (norm(self._y) + self._scale) / t
        value = self._f.value(candidate.copy())
        if math.inf in (value, at_y):  # move f by x̂ − y: its term is then zero
            return Terms(0.0, getattr(self._f, "slack", 0.0), magnitude, norm(away), norm(away))
        gap = value - at_y - float(self.d.dot(away))
        rounding = allowance + ROUNDING * (abs(value) + norm(self.d) * norm(candidate) + magnitude * norm(away))
        if gap < -1e3 * rounding - 1e-5 * norm(self.d) * (norm(away) + norm(candidate)):
            raise InputError(
                f"{self._who} is not convex, or its prox is not that of its value: it dips below a tangent"
            )
        return Terms(abs(gap), rounding, magnitude)

    def level(self, candidate: Vector) -> Level:
        value = self._f.value(candidate.copy())
        if math.inf not in (value, self._facts[0]):
            return Level(value, -math.inf)
        return Level(self._facts[0], -math.inf, abs(float(self.d.dot(candidate - self._y))))

    def lipschitz(self, metric: Vector | None = None) -> float:
        return self._curvature

    @cached_property
    def _curvature(self) -> float:
        """A guess, from how the slope changes between a short step and a long one."""
        zero = np.zeros(len(self.d))
        near, far = (self._f.prox(zero.copy(), t) for t in (1.0, 1e3))
        turn = norm(near - far / 1e3)
        move = norm(near - far)
        return turn / move if turn > 1e-9 * norm(near) and move > 1e-6 * norm(far) else 1.0

    def _step(self, v: Vector, t: float) -> None:
        self._y = np.array(self._f.prox(v.copy(), t), dtype=float)
        self.d = (v - self._y) / t
        self._known = None
        self._t = t

    @property
    def _facts(self) -> Vector:
        """Worked out when first needed, as most steps of a splitting never need them."""
        if self._known is None:
            value = self._f.value(self._y.copy())
            size = norm(self.d) * (norm(self._y) + self._t * norm(self.d))
            allowance = getattr(self._f, "slack", 0.0) + ROUNDING * (size + (abs(value) if value < math.inf else 0.0))
            self._known = np.array([value, allowance, self._t])
        return self._known

    def check_restored(self) -> None:
        at_y, allowance, t = self._facts
        if t:
            again = np.array(self._f.prox(self._y + t * self.d, t), dtype=float)
            blur = 1e-6 * (t * norm(self.d)) + 1e-9 * (norm(self._y) + self._scale) + 10 * math.sqrt(t * allowance)
            value = self._f.value(self._y.copy())
            if norm(again - self._y) > blur or 1e3 * allowance + 1e-9 * abs(at_y) < abs(value - at_y) < math.inf:
                raise InputError(f"{self._who} does not answer as it did when its state was saved; start a new run")

    def state(self) -> list[Vector]:
        return [self._y, self.d, np.minimum(self._facts, 1e300)]

    def restore(self, state: list[Vector]) -> None:
        self._y, self.d, facts = state
        self._known = np.where(facts < 1e300, facts, math.inf)


class SharedTerm:
    """A user's regulariser h, as one more block of the dual that every holder brings up to date.

    It sees the coefficients, and never an intercept.
    """

    def __init__(self, regulariser: Regulariser, coefficients: int, who: str) -> None:
        self._count = coefficients
        self._visiting, self._closing = (Proximal(regulariser, coefficients, who) for _ in range(2))

    def slope(self, penalty: Penalty, v: Vector) -> Vector:
        """h's subgradient at argmin penalty(x) + h(x) − <v, x>."""
        self._visiting.solve(penalty.head(self._count), v[: self._count])
        return np.pad(self._visiting.d, (0, len(v) - self._count))

    def minimiser(self, penalty: Penalty, v: Vector) -> Vector:
        x = penalty.minimiser(v)
        x[: self._count] = self._visiting.solve(penalty.head(self._count), v[: self._count])
        return x

    def terms(self, penalty: Penalty, v: Vector, candidate: Vector) -> tuple[Vector, Terms]:
        """The subgradient that suits the dual point v best, and h's part of the gap with it."""
        self._closing.restore(self._visiting.state())
        self._closing.solve(penalty.head(self._count), v[: self._count])
        return np.pad(self._closing.d, (0, len(v) - self._count)), self._closing.terms(candidate[: self._count])
