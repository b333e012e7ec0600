"""Why a run ended, with the features' names in it. Agents know their columns only as #1, #2 and so on."""

import re

import numpy as np

from agent.data.model import Model
from agent.problem.declared import Problem
from agent.problem.recipe import INTERCEPT, indicator_names, name_in_class
from agent.problem.remarks import listing
from agent.protocol.messages import Outcome

_COLUMNS = re.compile(r"the columns? #[0-9]+(, #[0-9]+)*( and [0-9,]+ more)?")
MOVES = 0.01  # a level moves if a step shifts it by this part of what it shifts the reference


def named_reason(outcome: Outcome, model: Model, problem: Problem) -> str:
    features = model.recipe.features
    if problem.classes:
        fitted = problem.classes[-problem.predictions :]
        features = [name_in_class(label, feature) for feature in features for label in fitted]

    def name(found: re.Match[str]) -> str:
        place = int(found[1]) - 1
        return f'"{features[place][:40]}"' if place < len(features) else INTERCEPT

    reason = outcome.reason
    if len(outcome.separating) and not problem.classes and (levels := _separating_levels(outcome, model)):
        reason = _COLUMNS.sub(lambda _: f"the level{'s' if len(levels) > 1 else ''} {listing(levels)}", reason)
    return re.sub(r"(?<= )#([1-9][0-9]{0,6})\b", name, reason)


def _separating_levels(outcome: Outcome, model: Model) -> list[str]:
    """Those that the step moves, if a reference is among them; else none.

    A reference has no column. To move it, a step moves the intercept, and takes that back from the other levels.
    """
    step, shift = model.scaling.original(outcome.separating)
    shift -= model.scaling.offset
    by_name = dict(zip(model.recipe.features, step, strict=False))
    if abs(shift) <= MOVES * np.abs(step).max():
        return []
    for column, levels in model.recipe.levels.items():
        if not by_name.keys() >= set(indicator_names(column, levels)):  # a formula has it only in an interaction
            continue
        moved = shift + np.array([0.0, *(by_name[name] for name in indicator_names(column, levels))])
        if not (moves := np.abs(moved) > MOVES * abs(shift)).all():
            return [f"{column}={level}" for level, it_moves in zip(levels, moves, strict=True) if it_moves]
    return []
