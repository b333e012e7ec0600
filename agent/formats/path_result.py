"""A path in the data's own units, for result.json and path.csv."""

from typing import Any

from agent.data.scaling import Scaling
from agent.problem.declared import Problem
from agent.problem.path import PathTable
from agent.problem.recipe import INTERCEPT
from agent.protocol.messages import Outcome

UNFINISHED = "the path was not finished, so no l1 was chosen, and these coefficients are only where it had reached"


def describe_path(outcome: Outcome, problem: Problem, scaling: Scaling, proves: str) -> dict[str, Any]:
    """Empty unless the whole path is certified. `proves` is the name of the certified quantity."""
    if not len(outcome.path):
        return {}
    table = PathTable.of(outcome.path, problem)
    models = [scaling.original(x) for x in table.x]
    path: dict[str, Any] = {
        "l1": table.l1.tolist(),
        "held_out_loss": table.held_out.tolist() if problem.fold_count else None,
        proves: table.certified.tolist(),
        "absolute": table.absolute.astype(bool).tolist(),
        "intercept": [intercept for _, intercept in models],
        "coefficients": [coefficients.tolist() for coefficients, _ in models],
    }
    return {"l1": path["l1"][table.chosen(problem)], "folds": problem.fold_count or None, "path": path}


def path_rows(result: dict[str, Any]) -> list[list[Any]]:
    """Of path.csv, with its header."""
    path = result["path"]
    held_out = path["held_out_loss"] or [None] * len(path["l1"])
    first = 0 if result["has_intercept"] else 1
    proves = "certified_gap" if "certified_gap" in path else "certified_error"
    rows = [["l1", "held_out_loss", "chosen", proves, "absolute", *[INTERCEPT, *result["features"]][first:]]]
    for k, l1 in enumerate(path["l1"]):
        figures = [l1, held_out[k], int(l1 == result["l1"]), path[proves][k], int(path["absolute"][k])]
        rows.append(figures + [path["intercept"][k], *path["coefficients"][k]][first:])
    return rows
