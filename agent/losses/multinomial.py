"""Multinomial logistic regression. Its predictions u have a line for each class, and a column for each row."""

import math

import numpy as np

from agent.arrays import ROUNDING, Vector
from agent.losses.likelihood import Likelihood

_LARGEST_EXPONENT = 700
_LEAST_CHANCE = 1e-300  # what underflow may have taken from one


class Multinomial(Likelihood):
    """log Σ exp(u_k) − u_y, where y is the place of the row's class, from 0."""

    classifies = True
    has_many_classes = True
    max_curvature = 0.5
    concordance = 2.0  # of a log-sum-exp, with a step measured by the most that it moves any prediction
    separation = "the classes are separable, wholly or in part, by {columns}, so no finite fit is best"
    title = "Multinomial regression"

    def value(self, u: Vector, y: Vector) -> Vector:
        return np.logaddexp.reduce(u - u[own_places(y)], axis=0)

    def derivative(self, u: Vector, y: Vector) -> Vector:
        """A row's own class has minus the others' chances, since its chance less 1 would cancel."""
        slopes = chances(u)
        own = own_places(y)
        slopes[own] = 0.0
        slopes[own] = -slopes.sum(axis=0)
        return slopes

    def least(self, y: Vector) -> Vector:
        return np.zeros(len(y))


def own_places(y: Vector) -> tuple[np.ndarray, np.ndarray]:
    """Where u has each row's prediction for its own class."""
    return y.astype(np.intp), np.arange(len(y))


def chances(u: Vector) -> Vector:
    powers = np.exp(u - u.max(axis=0))
    return powers / powers.sum(axis=0)


def divergence(move: Vector, p: Vector, blur: Vector | float) -> Vector:
    """A bound on ℓ(u + move) − ℓ(u) − <ℓ'(u), move> in each row, even if each entry of the move is off by `blur`.

    p has the chances at u. The curvature along the move is its variance under the chances, and on the way no chance
    grows by more than exp of the move's range.
    """
    extent = np.ptp(move, axis=0) + 2 * blur
    centred = move - (p * move).sum(axis=0)
    deviation = np.sqrt(((p + _LEAST_CHANCE) * centred**2).sum(axis=0)) + blur
    with np.errstate(over="ignore"):
        by_taylor = deviation**2 / 2 * np.exp(np.minimum(extent, _LARGEST_EXPONENT))
    return np.where(extent < _LARGEST_EXPONENT, np.minimum(by_taylor, extent), extent)


def intercept_bracket(
    u: Vector, y: Vector, weights: Vector, constant: Vector, norms: Vector, width: float, blur: Vector
) -> tuple[Vector, Vector, Vector]:
    """(below, above, reach), as in a `Bracket`, for the intercepts of all classes but the first.

    They all move together. If every class's slope changes sign, then no two neighbours among the intercepts' errors,
    in sorted order, are farther apart than that move and the coefficients' effect. So their length is at most `chain`
    times as much. docs/theory/the-certificate.md has the argument.
    """
    count = len(u)
    chain = math.sqrt(sum(k * k for k in range(count)))
    step = np.zeros(u.shape)
    step[1:] = width / chain * constant
    # Rounding in u changes each chance, and each sum of chances, by at most this share.
    slack = np.expm1(np.minimum(2 * (blur + ROUNDING * step[-1]), 1.0)) + count * ROUNDING
    sides = []
    for side in (-1, 1):
        slopes = Multinomial().derivative(u + side * step, y)[1:]
        doubt = np.where(slack < 1, slack * np.abs(slopes), 1.0) + _LEAST_CHANCE
        sides.append((slopes - side * doubt) @ (weights * constant))
    reach = chain * np.sqrt(2 * ((norms / constant) ** 2 * (1 + ROUNDING) - 1))
    return sides[0], sides[1], reach
