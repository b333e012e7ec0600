"""The default l1 and l2 are added to a user's own objective or penalty too, which few would expect."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from agent.errors import InputError
from agent.problem.options import checked
from agent.problem.remarks import Remarks
from agent.problem.settings import ObjectiveSettings
from launch.plan.plan import Plan
from launch.problem.sharing import no_part_of_decision
from launch.settings import OPTIONS

_TERMS = {"l1": "{:g}·|x|₁", "l2": "({:g}/2)·|x|²"}
_LEAST = {"l1": "0", "l2": "1e-6"}


def warning_of_default_penalty(objective: ObjectiveSettings, given: Mapping[str, Any]) -> Remarks:
    """`given` has the options that the user set, since a value may be the default by choice."""
    remarks = Remarks()
    unasked = [name for name in _TERMS if given.get(name) is None]
    for name in _TERMS.keys() - unasked if objective.decision else ():
        if np.any(checked(OPTIONS[name], given[name], name)):  # at its default value, nothing else can tell
            raise InputError(no_part_of_decision(name))
    if objective.path and "l2" in unasked:
        remarks.warn(
            f"the default penalty {_TERMS['l2'].format(objective.l2)} is added all along the path, and moves the "
            "answer; --l2 0 (in Python, l2=0) gives the lasso"
        )
    if unasked and (objective.objective or objective.penalty):
        terms = " + ".join(_TERMS[name].format(OPTIONS[name].default) for name in unasked)
        own = "objective" if objective.objective else "penalty"
        flags = " ".join(f"--{name} {_LEAST[name]}" for name in unasked)
        keywords = ", ".join(f"{name}={_LEAST[name]}" for name in unasked)
        caveat = ", but for the little l2 that a certificate needs" if "l2" in unasked else ""
        remarks.warn(
            f"the default penalty {terms} is added to your {own}, and moves the answer; "
            f"{flags} (in Python, {keywords}) turns it off{caveat}"
        )
    return remarks


def with_default_penalty_told(plan: Plan, given: Mapping[str, Any]) -> Plan:
    """The warning goes to the terminal, and into the result."""
    said = warning_of_default_penalty(plan.settings.objective, given)
    declared = plan.declared
    declared = replace(declared, remarks=[*declared.remarks, *said], cautions=[*declared.cautions, *said])
    return replace(plan, declared=declared)
