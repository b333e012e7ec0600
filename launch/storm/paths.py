"""Paths in the fault simulator: drawing one, and holding each of its points against the truth."""

import random
from dataclasses import replace

import numpy as np

from agent.data.shard import Shard, pooled
from agent.methods import takes
from agent.problem.path import PathTable, problem_at
from agent.problem.plugins import loss_class
from agent.problem.rules import Use
from agent.problem.spec import Spec
from agent.protocol.messages import Outcome
from coordinator.reference import solve_pooled
from launch.settings import Settings
from launch.storm.truth import Truth

CHANCE = 0.3  # for a schedule that can have one
LEAST_ROWS_TO_FOLD = 3  # at each agent
HELD_OUT_ERROR = 1e-4  # relative. It is that of points that are each within the tolerance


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


class PathTruth:
    def __init__(self, shards: list[Shard], spec: Spec) -> None:
        self._shards = shards
        self._spec = spec

    def fault(self, outcome: Outcome) -> str:
        """What is false about this result, if anything."""
        problem = self._spec.problem
        table = PathTable.of(outcome.path, problem)
        if not (len(outcome.path) and np.array_equal(outcome.x, table.x[table.chosen(problem)])):
            return "a result that is not the chosen point of its path"
        for l1, held_out, certified, absolute, x in zip(*table, strict=True):
            truth = Truth(self._shards, replace(self._spec, problem=problem_at(problem, l1)))
            if fault := truth.fault(x, min(certified, self._spec.tol), bool(absolute)):
                return f"at l1 = {l1:g}, {fault}"
            if problem.fold_count and problem.constant != "free":  # the centralised solution has no intercept
                true = np.mean([self._held_out(l1, k) for k in range(problem.fold_count)])
                if abs(held_out - true) > HELD_OUT_ERROR * (1 + abs(true)):
                    return f"at l1 = {l1:g}, a held-out loss of {held_out:g} for {true:g}"
        return ""

    def _held_out(self, l1: float, fold: int) -> float:
        rows = pooled(self._shards)
        held = rows.take(rows.fold == fold)
        problem = replace(problem_at(self._spec.problem, l1), weight=0.0)  # so the mean is over the rows that are kept
        x = solve_pooled([rows.take(rows.fold != fold)], replace(self._spec, problem=problem))
        losses = problem.load_loss().value(held.A @ x + held.row_array("offset"), held.y)
        return float(np.average(losses, weights=held.weights))
