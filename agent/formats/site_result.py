"""The result that an agent with no launcher writes for itself."""

from typing import Any

from agent.formats import results
from agent.formats.config import Config
from agent.formats.model import describe_model
from agent.problem.levels import read_levels
from agent.problem.scaling import Scaling, surveyed_scaling
from agent.protocol.messages import Outcome


def site_result(outcome: Outcome, config: Config) -> dict[str, Any]:
    spec, problem = config.spec, config.spec.problem
    features = config.features or [str(k + 1) for k in range(problem.coefficients)]
    table = {"format": results.FORMAT, **results.describe(outcome, spec, features), "x": outcome.x.tolist()}
    if problem.load_loss().classifies:
        table["labels"] = {"positive": problem.positive, "negative": problem.negative}
    if problem.scaling:  # a launcher has scaled the data, and only it knows the way back
        return table
    scaling = surveyed_scaling(problem, outcome.survey) if problem.prepare else Scaling([], [])
    if problem.constant != "none" and not problem.prepare:  # the data came with its own constant column
        features = [*features[: problem.coefficients], "constant"]
    beside = config.offset or "offset" if "offset" in problem.beside else None
    named = {
        "features": features,
        "levels": read_levels(problem.levels),
        "offset": beside,
        "target": problem.target or None,
    }
    return table | named | describe_model(outcome, spec, scaling) | {"rows": outcome.rows or None}
