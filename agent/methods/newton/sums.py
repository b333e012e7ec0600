"""What a round of Newton's method gathers: the loss at x̂ to second order, and what bounds the next step's effect."""

from dataclasses import dataclass

import numpy as np

from agent.arrays import Vector
from agent.losses.likelihood import Tallies
from agent.methods.gathering import GatheredSums
from agent.token.sums import RoundKind, array, each_feature, hessian, largest, matrix, number, signed

STATISTICS = ("tallies", "information", "scores")
LEAST_MAGNITUDE = 1e-170  # allows for the last place of a wide number, in a masked gradient


@dataclass(slots=True)
class NewtonSums(GatheredSums):
    # As in an `Expansion`.
    value: float = signed(RoundKind.PROVING)
    gradient: Vector = array(RoundKind.PROVING, each_feature)
    hessian: Vector = hessian(RoundKind.PROVING)
    column_squares: Vector = array(RoundKind.PROVING, each_feature)
    slope_squares: float = number(RoundKind.PROVING)
    rounding: float = number(RoundKind.PROVING)
    # As in a `Reach`.
    longest: float = largest(RoundKind.PROVING, power=4)
    far: float = largest(RoundKind.PROVING, power=4)
    near: float = largest(RoundKind.PROVING, power=4)
    # As in a `Movement`.
    helpful: float = largest(RoundKind.PROVING, power=2)
    other: float = largest(RoundKind.PROVING, power=2)
    # In the last rounds of a fit with no penalty.
    tallies: Vector = array(RoundKind.PROVING, lambda _: len(Tallies._fields))
    information: Vector = matrix(RoundKind.PROVING, lambda problem: problem.needs_information)
    scores: Vector = matrix(RoundKind.PROVING, lambda problem: problem.needs_scores)

    @property
    def is_whole(self) -> bool:
        return not self.overflows and all(map(len, (self.gradient, self.hessian, self.column_squares)))

    @property
    def magnitude(self) -> Vector:
        """For each entry of the gradient, a bound on the sum of its terms' sizes, by Cauchy and Schwarz."""
        return np.sqrt(np.abs(self.column_squares)) * self.slope_squares**0.5 + LEAST_MAGNITUDE
