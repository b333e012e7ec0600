"""A trial of any method, and what is kept of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agent.arrays import Vector
from agent.data.shard import Shard
from agent.errors import InputError
from agent.problem.agents import NOBODY, Agents
from agent.problem.revision import Revision
from agent.problem.spec import Spec
from agent.streams.feed import period_at
from agent.walks import Row
from coordinator.reference import relative_error
from launch.trials.faults import Faults
from launch.trials.metrics import Metrics
from launch.trials.revisions import every_link
from launch.trials.tracking import SteadyError, Tracking
from launch.world.conditions import Conditions

# The columns of a trace's points are these costs, the error, and then any other metrics.
AXES = ("hops", "messages", "bytes", "seconds", "payload", "gradients", "solves")
GRADIENTS = AXES.index("gradients")
SOLVES = AXES.index("solves")
ERROR = len(AXES)
POINTS = 150  # that are kept at even spacing; half as many more are at geometric spacing
SPACING = 1.01  # other metrics take a pass over rows, so they are measured at steps that grow by this
PARTIAL = "some trials went on without agents; from then on, their error is from the solution of those that are left"
PARTIAL_NOT_CONVEX = "some trials went on without agents; from then on, they are measured on the rows that are left"
# Why a trial can fall short by its world, and by no failure of its method.
WAITS_FOR_EVER = "it waits for an agent or a link that never comes back"
SPENT_WAITING = "its budget ran out, mostly while agents or links were out; raise --hops"


@dataclass(frozen=True)
class Trial:
    method: str  # without its walk
    spec: Spec  # its `max_hops` is the budget
    neighbours: list[list[int]]
    shards: list[Shard]
    metrics: Metrics
    conditions: Conditions
    chances: Sequence[Row]
    goal: float  # the true error that counts as reached
    stops: bool  # whether it ends there
    faults: Faults = field(default_factory=Faults)
    tracking: Tracking | None = None  # if it lasts a fixed time, and has no goal

    @cached_property
    def every_link(self) -> list[list[int]]:
        """The neighbours of every agent that is ever a member."""
        return every_link(self.neighbours, self.faults.stages)

    def revision(self, number: int) -> Revision:
        return self.faults.stages[number - 1].revision if number else self.spec.revision

    def members(self, revision: int) -> Agents:
        return Agents.of(list(self.faults.stages[revision - 1].stored)) if revision else self.spec.members

    def fitted(self, revision: int, removed: Agents) -> tuple[Spec, list[Shard]]:
        """The spec with that revision's problem, and the rows of its members but for the `removed`."""
        kept = self.members(revision) - removed
        if not revision:
            return self.spec, [self.shards[i] for i in kept]
        stage = self.faults.stages[revision - 1]
        return replace(self.spec, problem=stage.problem), [stage.fitted(i) for i in kept]


class LastChange(NamedTuple):
    """A trial's last join, leave or update, from which its cost to the goal counts."""

    iterates: int  # before it
    costs: tuple[float, ...]  # until then, along AXES


NO_CHANGE = LastChange(0, (0.0,) * len(AXES))


