"""The paths that the fault simulator draws."""

import random

from agent.methods import takes
from agent.problem.plugins import loss_class
from agent.problem.rules import Use
from launch.settings import Settings

CHANCE = 0.3  # for a schedule that can have one
LEAST_ROWS_TO_FOLD = 3  # at each agent


def with_path(settings: Settings, rows: int) -> Settings:
    """Now and then. Each agent has that many rows."""
    rng = random.Random(f"path {settings.solving.seed}")
    if not takes(settings.solving.method, Use.PATH) or settings.solving.give_up or rng.random() > CHANCE:
        return settings
    loss = loss_class(settings.objective.loss)
    may_fold = rows >= LEAST_ROWS_TO_FOLD and not (loss.is_survival or (loss.classifies and settings.model.intercept))
    folds = rng.choice([None, "2", "3"]) if may_fold else None
    is_bounded = bool(settings.objective.lower)  # then every l1 may give zero, which leaves no grid to find
    path = [0.1, 0.01] if is_bounded else rng.choice([3, [0.1, 0.01]])
    return settings.changed(path=path, folds=folds, l2=settings.objective.l2 or 0.01, errors=None)
