"""The certificate. With each agent's gradient at x̂ as its dual point, the duality gap has only f0's term."""

import math

from agent.arrays import ROUNDING
from agent.errors import Cause
from agent.methods.dual.gap_bound import GapBound, admitted_scale
from agent.methods.dual.gap_sums import GapSums
from agent.methods.dual.method import UNBOUNDED
from agent.methods.interface import Assessment, Obstacle
from agent.methods.lbfgs.sums import LbfgsSums
from agent.problem.spec import Spec
from agent.token.token import F0Terms, Round


def assess(spec: Spec, round: Round, gathered: LbfgsSums, width: float) -> Assessment:
    """`width` is the δ at which the bracket was summed."""
    problem = spec.problem
    count = problem.coefficients if problem.constant == "free" else problem.features
    f0 = problem.f0().head(count)
    w = round.candidate[:count]
    slope = -gathered.gradient[:count]
    sums = GapSums(
        magnitude=gathered.magnitude,
        value=gathered.value,
        floor=gathered.floor,
        below=gathered.below,
        above=gathered.above,
        reach=gathered.reach,
        of_classes=gathered.of_classes,
    )
    if not (sums.has_floor or problem.is_boxed):
        return Assessment(obstacle=Obstacle(Cause.NO_MINIMUM, UNBOUNDED))

    theta = 1.0 if problem.convexity else admitted_scale(f0, w, slope, sums, spec.agents)
    gap = f0.gap(w, theta * slope)
    if theta < 1:
        gap += (1 - theta) * max(0.0, sums.value - sums.floor)
        sums.gap_rounding += (1 - theta) * ROUNDING * (gathered.value_magnitude + abs(sums.floor))
    terms = F0Terms(gap, theta, math.hypot(*gathered.gradient[count:]))
    slope_rounding = GapSums(magnitude=gathered.intercept_magnitude).share_rounding(spec.agents)
    round = round._replace(record=round.record._replace(width=width))
    return GapBound(spec, round, sums, terms, slope_rounding).assess(gap)
