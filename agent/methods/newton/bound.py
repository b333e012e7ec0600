"""How far x̂ is from x*, given Newton's step there. docs/theory/newton-by-rounds.md derives it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from agent.arrays import Vector, norm
from agent.methods.newton.expansion import GRAM_ERROR

DEPENDENT = 1e-9  # the least singular value of the factor, with its columns at length 1, at which there is a step


class Inverse(NamedTuple):
    """Of a triangular factor R of the Hessian."""

    matrix: Vector
    lengths: Vector  # of R's columns
    least: float  # a lower bound on the least singular value of R with its columns at length 1

    @classmethod
    def of(cls, R: Vector) -> "Inverse":
        lengths = np.linalg.norm(R, axis=0)
        matrix, failed = dtrtri(R)
        size = np.linalg.norm(lengths[:, None] * matrix)
        return cls(matrix, lengths, 0.0 if failed or not size < math.inf else float(1 / size))


def distance(
    inverse: Inverse, step: Vector, length: float, error: float, leverage: float, blur: float, skew: float = 0.0
) -> float:
    """A bound on |x̂ − x*| and on |x̂ + step − x*|.

    `length` is |R·step|, `error` bounds the model's least subgradient in the inverse norm, `leverage` is M times a
    bound on every row's inverse norm, `blur` is the relative rounding of R's columns, and `skew` any further
    error in RᵀR, in its own norm.
    """
    reach = length + error
    slip = blur * math.sqrt(len(step)) / inverse.least
    omega = math.expm1(min(2 * leverage * reach, 50)) / 2 + 3 * slip + GRAM_ERROR + skew
    if not omega < 0.3:
        return math.inf
    return norm(step) + (omega * reach / (1 - omega) + error) * float(np.linalg.norm(inverse.matrix))


def weakest_columns(R: Vector, within: float) -> list[int]:
    """Those that take part in a combination that comes this near to zero, with all at length 1."""
    lengths = np.linalg.norm(R, axis=0)
    _, sizes, directions = np.linalg.svd(R / np.where(lengths > 0, lengths, 1.0))
    parts = np.linalg.norm(directions[sizes <= max(within, sizes[-1])], axis=0)
    return np.flatnonzero(parts > 1e-3 * parts.max()).tolist()
