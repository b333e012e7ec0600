"""The metric W, from the columns' sums."""

from typing import NamedTuple

import numpy as np

from agent.arrays import Vector
from agent.methods.accelerated.state import Sums
from agent.problem.declared import Problem

L2_SHARE = 4  # W is at least this many times l2: a column that the penalty holds needs no longer steps
NEGLIGIBLE = 1e-24  # of the largest W: the square of rounding, so the column is zeros
EVEN = 4.0  # columns whose W is within this ratio need no metric, which keeps the token small
# Beyond this ratio the columns are raw, and mostly correlated too. The outer steps are then the slow part, so it
# pays to soften W by a power, and to put up with inner solves that leave several times the gap.
RAW = 1000.0
SOFTENING = 0.8
ROUGHNESS = 25.0


class Metric(NamedTuple):
    W: Vector
    roughness: float  # as in `Notes`


def choose_metric(sums: Sums, weight: float, problem: Problem) -> Metric | None:
    """None if the columns need none. A user's objective has no columns."""
    if problem.objective or not len(sums.columns):
        return None
    rows = sums.row_weights or 1.0
    coefficients = slice(problem.coefficients)
    mean, mean_square = sums.columns.reshape(2, -1) / rows
    # The means of all p columns make one direction between them, so each counts for a p-th.
    variance = np.maximum(mean_square - mean * mean, 0.0) + mean * mean / problem.width
    if problem.constant == "free":
        variance[-1] = mean_square[-1]
    if problem.layout:
        variance = problem.layout.for_each_entry(variance)
    W = weight * rows * variance + L2_SHARE * problem.f0().l2
    W[NEGLIGIBLE * W.max() >= W] = W.mean() or 1.0
    if problem.penalty:  # its prox knows no metric
        W[coefficients] = W[coefficients].mean()
    if W.max() <= EVEN * W.min():
        return None
    is_raw = W[coefficients].max() > RAW * W[coefficients].min()
    return Metric(W**SOFTENING, ROUGHNESS) if is_raw else Metric(W, 0.0)
