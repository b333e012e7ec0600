"""A line search that reads slopes only, since differences of values cancel near a minimum."""

import math
from collections.abc import Callable


def line_minimum(slope: Callable[[float], float]) -> float:
    """A step in [0, 1] at or just short of the minimum of a convex function with this derivative."""
    low = 0.0
    high = 1.0
    at_low = slope(low)
    at_high = slope(high)
    if at_high <= 0:
        return high
    enough = 0.01 * at_low
    for attempt in range(60):
        if at_low >= enough or high - low <= 0.01 * low:
            break
        # The secant is exact on a linear piece; bisection bounds the work elsewhere.
        t = low + (high - low) * (0.5 if attempt % 2 or not at_high < math.inf else 0.999 * at_low / (at_low - at_high))
        if (at_t := slope(t)) <= 0:
            low = t
            at_low = at_t
        else:
            high = t
            at_high = at_t
    return low
