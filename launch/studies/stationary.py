"""A study's measures where the loss is not convex: the gradient's norm stands in place of the error."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from agent.arrays import Vector
from agent.data.shard import Shard
from agent.problem.remarks import Remarks
from agent.problem.spec import Spec
from launch.plan.plan import Plan
from launch.problem.stationarity import Stationarity
from launch.trials.measuring.agreement import Agreement
from launch.trials.metrics import Metric, Metrics, metrics_of

HEADINGS = {
    "relative_error": "relative_gradient_norm",
    "objective_gap": "objective",
    "worst_error": "worst_gradient_norm",
}


@dataclass(frozen=True)
class StationaryMetrics(Metrics):
    """Its `solution` is only a stand-in."""

    fitted: list[Shard] = field(default_factory=list)

    @classmethod
    def of_plan(cls, plan: Plan, metric: Metric, test: Any, remarks: Remarks) -> "StationaryMetrics":
        """The objective is always measured, since a small gradient says little without it."""
        usual = metrics_of(plan, np.zeros(plan.spec.features), metric, test, remarks)
        return cls(**vars(replace(usual, shards=plan.shards)), fitted=plan.shards)

    def heading(self, column: str) -> str:
        return HEADINGS.get(column, column)

    def error(self, x: Vector) -> float:
        """The gradient's norm, over that at the start."""
        with np.errstate(all="ignore"):
            found = self._measures.gradient_norm(x) / self._first_norm if np.isfinite(x).all() else np.inf
        return np.inf if np.isnan(found) else found

    def agreement(self, each: Vector) -> Agreement:
        """Distances are relative to the agents' mean."""
        with np.errstate(all="ignore"):
            about_mean = Agreement.of(each, each.mean(axis=0))
        return about_mean._replace(worst=max(map(self.error, each)))

    def of_only(self, shards: list[Shard], spec: Spec) -> "StationaryMetrics":
        return replace(self, fitted=shards)

    def _objective(self, x: Vector) -> float:
        return self._measures.objective(x)

    @cached_property
    def _measures(self) -> Stationarity:
        return Stationarity(self.fitted, self.problem)

    @cached_property
    def _first_norm(self) -> float:
        return self._measures.gradient_norm(self.problem.f0().project(np.zeros(self.problem.features))) or 1.0
