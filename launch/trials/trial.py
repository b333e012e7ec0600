"""A trial of any method, and what is kept of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from agent.arrays import Vector
from agent.data.shard import Shard
from agent.errors import InputError
from agent.problem.agents import NOBODY, Agents
from agent.problem.spec import Spec
from agent.streams.feed import period_at
from agent.walks import Row
from coordinator.reference import relative_error
from launch.trials.faults import Faults
from launch.trials.metrics import Metrics
from launch.trials.tracking import SteadyError, Tracking
from launch.world.conditions import Conditions

# The columns of a trace's points are these costs, the error, and then any other metrics.
AXES = ("hops", "messages", "bytes", "seconds", "payload")
ERROR = len(AXES)
POINTS = 150  # that are kept at even spacing; half as many more are at geometric spacing
SPACING = 1.01  # other metrics take a pass over rows, so they are measured at steps that grow by this
PARTIAL = "some trials went on without agents; from then on, their error is from the solution of those that are left"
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


class Course:
    """The measures of a trial's iterates, as they come."""

    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._metrics = trial.metrics
        self._goal = trial.goal
        self._removed = NOBODY
        self._period = 0
        self._unmeasured = [math.nan] * len(trial.metrics.columns)
        self._rows: list[list[float]] = []
        self._last: Vector | None = None  # the last x, if its other metrics have yet to be measured
        self._due = 0.0
        self.has_reached = False
        self.is_late = False  # whether the time of a tracking trial is up
        self._steady = None
        if trial.tracking:
            self._steady = SteadyError(trial.tracking.horizon_s, np.zeros(trial.spec.features), self._error_at)

    @property
    def warning(self) -> str:
        return PARTIAL if self._removed else ""

    def add(self, x: Vector, removed: Agents = NOBODY, seconds: float = 0.0) -> float:
        """Returns its error, on the problem of that moment without those agents."""
        if self._trial.tracking:
            self._track(self._trial.tracking, x, removed, seconds)
        elif removed != self._removed:
            kept = [shard for i, shard in enumerate(self._trial.shards) if i not in removed]
            self._metrics = self._trial.metrics.of_only(kept, self._trial.spec)
            self._removed = removed
        error = relative_error(x, self._metrics.solution) or 0.0
        arrives = error <= self._goal and not self.has_reached
        self.has_reached |= arrives
        if self._unmeasured and (arrives or len(self._rows) >= self._due):
            self._last = None
            self._due = len(self._rows) * SPACING
            self._rows.append([error, *self._metrics.of(x)])
        else:
            self._last = x.copy() if self._unmeasured else None
            self._rows.append([error, *self._unmeasured])
        return error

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
            rows[-1, 1:] = self._metrics.of(self._last)
        if diverged:
            rows[-1] = [math.inf, *(0.0 if name == "test_accuracy" else math.inf for name in self._metrics.columns)]
        return rows


class Trace(NamedTuple):
    errors: Vector  # after each hop, up to the last
    points: Vector  # a few hundred rows of AXES and the metrics, with the one that reached the goal
    reached: Vector | None = None  # that row
    fault: str = ""
    warning: str = ""
    tracking_error: float = math.nan

    @classmethod
    def of(cls, costs: Vector, measures: Vector, goal: float, fault: str = "", warning: str = "") -> "Trace":
        """From a row of each for every iterate. A hop that a reissued token repeats counts as it last stood."""
        points = np.hstack([costs, measures])
        hops = costs[:, 0].astype(int)
        latest = np.zeros(hops.max(), dtype=int)
        latest[hops - 1] = np.arange(len(points))
        known = np.maximum.accumulate(np.where(latest > 0, np.arange(len(latest)), 0))
        errors = points[latest[known], ERROR]
        errors[: hops.min() - 1] = np.nan  # nothing is measured before the first wave is back
        there = np.flatnonzero(points[:, ERROR] <= goal)[:1]
        last = len(points) - 1
        wanted = np.r_[np.linspace(0, last, POINTS), np.geomspace(1, last + 1, POINTS // 2) - 1, there].round()
        whole = np.flatnonzero(~np.isnan(points[:, ERROR + 1 :]).any(axis=1))
        kept = whole[np.unique(np.searchsorted(whole, wanted))]
        return cls(errors, points[kept], points[there[0]].copy() if len(there) else None, fault, warning)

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


def median_costs(traces: Sequence[Trace]) -> Vector:
    """Along AXES, to the goal. A trial that fell short counts as beyond the budget, so the median can be infinite."""
    beyond = np.full(len(AXES), math.inf)
    return np.median([beyond if trace.reached is None else trace.reached[:ERROR] for trace in traces], axis=0)


def median_tracking_error(traces: Sequence[Trace]) -> float:
    """NaN if none has one. Else a trial that has failed counts as infinitely far."""
    errors = np.array([trace.tracking_error for trace in traces])
    return math.nan if np.isnan(errors).all() else float(np.median(np.where(np.isnan(errors), math.inf, errors)))
