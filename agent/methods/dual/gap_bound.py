"""From a round's duality gap to a bound on its candidate. docs/theory/the-certificate.md derives them."""

import math

import numpy as np

from agent.arrays import ROUNDING, Vector, norm
from agent.methods.dual.gap_sums import GapSums
from agent.methods.interface import Assessment, Bound
from agent.penalties import Penalty
from agent.problem.spec import Spec
from agent.token.token import F0Terms, Round

# A δ that misses the intercept must grow fast. One that holds it may shrink faster, as a miss costs only a round.
WIDENING = 4
MOST_NARROWING = 16
WIDTH_SHARE = 0.25  # of R·D, so that δ adds little to the bound


def admitted_scale(f0: Penalty, candidate: Vector, slope: Vector, sums: GapSums, agents: int) -> float:
    """θ, with room for the rounding of S. Towards a bound no room is needed, but that rounding adds to the gap."""
    rounding = sums.share_rounding(agents)
    theta = f0.admitted(slope, rounding)
    if extent := f0.exposed_extent(theta * slope, rounding):
        if sums.has_floor:  # f0(x*) is then at most F(x̂) less the floor, which may hold x* closer than the bounds
            extent = min(extent, f0.radius(max(0.0, sums.value + f0.value(candidate) - sums.floor)))
        sums.gap_rounding += rounding * extent
    return theta


class GapBound:
    def __init__(
        self, spec: Spec, round: Round, sums: GapSums, f0_terms: F0Terms, slope_rounding: float | None = None
    ) -> None:
        """`slope_rounding` is that of S at a free intercept, if it is known apart from that of all S."""
        self._spec = spec
        self._problem = spec.problem
        self._sums = sums
        self._candidate = round.candidate
        self._width = round.record.width
        self._slope = f0_terms.intercept_slope
        self._is_free = spec.problem.constant == "free"
        self._rounding = sums.share_rounding(spec.agents)
        self._slope_rounding = self._rounding if slope_rounding is None else slope_rounding

    def assess(self, gap: float) -> Assessment:
        bound, distance = self._on_distance(gap) if self._problem.convexity else self._on_objective(gap)
        width = self._next_width(distance) if self._is_free else 0.0
        return Assessment(bound, None, self._sums.violation, bool(self._sums.shift), width)

    def _on_distance(self, gap: float) -> tuple[Bound, float]:
        """|x̂ − x*|, and D."""
        exact = self._distance(gap, 0.0, 0.0)
        safe = self._distance(gap + self._sums.gap_rounding, self._rounding, self._slope_rounding)
        if not self._is_free:
            return Bound.on_distance(exact, safe, norm(self._candidate)), safe
        whole = (math.hypot(D, self._intercept_error(D)) if math.inf > D else D for D in (exact, safe))
        # A large intercept must not hide an error in the coefficients, so it is no part of the size.
        size = norm(self._candidate[: self._problem.coefficients])
        return Bound.on_distance(next(whole), next(whole), size), safe

    def _distance(self, gap: float, rounding: float, slope_rounding: float) -> float:
        """D ≥ |ŵ − w*|, over the penalised entries w. It solves (l2/2)·D² = gap + |S_b|·(δ + R·D), for a free b."""
        l2 = self._problem.convexity
        slope = self._slope + slope_rounding if self._is_free else 0.0
        half = slope * self._sums.reach / l2
        root = half + math.sqrt(half * half + 2 * (gap + slope * self._width) / l2)
        # The gap is that of a problem whose private limits are moved, by `shift`, to fit x̂.
        return root + self._problem.margin * self._sums.shift + rounding / l2

    def _on_objective(self, gap: float) -> tuple[Bound, float]:
        """F(x̂) − F*, and D. With no strong convexity, x* need not be unique."""
        problem = self._problem
        sums = self._sums
        candidate = self._candidate
        rounding = self._rounding
        f0 = problem.f0()
        w = candidate[: problem.coefficients]
        value = sums.value + f0.value(candidate)
        gap = gap + sums.relaxation
        above_floor = max(0.0, value - sums.floor)  # f0(w*) is at most this, which bounds w*
        # The method has scaled the dual point to leave room for rounding, and that room has a cost.
        least_l1 = float(np.min(f0.l1, where=np.asarray(f0.l1) > 0, initial=math.inf))
        room = 0.0 if problem.is_boxed or problem.objective else min(1.0, rounding / least_l1) * above_floor
        exact = max(0.0, gap - room)
        safe = gap + sums.gap_rounding + rounding * (norm(candidate) + f0.head(len(w)).radius(0))
        distance = 0.0
        if self._is_free:
            distance = norm(w) + f0.head(len(w)).radius(above_floor)
            if (error := self._intercept_error(distance)) < math.inf:
                exact = exact + self._slope * error
                safe = safe + (self._slope + self._slope_rounding) * error
            else:
                exact = safe = math.inf
        relative = safe / abs(value) if value else math.inf if safe else 0.0
        if sums.shift:  # an x̂ that breaks a constraint can be below F*, so the move must be small as well
            moved = problem.margin * sums.shift / (norm(candidate) or 1.0)
            exact = exact + moved * abs(value)
            safe = safe + moved * abs(value)
            relative = max(relative, moved)
        return Bound(exact, safe, relative, abs(value)), distance

    @property
    def _is_bracketed(self) -> bool:
        """Whether the slope along the intercept changes sign within δ of the candidate's."""
        if self._problem.classes:
            below, above = self._sums.of_classes.reshape(2, -1)
            return len(below) > 0 and below.max() <= 0 <= above.min()
        return self._sums.below <= 0 <= self._sums.above

    def _intercept_error(self, distance: float) -> float:
        """δ + R·D."""
        return self._width + self._sums.reach * distance if self._is_bracketed else math.inf

    def _next_width(self, distance: float) -> float:
        wanted = WIDTH_SHARE * max(1.0, self._sums.reach) * distance
        widest = max(norm(self._candidate), self._spec.tol)
        least = self._width / MOST_NARROWING if self._is_bracketed else WIDENING * self._width
        return min(max(wanted, least, ROUNDING * widest), widest)
