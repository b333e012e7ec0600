"""A path: the values of l1 that it goes down, the problem at each, and the table of what was found."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agent.arrays import Vector
from agent.problem.declared import Problem

SPAN = 1000.0  # of --path N: the first l1 over the last
HEADROOM = 1e-10  # the first l1 is this share above the least that zeroes all, so that rounding leaves exact zeros
FIGURES = 4  # in a row of the table, before x


class PathTable(NamedTuple):
    """Each field has an entry, or a row, for each value of l1. They are views of one array, which is what travels."""

    l1: Vector
    held_out: Vector  # the mean over the folds of each one's mean loss; 0 with no folds
    certified: Vector  # this and the next two are of the fit on all rows
    absolute: Vector  # 1 where `certified` bounds a distance and not a ratio
    x: Vector

    @classmethod
    def of(cls, flat: Vector, problem: Problem) -> "PathTable":
        rows = flat[: table_length(problem)].reshape(-1, FIGURES + problem.features)
        return cls(rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 3], rows[:, FIGURES:])

    def chosen(self, problem: Problem) -> int:
        """The place of the result's l1. Of equals, it is the largest."""
        return int(self.held_out.argmin()) if problem.fold_count else len(self.l1) - 1


def point_count(problem: Problem) -> int:
    return len(problem.path) if isinstance(problem.path, list) else problem.path


def table_length(problem: Problem) -> int:
    return point_count(problem) * (FIGURES + problem.features)


def l1_shares(problem: Problem) -> Vector:
    """Each coefficient's l1, as a share of the path's. An --l1 for each feature gives these proportions."""
    given = np.broadcast_to(problem.l1, problem.coefficients)
    return given / given.max() if given.any() else np.ones(problem.coefficients)


def problem_at(problem: Problem, l1: float, kept: float = 1.0) -> Problem:
    """One point of the path, on rows that have the share `kept` of all the weight.

    Their loss should be a mean over them alone. It has the same minimiser to scale the penalty down in its place.
    """
    each_l1 = kept * l1 * l1_shares(problem)
    each_l2 = kept * np.broadcast_to(problem.l2, problem.coefficients)
    return replace(problem, path=[], fold_count=0, l1=each_l1.tolist(), l2=each_l2.tolist())


def null_problem(problem: Problem) -> Problem:
    """The limit of a large l1: each coefficient that it reaches is held as near to zero as its bounds allow."""
    lower, upper = _bounds(problem)
    rest = np.clip(0.0, lower, upper)
    is_held = l1_shares(problem) > 0
    lower = np.where(is_held, rest, lower)
    upper = np.where(is_held, rest, upper)
    return replace(problem_at(problem, 1.0), lower=lower.tolist(), upper=upper.tolist())


def least_zeroing_l1(problem: Problem, x: Vector, gradient: Vector) -> float:
    """From the null problem's solution, and the loss's gradient there."""
    x = x[: problem.coefficients]
    slope = gradient[: problem.coefficients] + np.multiply(problem.l2, x)
    lower, upper = _bounds(problem)
    pull = np.maximum(np.where(x < upper, -slope, 0.0), np.where(x > lower, slope, 0.0))
    shares = l1_shares(problem)
    return float((pull[shares > 0] / shares[shares > 0]).max())


def grid_from(least_zeroing: float, count: int) -> Vector:
    return (1 + HEADROOM) * least_zeroing * np.geomspace(1.0, 1 / SPAN, count)


def _bounds(problem: Problem) -> tuple[Vector, Vector]:
    count = problem.coefficients
    return np.broadcast_to(problem.lower or -np.inf, count), np.broadcast_to(problem.upper or np.inf, count)
