"""What a round of Newton's method gathers: the loss at x̂ to second order, and what bounds the next step's effect."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agent.arrays import Vector
from agent.methods.newton.expansion import Movement, Reach, merged_root
from agent.methods.newton.statistics import Tallies
from agent.problem.declared import Problem
from agent.token.sums import RoundKind, Sums, array, count, each_feature, number, signed


class Totals(NamedTuple):
    """What a closed round has gathered beside the Hessian, masked or not."""

    value: float
    gradient: Vector
    magnitude: Vector  # the size of the numbers summed into each entry of the gradient
    rounding: float
    reach: Reach[float]
    movement: Movement[float]


class Root(NamedTuple):
    """Of the Hessian, with l2 in it."""

    R: Vector
    blur: float = 0.0  # the relative rounding of its columns, beyond that of merging roots
    skew: float = 0.0  # the error in RᵀR, in its own norm. At 1 or more, RᵀR is only above the Hessian


def packed_root(root: Vector) -> Vector:
    """Its upper triangle, row by row."""
    return root[np.tri(len(root), dtype=bool).T]


def unpacked_root(packed: Vector) -> Vector:
    p = math.isqrt(2 * len(packed))
    root = np.zeros((p, p))
    root[np.tri(p, dtype=bool).T] = packed
    return root


def root_length(problem: Problem) -> int:
    return problem.features * (problem.features + 1) // 2


def _merged_roots(ours: Vector, theirs: Vector) -> Vector:
    rows = unpacked_root(theirs)
    return packed_root(merged_root(unpacked_root(ours), rows[rows.any(axis=1)]))


@dataclass(slots=True)
class NewtonSums(Sums):
    overflows: int = count(RoundKind.PROVING)  # agents that could not add to the rest
    # As in an `Expansion`.
    value: float = signed(RoundKind.PROVING)
    gradient: Vector = array(RoundKind.PROVING, each_feature)
    root: Vector = array(RoundKind.PROVING, root_length, _merged_roots)
    magnitude: Vector = array(RoundKind.PROVING, each_feature)
    rounding: float = number(RoundKind.PROVING)
    # As in a `Reach`.
    longest: float = number(RoundKind.PROVING, max)
    far: float = number(RoundKind.PROVING, max)
    near: float = number(RoundKind.PROVING, max)
    # As in a `Movement`.
    helpful: float = number(RoundKind.PROVING, max)
    other: float = number(RoundKind.PROVING, max)
    # As `Statistics` gives them, in the last rounds of a fit with no penalty.
    tallies: Vector = array(RoundKind.PROVING, lambda _: len(Tallies._fields))
    information: Vector = array(RoundKind.PROVING, root_length, _merged_roots)
    scores: Vector = array(RoundKind.PROVING, root_length, _merged_roots)
