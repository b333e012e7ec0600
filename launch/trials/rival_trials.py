"""What the trials of all rivals share: making the method, and measuring its iterates."""

from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from agent.arrays import Vector, norm
from agent.data.scaling import carried_x
from agent.errors import InputError
from agent.problem.agents import NOBODY, Agents
from agent.problem.plugins import instance, load_with_parameters
from agent.streams.feed import Feed, period_at
from launch.rivals.gossip import Rival
from launch.rivals.methods import RIVALS
from launch.trials.allocations import totals
from launch.trials.measuring.work import Work
from launch.trials.outages import Lineup
from launch.trials.rival_world import RivalWorld
from launch.trials.trial import NO_CHANGE, Course, LastChange, Trace, Trial

DIVERGED_ERROR = 1e6
DIVERGED_ENTRY = 1e100
ROUNDING_ERROR = 1e-15  # an error below this is the centralised solution's own
TAKES_NO_TIME = "its iterations take next to no time, so it was ended early, and keeps its last x; give --compute"

R = TypeVar("R", bound=Rival)


def make_rival(trial: Trial, base: type[R], lineup: Lineup | None = None, old: tuple[R, Lineup] | None = None) -> R:
    """It goes on from the `old` method, which had the lineup before."""
    lineup = lineup or Lineup.first(trial)
    place = {agent: k for k, agent in enumerate(lineup.agents(trial))}
    neighbours = [[place[j] for j in trial.every_link[i] if lineup.has_link(i, j)] for i in place]
    spec, shards = trial.fitted(lineup.revision, lineup.removed)
    before = {agent: k for k, agent in enumerate(old[1].agents(trial))} if old else {}
    if old and spec.problem.is_moving:  # with the rows that they had come to
        shards = [old[0]._shards[before[i]] for i in place]
    kind = load_with_parameters("method", trial.method, RIVALS, base)
    make = partial(kind, replace(spec, agents=len(place)), shards, neighbours)
    rival = instance("method", trial.method, make, ("start", "iterate"), lambda *_: "")
    assert isinstance(rival, base)
    rival._count_in(old[0]._work if old else Work())
    if not old:
        rival.start()
        return rival
    if lineup.revision != old[1].revision:
        old[0]._carry(
            partial(
                carried_x,
                layout=spec.problem.layout,
                old=trial.revision(old[1].revision),
                new=trial.revision(lineup.revision),
            )
        )
    sources = [before[i if i in before else trial.every_link[i][0]] for i in place]
    rival._go_on_from(old[0], sources, [place[i] for i in place if i not in before])
    return rival


class Progress:
    """A rival is measured at its agents' mean, which no agent knows, and is stopped by an oracle."""

    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._course = Course(trial)
        self._has_diverged = False
        self._costs: list[tuple[float, ...]] = []
        self.iterations = 0
        self.work = 0, 0  # until the last iterate
        self._revised_at = 0  # the iteration
        self.is_over = False
        self.is_resting = False  # until the next change, at rounding or with this revision's budget spent
        self.distance = 0.0  # of the agents' mean from the solution, roughly

    def line_up(self, lineup: Lineup, world: RivalWorld) -> None:
        if lineup.revision != self._course.revision:
            self._course.revise(world.costs(self.iterations, lineup.since, self.work))
            self._revised_at = self.iterations
            self.is_resting = False

    def measure(self, rival: Rival, removed: Agents = NOBODY, seconds: float = 0.0) -> None:
        trial = self._trial
        x = rival.x
        if np.shape(x) != (shape := (len(trial.members(self._course.revision) - removed), trial.spec.features)):
            raise InputError(f'the method "{trial.method}" must keep x an array of shape {shape}')
        mean = np.mean(x, axis=0)
        decides = bool(trial.spec.problem.decision)
        if decides:
            error = self._course.add(totals(term.choice for term in rival._locals), removed, seconds)
        else:
            error = self._course.add(mean, removed, seconds, np.array(x, float).view)  # x may change in place
        self.work = rival._work.counts
        self.iterations = self.iterations + 1
        self.distance = error * norm(mean)
        # Copies can swing ever wider about a mean that stays put.
        is_near = decides or error < DIVERGED_ERROR  # any cost is far from a least cost that is nearly 0
        self._has_diverged = not (is_near and np.abs(x).max() < DIVERGED_ENTRY)
        has_arrived = error < ROUNDING_ERROR or (trial.stops and self._course.has_reached)
        if trial.tracking:
            has_arrived = self._course.is_late
        is_done = has_arrived or self.iterations - self._revised_at >= trial.spec.max_hops
        self.is_resting = is_done and self._course.last_change is None
        self.is_over = self._has_diverged or (is_done and not self.is_resting)

    def add(self, rival: Rival, world: RivalWorld, seconds: float, removed: Agents) -> None:
        self.measure(rival, removed, seconds)
        self._costs.append(world.costs(self.iterations, seconds, self.work))

    def measures(self) -> Vector:
        return self._course.measures(self._has_diverged)

    def disagreement(self) -> float:
        return self._course.disagreement(self._has_diverged)

    def trace(self, fault: str = "") -> Trace:
        measures = self.measures() if self._costs else np.empty(0)
        if self._trial.tracking and self.is_over and not self._course.is_late:
            fault = fault or TAKES_NO_TIME
        trace = trace_of(self._trial, self._costs, measures, fault, self._course.warning, self._course.last_change)
        tracking_error = self._course.tracking_error(self._has_diverged)
        return trace._replace(tracking_error=tracking_error, disagreement=self.disagreement())


class Renewal:
    """Hands a rival's agents their new rows, where those change."""

    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._feed = Feed(trial.spec.problem)
        self._periods = [0] * trial.spec.agents

    def renew(self, rival: Rival, place: int, agent: int, seconds: float) -> None:
        """`place` is the agent's row in the rival's arrays."""
        if seconds < np.inf and (period := period_at(self._trial.spec.problem, seconds)) != self._periods[agent]:
            self._periods[agent] = period
            rival._take_rows(place, self._feed.rows(agent, self._trial.shards[agent], period))


def trace_of(
    trial: Trial,
    costs: list[tuple[float, ...]],
    measures: Vector,
    fault: str,
    warning: str = "",
    change: LastChange | None = NO_CHANGE,
) -> Trace:
    if not costs:
        return Trace.failed(fault)
    measures = measures[: len(costs)]
    fault = f"the method {trial.method} diverged" if measures[-1, 0] == np.inf else fault
    return Trace.of(np.array(costs), measures, trial.goal, fault, warning, change)
