"""A cell far from the rest of its column. It is mostly a code for a missing one, and it decides a coefficient alone."""

import numpy as np

from agent.arrays import MEDIAN_SAMPLE, Matrix, is_dense, middle_row
from agent.problem.remarks import listing

FAR = 1e6  # times the distance from the median within which the usual rows lie
USUAL_SHARE = 0.9
LEAST_ROWS_TO_JUDGE = 10
_ADVICE = "if that marks a missing cell, give it to --missing, with --drop-missing"


def far_cells(A: Matrix) -> dict[int, float]:
    """The farthest value of each column that has one."""
    if not is_dense(A) or len(A) < LEAST_ROWS_TO_JUDGE:
        return {}
    middle = middle_row(A)
    usual = np.quantile(np.abs(A[:: len(A) // MEDIAN_SAMPLE + 1] - middle), USUAL_SHARE, axis=0, method="lower")
    highest = A.max(axis=0)
    lowest = A.min(axis=0)
    farthest = np.where(highest - middle > middle - lowest, highest, lowest)
    is_far = (usual > 0) & (np.abs(farthest - middle) > FAR * usual)
    return {column: float(farthest[column]) for column in np.flatnonzero(is_far).tolist()}


def warning(columns: list[str]) -> str:
    return f"a value of {listing(columns)} is over a million times further out than the usual ones; {_ADVICE}"


def why_undecided(columns: list[str]) -> str:
    """In place of a claim that no fit exists, or that it is not unique: such a cell can look just like either."""
    return (
        f"float64 cannot tell whether there is a fit, since a value of {listing(columns)} lies so far from the rest; "
        f"{_ADVICE}"
    )
