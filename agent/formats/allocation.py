"""The part of a result that is about shared resources."""

from collections.abc import Mapping
from typing import Any

from agent.arrays import Vector
from agent.errors import Cause
from agent.methods.sharing.kept import certified_choice
from agent.problem.spec import Spec
from agent.protocol.messages import Outcome


def describe_allocation(outcome: Outcome, spec: Spec, variables: Mapping[int, list[Vector]]) -> dict[str, Any]:
    """`variables` are the saved ones of each agent whose decision is to be shown. The rest have None."""
    if not spec.problem.decision:
        return {}
    table = {"prices": outcome.x.tolist(), "cost": None, "decisions": None}
    if outcome.status == "stopped":  # the last round's figures are of decisions that are not shown
        return table | {"certified_gap": None, "violation": None}
    choices = {i: certified_choice(own, outcome.allocation) for i, own in variables.items() if i not in outcome.removed}
    if lost := [i for i, choice in choices.items() if choice is None]:
        reason = (
            f"the prices were certified, but agent {lost[0]} has lost its saved state, and its decision with it; "
            "run again, which --x0 with this result makes quick"
        )
        return table | {"status": "stopped", "cause": str(Cause.FAILURE), "reason": reason, "certified_gap": None}
    decisions = [choice.u.tolist() if (choice := choices.get(i)) else None for i in range(spec.agents)]
    return table | {"cost": float(outcome.allocation[0]), "decisions": decisions}
