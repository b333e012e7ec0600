"""A round's sums under --private. Each field is masked, so only its total over all the agents means anything."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from agent.data import survey
from agent.methods.newton.statistics import Tallies, matrices_of
from agent.methods.newton.sums import root_length
from agent.privacy.fixed_point import WIDE_BYTES, add_wide
from agent.problem.declared import Problem
from agent.token.sums import RoundKind, Sums, array

MARK_BYTES = 8  # of `Sums.negative_labels`


def _wide(count: Callable[[Problem], int]) -> Any:
    return array(RoundKind.PROVING, lambda problem: WIDE_BYTES * count(problem), add_wide, "u1")


def _words(count: Callable[[Problem], int]) -> Any:
    return array(RoundKind.PROVING, count, np.add, "<u8")


def number_counts(problem: Problem) -> dict[str, int]:
    """What `MaskedSums.numbers` holds, in order."""
    vectors = dict.fromkeys(("gradient", "column_squares", "diagonal"), problem.features)
    return vectors | dict.fromkeys(
        ("value", "slope_squares", "rounding", "longest", "far", "near", "helpful", "other"), 1
    )


def statistics_count(problem: Problem) -> int:
    return len(Tallies._fields) + len(matrices_of(problem)) * root_length(problem)


@dataclass(slots=True)
class MaskedSums(Sums):
    """No agent adds to the plain census that it inherits. The closer fills that in, from the totals."""

    roll: np.ndarray = _wide(lambda _: 2)  # the agents, and those of them with rows
    counts: np.ndarray = _wide(lambda _: 4)  # `rows`, `positives`, the rows that hold both classes, and `row_weights`
    # The survey.
    flags: np.ndarray = _words(lambda problem: 8 * (MARK_BYTES + survey.findings_length(problem)))
    powers: np.ndarray = _wide(survey.powers_length)  # as `Moments.powers` gives them
    # Newton's.
    overflow: np.ndarray = _words(lambda _: 1)  # a flag
    numbers: np.ndarray = _wide(lambda problem: sum(number_counts(problem).values()))
    hessian: np.ndarray = _words(root_length)  # its upper triangle, in the round's basis
    statistics: np.ndarray = _wide(statistics_count)  # the tallies, and then each matrix likewise
