"""What a result says of a run whose rows kept changing."""

from typing import Any

import numpy as np

from agent.formats.results import finite
from agent.protocol.messages import Outcome
from coordinator.moving import MovingOptimum
from coordinator.reference import relative_error
from coordinator.trace import read_rows
from launch.folder.run_folder import RunFolder

NEVER_CERTIFIED = "the rows keep changing, so nothing is certified, and errors are from the present optimum"
SETTLING = 0.5  # the share of a run's time that the steady error leaves out


def tracking_of(folder: RunFolder, outcome: Outcome) -> dict[str, Any]:
    """The fields of result.json that differ from those of a run whose rows stay."""
    if not folder.spec.problem.is_moving:
        return {}
    solution = MovingOptimum(folder.spec).at(outcome.seconds, outcome.removed)
    return {
        "relative_error": finite(relative_error(outcome.x, solution)),
        "tracking_error": _steady_error(folder, outcome.seconds),
    }


def _steady_error(folder: RunFolder, end_s: float) -> float | None:
    """The mean of the trace's errors once the run has settled."""
    rows = (row for row in read_rows(folder.trace)[0] if row.seconds >= SETTLING * end_s)
    errors = [row.relative_error for row in rows if row.relative_error is not None]
    return float(np.mean(errors)) if errors else None
