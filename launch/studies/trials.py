"""One trial of a token method, on the simulation, and what is kept of any trial."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agent.arrays import Vector
from agent.errors import Cause
from agent.problem.shard import Shard
from agent.problem.spec import Spec
from agent.protocol.messages import Snapshot
from agent.walks import Row
from coordinator.reference import relative_error
from launch.engines.virtual_network import Parcel, Simulation
from launch.problem.conditions import Conditions

AXES = ("hops", "messages", "bytes", "seconds")  # the columns of a trace's points, and then the error
ERROR, POINTS = len(AXES), 150
USUAL_ENDS = (Cause.CERTIFIED, Cause.HOPS, Cause.PRECISION)


@dataclass(frozen=True)
class Trial:
    method: str  # as the user names it
    spec: Spec  # its `max_hops` is the budget
    neighbours: list[list[int]]
    shards: list[Shard]
    solution: Vector
    conditions: Conditions
    chances: Sequence[Row]
    goal: float  # the true error that counts as reached
    stops: bool  # whether it ends there


class Trace(NamedTuple):
    errors: Vector  # after each hop, up to the last
    points: Vector  # a few hundred rows of AXES and the error, with the one that reached the goal
    reached: Vector | None = None  # that row
    fault: str = ""

    @classmethod
    def of(cls, points: Vector, goal: float, fault: str = "") -> "Trace":
        """From all the points. A hop that a reissued token repeats counts as it last stood."""
        hops = points[:, 0].astype(int)
        latest = np.zeros(hops.max(), dtype=int)
        latest[hops - 1] = np.arange(len(points))
        known = np.maximum.accumulate(np.where(latest > 0, np.arange(len(latest)), 0))
        there, last = np.flatnonzero(points[:, ERROR] <= goal)[:1], len(points) - 1
        kept = np.r_[np.linspace(0, last, POINTS), np.geomspace(1, last + 1, POINTS // 2) - 1, there].round()
        reached = points[there[0]].copy() if len(there) else None
        errors = points[latest[known], ERROR]
        errors[: hops.min() - 1] = np.nan  # nothing is measured before the first wave is back
        return cls(errors, points[np.unique(kept).astype(int)], reached, fault)

    @classmethod
    def failed(cls, fault: str) -> "Trace":
        return cls(np.array([np.nan]), np.full((1, ERROR + 1), np.nan), None, fault)

    def padded(self, hops: int) -> Vector:
        """A trial that ends early keeps its last error."""
        return np.pad(self.errors[:hops], (0, max(0, hops - len(self.errors))), "edge")


class _Enough(Exception):
    pass


class _Measured(Simulation):
    def __init__(self, trial: Trial) -> None:
        super().__init__(trial.spec, trial.neighbours, trial.shards.__getitem__, 0.0, trial.conditions, trial.chances)
        self._trial, self._messages, self._bytes = trial, 0, 0
        self.points: list[tuple[float, ...]] = []

    def travel(self, sender: int, to: int, parcel: Parcel, size: int) -> bool:
        self._messages, self._bytes = self._messages + 1, self._bytes + size
        return super().travel(sender, to, parcel, size)

    def observe(self, agent: int, snapshot: Snapshot) -> None:
        trial = self._trial
        error = relative_error(snapshot.x, trial.solution) or 0.0
        self.points.append((snapshot.hop, self._messages, self._bytes, snapshot.seconds, error))
        if (trial.stops and error <= trial.goal) or len(self.points) > 3 * trial.spec.max_hops:
            raise _Enough


def walk_token(trial: Trial) -> Trace:
    world, reason, cause = _Measured(trial), "", Cause.CERTIFIED
    with contextlib.suppress(_Enough):
        outcome = world.solve()
        cause, reason = outcome.cause, "" if outcome.cause in USUAL_ENDS else outcome.reason
    if not world.points:
        return Trace.failed(reason)
    points = np.array(world.points)
    if cause == Cause.DIVERGED:
        points[-1, ERROR] = math.inf
    return Trace.of(points, trial.goal, reason)
