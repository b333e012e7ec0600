"""What a result says of a run whose loss is not convex."""

import numpy as np

from agent.errors import InputError
from agent.formats.results import finite
from agent.protocol.messages import Outcome
from launch.folder.run_folder import RunFolder
from launch.problem.stationarity import Stationarity


def stationarity_of(folder: RunFolder, outcome: Outcome) -> dict[str, float | None]:
    """The fields of result.json that stand in place of an error."""
    if folder.declared.convex:
        return {}
    try:
        measures = Stationarity(map(folder.fitted_shard, folder.spec.members - outcome.removed), folder.spec.problem)
        with np.errstate(all="ignore"):
            objective = measures.objective(outcome.x)
            return {"objective": finite(objective), "gradient_norm": finite(measures.gradient_norm(outcome.x))}
    except InputError:  # the loss fails, or the rows are gone; the rest of the result must not be lost
        return {"objective": None, "gradient_norm": None}
