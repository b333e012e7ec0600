"""The sums from which a round works out a duality gap."""

import math
from dataclasses import dataclass

import numpy as np

from agent.arrays import ROUNDING, Vector
from agent.methods.base import ShareSums
from agent.solvers.base import Bracket, Level, Terms
from agent.token.sums import RoundKind, class_bracket, number, signed

# Signed sums must stay finite. An agent's value beyond HUGE counts as overflowed, and stands as BEYOND, which no
# number of the others' values can cancel.
HUGE = 1e100
BEYOND = 1e200
LARGEST_VALUE = 1e150


@dataclass(slots=True)
class GapSums(ShareSums):
    # As in `Terms`.
    gap: float = number(RoundKind.ESTIMATING)
    gap_rounding: float = number(RoundKind.ESTIMATING)
    magnitude: float = number(RoundKind.ESTIMATING)
    shift: float = number(RoundKind.ESTIMATING)
    violation: float = number(RoundKind.ESTIMATING, max)
    # As in a `Bracket`, for a free intercept.
    below: float = signed(RoundKind.ESTIMATING)
    above: float = signed(RoundKind.ESTIMATING)
    reach: float = number(RoundKind.ESTIMATING, max)
    # As in a `Level`, where the certificate is on the objective.
    value: float = signed(RoundKind.ESTIMATING)
    floor: float = signed(RoundKind.ESTIMATING)
    relaxation: float = signed(RoundKind.ESTIMATING)
    of_classes: Vector = class_bracket(RoundKind.ESTIMATING)

    def add_terms(self, terms: Terms) -> None:
        """This is on the token's path, so it does not go through `include`."""
        gap, gap_rounding, magnitude, shift, violation = terms
        if not gap + gap_rounding + magnitude + shift >= 0:  # NaN
            self.gap = math.inf
            return
        self.gap += gap
        self.gap_rounding += gap_rounding
        self.magnitude += magnitude
        if shift or violation:
            self.include(shift=shift, violation=violation)

    def add_bracket(self, bracket: Bracket) -> None:
        """An overflow brackets nothing."""
        below = max(bracket.below, -HUGE) if bracket.below < HUGE else BEYOND
        above = min(bracket.above, HUGE) if bracket.above > -HUGE else -BEYOND
        self.include(below=below, above=above, reach=bracket.reach)
        if len(bracket.of_classes):
            is_finite = np.abs(bracket.of_classes).max() < HUGE
            self.include(of_classes=bracket.of_classes if is_finite else np.full(len(bracket.of_classes), BEYOND))

    def add_level(self, level: Level) -> None:
        self.include(floor=max(level.floor, -BEYOND))
        if abs(level.value) + level.relaxation < LARGEST_VALUE:
            self.include(value=level.value, relaxation=level.relaxation)
        else:
            self.gap = math.inf

    @property
    def has_floor(self) -> bool:
        """Whether every agent knows a lower bound on its function."""
        return self.floor > -HUGE

    def share_rounding(self, agents: int) -> float:
        """What rounding may have done to S."""
        return ROUNDING * (1 + agents**0.5) * self.magnitude
