"""Each point of a path, held against the truth."""

from dataclasses import replace

import numpy as np

from agent.data.shard import Shard, pooled
from agent.problem.path import PathTable, problem_at
from agent.problem.spec import Spec
from agent.protocol.messages import Outcome
from coordinator.reference import solve_pooled
from launch.storm.truth import Truth

HELD_OUT_ERROR = 1e-4  # relative. It is that of points that are each within the tolerance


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
                if not abs(held_out - true) <= HELD_OUT_ERROR * (1 + abs(true)):
                    return f"at l1 = {l1:g}, a held-out loss of {held_out:g} for {true:g}"
        return ""

    def _held_out(self, l1: float, fold: int) -> float:
        rows = pooled(self._shards)
        held = rows.take(rows.row_array("fold") == fold)
        kept = rows.take(rows.row_array("fold") != fold)
        problem = replace(problem_at(self._spec.problem, l1), weight=1 / kept.total_weight)
        spec = replace(self._spec, problem=problem)
        if (x := solve_pooled([kept], spec)) is None:
            x = Truth([kept], spec).solution
        losses = problem.load_loss().value(held.A @ x + held.row_array("offset"), held.y)
        return float(np.average(losses, weights=held.weights))