class Course:
    """The measures of a trial's iterates, as they come."""

    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._metrics = trial.metrics
        self._goal = trial.goal
        self._removed = NOBODY
        self._period = 0
        self.revision = 0
        self._is_revised = False  # since the last iterate
        self.last_change = None if trial.faults.stages else NO_CHANGE  # None until it has come
        self._unmeasured = [math.nan] * len(trial.metrics.columns)
        self._rows: list[list[float]] = []
        self._last: Vector | None = None  # the last x, if its other metrics have yet to be measured
        self._due = 0.0
        self._each: Callable[[], Vector] | None = None  # that goes with the last x
        self._apart_at_goal = 0.0
        self.has_reached = False
        self.is_late = False  # whether the time of a tracking trial is up
        self._steady = None
        if trial.tracking:
            self._steady = SteadyError(trial.tracking.horizon_s, np.zeros(trial.spec.features), self._error_at)

    @property
    def warning(self) -> str:
        if not self._removed:
            return ""
        return PARTIAL if self._trial.spec.problem.load_loss().convex else PARTIAL_NOT_CONVEX

    def revise(self, costs: tuple[float, ...]) -> None:
        """The next change has come, after these costs."""
        self.revision += 1
        self._is_revised = True
        if self.revision == len(self._trial.faults.stages):
            self.last_change = LastChange(len(self._rows), costs)

    def add(
        self, x: Vector, removed: Agents = NOBODY, seconds: float = 0.0, each: Callable[[], Vector] | None = None
    ) -> float:
        """Returns its error, on the problem of that moment without those agents.

        `each` gives the other agents' own x. It is seldom called, and at the latest before the next `add`.
        """
        self._each = each
        if self._trial.tracking:
            self._track(self._trial.tracking, x, removed, seconds)
        elif removed != self._removed or self._is_revised:
            self._metrics = self._metrics_without(removed)
            self._removed = removed
            self._is_revised = False
        error = self._metrics.error(x)
        arrives = error <= self._goal and not self.has_reached and self.last_change is not None
        self.has_reached |= arrives
        if self._unmeasured and (arrives or len(self._rows) >= self._due):
            self._last = None
            self._due = len(self._rows) * SPACING
            self._rows.append([error, *self._others(x)])
        else:
            self._last = x.copy() if self._unmeasured else None
            self._rows.append([error, *self._unmeasured])
        if arrives:
            self._apart_at_goal = self._apart()
        return error

    def _others(self, x: Vector) -> list[float]:
        return self._metrics.of(x, self._each() if self._each and self._metrics.of_agents else None)

    def _apart(self) -> float:
        if not self._each:
            return 0.0
        agreement = self._metrics.agreement(self._each())
        return agreement.consensus if agreement.is_far(self._rows[-1][0], self._goal) else 0.0

    def disagreement(self, diverged: bool) -> float:
        """The consensus error, if the agents were far from their mean at the goal or at the end. Else 0."""
        return max(self._apart_at_goal, 0.0 if diverged else self._apart())

    def _metrics_without(self, removed: Agents) -> Metrics:
        trial = self._trial
        spec, shards = trial.fitted(self.revision, removed)
        scaling = trial.faults.stages[self.revision - 1].scaling if self.revision else trial.metrics.scaling
        return replace(trial.metrics, problem=spec.problem, scaling=scaling).of_only(shards, spec)

    def _track(self, tracking: Tracking, x: Vector, removed: Agents, seconds: float) -> None:
        assert self._steady
        self._steady.add(x, seconds, removed)
        self.is_late = seconds >= tracking.horizon_s
        period = period_at(self._trial.spec.problem, seconds)
        if (period, removed) != (self._period, self._removed):
            shards = self._metrics.shards and tracking.optimum.shards(period, removed)
            self._metrics = replace(self._metrics, solution=self._solution_at(seconds, removed), shards=shards)
            self._period = period
            self._removed = removed

    def _solution_at(self, seconds: float, removed: Agents) -> Vector:
        assert self._trial.tracking
        solution = self._trial.tracking.optimum.of_period(period_at(self._trial.spec.problem, seconds), removed)
        if solution is None:
            raise InputError(f"the rows at {seconds:.3g} s have no centralised solution to measure against")
        return solution

    def _error_at(self, x: Vector, seconds: float, removed: Agents) -> float:
        return relative_error(x, self._solution_at(seconds, removed)) or 0.0

    def tracking_error(self, diverged: bool) -> float:
        """NaN unless the trial tracks."""
        if not self._steady:
            return math.nan
        return math.inf if diverged else self._steady.mean()

    def measures(self, diverged: bool) -> Vector:
        """A row for each iterate: its error, and its other metrics or NaN."""
        rows = np.array(self._rows)
        if self._last is not None:
            rows[-1, 1:] = self._others(self._last)
        if diverged:
            rows[-1] = [math.inf, *(0.0 if name == "test_accuracy" else math.inf for name in self._metrics.columns)]
        return rows


