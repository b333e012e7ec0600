"""The line search where the rows keep changing. F as it was in an earlier round then says nothing of a step.

So each agent values both ends of the step on the rows that it has now. A short step is kept even if F has risen: the
optimum may have moved back, and the next step is as good from one end as from the other.
"""

from typing import Any

from agent.arrays import Vector
from agent.methods.newton.expansion import Expansion
from agent.methods.newton.sums import NewtonSums

SHORT = 0.5  # a step is, if it changes the logarithm of no row's curvature by more


def since_base(expander: Any, expansion: Expansion, x: Vector, base: Vector) -> dict[str, Any]:
    """An agent's sums for the step from `base` to x, where it has this expansion. `value` is the loss's rise."""
    before = expander.expand(base, guesses=False)
    if before is None:
        raise OverflowError
    return {"value": expansion.value - before.value, **expander.movement(x - base)._asdict()}


def has_overshot(sums: NewtonSums, rise: float, concordance: float) -> bool:
    return rise > 0 and concordance * max(sums.helpful, sums.other) > SHORT
