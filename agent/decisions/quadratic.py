"""The decision of a generator or a battery: an amount of each resource, at a quadratic cost, within limits."""

import bisect
from typing import Any

import numpy as np

from agent.arrays import ROUNDING, Vector
from agent.decisions.base import Decision
from agent.errors import InputError

NEEDED = ("a", "b", "lower", "upper")
OPTIONAL = ("total",)


class Quadratic(Decision):
    """The cost is Σ a·u² + b·u on lower ≤ u ≤ upper, and Σ u = total if that is given. It uses u.

    Each of the four is one number, or one for each resource.
    """

    def __init__(self, resources: int, /, **arrays: Any) -> None:
        if unknown := sorted(arrays.keys() - {*NEEDED, *OPTIONAL}):
            raise InputError(f'quadratic takes a, b, lower, upper and total, and not "{unknown[0][:40]}"')
        self._a, self._b, self._lower, self._upper = (_numbers(arrays, name, resources) for name in NEEDED)
        self._total = float(_numbers(arrays, "total", 1)[0]) if "total" in arrays else None
        self._check()
        if self._total is not None:  # which bounds each entry too
            self._upper = np.maximum(
                np.minimum(self._upper, self._lower + self._total - self._lower.sum()), self._lower
            )

    def _check(self) -> None:
        lower = self._lower
        upper = self._upper
        if not np.isfinite([self._a, self._b]).all() or not np.isfinite(self._total or 0.0):
            raise InputError("a, b and total must be finite")
        if (self._a < 0).any():
            raise InputError(f"the cost is not convex, since a is {self._a.min():g}; it must be 0 or more")
        if (lower > upper).any() or np.inf in lower or -np.inf in upper:
            raise InputError("no decision is allowed, since lower is above upper")
        if self._total is None:
            if not np.isfinite([lower, upper])[:, self._a == 0].all():
                raise InputError("the decision is unbounded: where a is 0, lower and upper must be finite")
        elif not np.isfinite(lower).all():
            raise InputError("with a total, lower must be finite")
        elif max(lower.sum() - self._total, self._total - upper.sum()) > ROUNDING * len(lower) * abs(self._total):
            raise InputError(
                f"no decision is allowed: total is {self._total:g}, and its limits allow {lower.sum():g} to "
                f"{upper.sum():g}"
            )

    def cost(self, u: np.ndarray) -> float:
        return float((self._a * u + self._b).dot(u))

    def use(self, u: np.ndarray) -> Vector:
        return u

    def best(self, prices: Vector, slopes: Vector) -> np.ndarray:
        curvature = 2 * self._a + slopes
        slope = self._b + prices
        if self._total is None:
            return self._apart(slope, curvature)
        return self._filled(self._total, slope, curvature)

    def _apart(self, slope: Vector, curvature: Vector) -> Vector:
        """Each entry by itself. One that costs nothing is as near to 0 as it may be."""
        flat = np.where(slope > 0, self._lower, np.where(slope < 0, self._upper, 0.0))
        return np.clip(np.divide(-slope, curvature, out=flat, where=curvature > 0), self._lower, self._upper)

    def _filled(self, total: float, slope: Vector, curvature: Vector) -> Vector:
        """Raise the marginal cost until the entries add up to the total. Between corners, they move along a line."""
        lower = self._lower
        upper = self._upper
        starts = slope + curvature * lower
        ends = slope + curvature * upper
        levels = np.unique([starts, ends])
        last = 2 * len(levels) - 1

        def corner(k: int) -> Vector:
            """Each level has two. An entry that starts and ends there is low in the first, and high in the second."""
            place, is_high = divmod(k, 2)
            level = levels[place]
            is_full = level >= ends if is_high else level > ends
            shares = np.divide(level - starts, ends - starts, out=1.0 * is_full, where=ends > starts)
            return lower + np.clip(shares, 0.0, 1.0) * (upper - lower)

        after = bisect.bisect_left(range(last), total, lo=1, key=lambda k: corner(k).sum())
        low = corner(after - 1)
        rise = corner(after) - low
        share = (total - low.sum()) / (rise.sum() or 1.0)
        return np.clip(low + share * rise, lower, upper)


def _numbers(arrays: dict[str, Any], name: str, count: int) -> Vector:
    if name not in arrays:
        raise InputError(f'quadratic needs a, b, lower and upper, and "{name}" is missing')
    values = np.asarray(arrays[name])
    if values.dtype.kind not in "biuf" or values.ndim > 1 or values.size not in (1, count):
        each = f", or one for each of {count:,} resources" if count > 1 else ""
        raise InputError(f'"{name}" must be one number{each}')
    return np.zeros(count) + values