class Trace(NamedTuple):
    errors: Vector  # after each hop since the last change, if there is one
    points: Vector  # a few hundred rows of AXES and the metrics, with the one that reached the goal
    reached: Vector | None = None  # that row, with its costs since the last change
    fault: str = ""
    warning: str = ""
    tracking_error: float = math.nan
    disagreement: float = 0.0  # as `Course` gives it

    @classmethod
    def of(
        cls,
        costs: Vector,
        measures: Vector,
        goal: float,
        fault: str = "",
        warning: str = "",
        change: LastChange | None = NO_CHANGE,
    ) -> "Trace":
        """From a row of each for every iterate. With no `change`, the trial ended before its last one."""
        points = np.hstack([costs, measures])
        since = points[:0] if change is None else points[change.iterates :].copy()
        if change is not None and change is not NO_CHANGE:
            since[:, :ERROR] -= change.costs
            since[:, 0] = np.maximum(since[:, 0], 1)  # a reissued token may be behind
        there = np.flatnonzero(since[:, ERROR] <= goal)[:1]
        reached = since[there[0]].copy() if len(there) else None
        errors = (
            _errors_by_hop(since) if len(since) else np.array([math.inf if points[-1, ERROR] == math.inf else np.nan])
        )
        there += len(points) - len(since)
        last = len(points) - 1
        wanted = np.r_[np.linspace(0, last, POINTS), np.geomspace(1, last + 1, POINTS // 2) - 1, there].round()
        whole = np.flatnonzero(~np.isnan(points[:, ERROR + 1 :]).any(axis=1))
        kept = whole[np.unique(np.searchsorted(whole, wanted))]
        return cls(errors, points[kept], reached, fault, warning)

    @classmethod
    def failed(cls, fault: str) -> "Trace":
        return cls(np.array([np.nan]), np.empty((0, ERROR + 1)), None, fault)

    @property
    def has_diverged(self) -> bool:
        return bool(len(self.points)) and self.points[-1, ERROR] == math.inf

    @property
    def has_failed(self) -> bool:
        return self.fault not in ("", WAITS_FOR_EVER, SPENT_WAITING) and not self.has_diverged

    def padded(self, hops: int) -> Vector:
        """A trial that ends early keeps its last error."""
        return np.pad(self.errors[:hops], (0, max(0, hops - len(self.errors))), "edge")


def _errors_by_hop(points: Vector) -> Vector:
    """A hop that a reissued token repeats counts as it last stood."""
    hops = points[:, 0].astype(int)
    latest = np.zeros(hops.max(), dtype=int)
    latest[hops - 1] = np.arange(len(points))
    known = np.maximum.accumulate(np.where(latest > 0, np.arange(len(latest)), 0))
    errors = points[latest[known], ERROR]
    errors[: hops.min() - 1] = np.nan  # nothing is measured before the first wave is back
    return errors


def median_costs(traces: Sequence[Trace]) -> Vector:
    """Along AXES, to the goal. A trial that fell short counts as beyond the budget, so the median can be infinite."""
    beyond = np.full(len(AXES), math.inf)
    return np.median([beyond if trace.reached is None else trace.reached[:ERROR] for trace in traces], axis=0)


def median_tracking_error(traces: Sequence[Trace]) -> float:
    """NaN if none has one. Else a trial that has failed counts as infinitely far."""
    errors = np.array([trace.tracking_error for trace in traces])
    return math.nan if np.isnan(errors).all() else float(np.median(np.where(np.isnan(errors), math.inf, errors)))


def median_work(traces: Sequence[Trace]) -> tuple[float, float]:
    """The gradients and the solves of whole trials."""
    ends = [trace.points[-1, [GRADIENTS, SOLVES]] for trace in traces if len(trace.points)]
    gradients, solves = np.median(ends, axis=0).tolist() if ends else (0.0, 0.0)
    return gradients, solves
