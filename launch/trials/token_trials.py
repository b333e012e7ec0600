"""One trial of a token method, on the simulation."""

import contextlib
import math
from functools import partial
from typing import Any

import numpy as np

from agent.arrays import Vector
from agent.data.scaling import carried_x
from agent.data.shard import Shard
from agent.errors import Cause
from agent.methods import load_method
from agent.methods.gathering import GatheringMethod
from agent.problem.agents import Agents
from agent.problem.revision import Revision
from agent.problem.spec import Spec
from agent.protocol import Note
from agent.protocol.messages import Message, Outcome, Snapshot
from agent.protocol.route import SHARED_STATE
from agent.protocol.tokens import Machine
from agent.token.token import X
from coordinator.mean import TokensMean
from launch.engines.virtual_network import Parcel, SimulatedAgent, Simulation
from launch.run.fault_commands import Order
from launch.trials.allocations import PresentDecisions
from launch.trials.faults import Striker
from launch.trials.measuring.work import Work, rows_of
from launch.trials.trial import WAITS_FOR_EVER, Course, Trace, Trial

USUAL_ENDS = (Cause.CERTIFIED, Cause.HOPS, Cause.PRECISION)
MOST_REPEATS = 3  # of the budget, in hops that reissued tokens make again
IDLE_STEPS = 100_000  # with no hop in so many, the token is stuck
IDLE_STEPS_EACH = 100  # more for each agent
CRASHES_TOO_OFTEN = f"it was ended after over {IDLE_STEPS:,} simulated events with no hop, as too few agents stay up"


class _Enough(Exception):
    pass


class _Counted(SimulatedAgent):
    simulation: "_Measured"
    _watched: GatheringMethod | None = None

    def visit(self, now: float) -> None:
        simulation = self.simulation
        rounds = self.protocol.rounds
        if simulation.gathers and isinstance(method := rounds.method, GatheringMethod) and method is not self._watched:
            self._watched = method
            simulation.work.watch_gathering(method, partial(simulation.rows.__getitem__, self.me))
        visits = self.counters.visits
        super().visit(now)
        if self.counters.visits > visits and rounds.own_vectors is not None:
            simulation.note_own_x(self.me, rounds.own_vectors[X], self.spec.revision)

    def send(self, to: int, message: Message) -> bytes | None:
        if (sent := super().send(to, message)) is not None:
            self.simulation.payload += self.wire.payload(message)
        return sent

    def take_up(self, revision: Revision, told_by: int | None, now: float) -> None:
        """A trial's tolerance is never met. An agent rests at rounding or its budget, as in a run at its result."""
        ending = self.protocol.ending
        if ending and ending.outcome.cause in USUAL_ENDS and revision.number > self.spec.revision.number:
            ending.outcome = ending.outcome._replace(status="converged")
        super().take_up(revision, told_by, now)

    def note(self, note: Note, now: float) -> None:
        if note.event == SHARED_STATE:
            self.simulation.warning = note.text.removeprefix("warning: ")


class _Measured(Simulation):
    def __init__(self, trial: Trial) -> None:
        super().__init__(trial.spec, trial.neighbours, trial.shards.__getitem__, 0.0, trial.conditions, trial.chances)
        self._trial = trial
        self.course = Course(trial)
        self._decisions = PresentDecisions(trial.shards, trial.spec) if trial.spec.problem.decision else None
        self._mean = TokensMean(trial.spec.tokens)
        self.warning = ""
        self._messages = self._bytes = self.payload = 0
        self._began = 0.0
        self._hop = 0
        self.costs: list[tuple[float, ...]] = []
        self.work = Work()
        self.rows: dict[int, int] = {}  # that each agent has now
        self.gathers = issubclass(load_method(trial.spec.method), GatheringMethod)
        self._own_x = np.zeros((len(trial.every_link), trial.spec.features))  # in the present revision's units
        if trial.spec.revision.x0 and not self._decisions:
            self._own_x[:] = trial.spec.problem.f0().project(np.array(trial.spec.revision.x0))

    def new_protocol(self, me: int, spec: Spec, boot: int) -> Machine:
        protocol = super().new_protocol(me, spec, boot)
        protocol.rounds.participant.watch = partial(self._watch, me)
        return protocol

    def _watch(self, me: int, local: Any, shard: Shard) -> None:
        self.rows[me] = rows_of(shard)
        self.work.watch(local, shard)

    def note_own_x(self, me: int, x: Vector, revision: Revision) -> None:
        """It stands until the agent's next visit, whatever happens to the agent, as a rival's does."""
        is_behind = revision.number != self.course.revision and not self._decisions
        self._own_x[me] = carried_x(x, revision, self.spec.revision, self.spec.problem.layout) if is_behind else x

    def _each(self, revision: int, removed: Agents) -> Vector:
        return self._own_x[list(self._trial.members(revision) - removed)]

    def _carry_own_x(self) -> None:
        """Into the revision that has just come. A joiner starts from a neighbour's, as a rival's does."""
        trial = self._trial
        now = self.course.revision
        before, after = trial.revision(now - 1), trial.revision(now)
        self._own_x = np.array([carried_x(x, before, after, self.spec.problem.layout) for x in self._own_x])
        for joiner in trial.members(now) - trial.members(now - 1):
            self._own_x[joiner] = self._own_x[trial.every_link[joiner][0]]

    def make_agent(self, me: int, boot: int) -> SimulatedAgent:
        return _Counted(self, me, boot)

    def travel(self, sender: int, to: int, parcel: Parcel, size: int) -> bool:
        self._messages += 1
        self._bytes += size
        return super().travel(sender, to, parcel, size)

    def observe(self, agent: int, snapshot: Snapshot) -> None:
        if not (mean := self._mean.after(snapshot)):
            return
        snapshot = mean
        trial = self._trial
        course = self.course
        x = snapshot.x
        removed = snapshot.removed - self.spec.left if course.revision else snapshot.removed
        if self._decisions:
            for me, live in self.agents.items():
                self._decisions.look_at(me, live.protocol.rounds, live.spec.revision.number)
            x = self._decisions.totals(trial.members(course.revision) - removed)
        elif snapshot.revision != course.revision:  # this agent has yet to hear of a change
            x = carried_x(x, trial.revision(snapshot.revision), self.spec.revision, self.spec.problem.layout)
        seconds = self.now - self._began if course.revision else snapshot.seconds
        course.add(x, removed, seconds, None if self._decisions else partial(self._each, course.revision, removed))
        self._hop = snapshot.hop
        self.costs.append(self._costs(seconds))
        has_arrived = trial.stops and course.has_reached
        most = MOST_REPEATS * trial.spec.max_hops * (1 + course.revision)
        if has_arrived or course.is_late or len(self.costs) > most:
            raise _Enough

    def _costs(self, seconds: float) -> tuple[float, ...]:
        return self._hop, self._messages, self._bytes, seconds, self.payload, *self.work.counts

    def _carry_out(self, order: Order, striker: Striker) -> None:
        if not order.request:
            return striker.carry_out(order)
        stage = self._trial.faults.stages[self.course.revision]
        self.course.revise(self._costs(self.now - self._began))
        if not self._decisions:
            self._carry_own_x()
        elif (agent := stage.change.agent) in stage.stored:
            self._decisions.renew(agent, stage.fitted(agent), stage.revision.number)
        striker.revise(stage, self._hop, self._trial.spec.max_hops)

    def _is_over(self, changes_come: bool) -> bool:
        has_ended = self.ended or (self.outcomes and len(self.outcomes) == len(self.agents))
        rests = changes_come and all(outcome.cause in USUAL_ENDS for outcome in self.outcomes.values())
        return bool(has_ended) and not rests

    def play(self) -> Outcome | None:
        """Under the trial's faults, which count from when the first token is made. None if the token is stuck."""
        schedule = self._trial.faults.schedule(self.spec)
        striker = Striker(self)
        for me in range(self.spec.agents):
            self.start(me)
        while not (self.busy >= 0 and self.agents[self.busy].protocol.token):
            self.run(steps=1)
        schedule.begin(self.now)
        self._began = self.now
        idle_since = self.steps_taken
        hops = 0
        while not self._is_over(schedule.has_changes):
            is_due = self.run(schedule.due, IDLE_STEPS)
            while is_due and (order := schedule.take(striker.up, self.now)):
                self._carry_out(order, striker)
            if len(self.costs) > hops or self.ended:
                idle_since = self.steps_taken
                hops = len(self.costs)
            elif (
                self.steps_taken > idle_since + IDLE_STEPS + IDLE_STEPS_EACH * self.spec.agents
                and not schedule.has_written
            ):
                return None
            if is_due and schedule.due == math.inf and self.is_still:
                return None
        return min(self.outcomes.values(), key=lambda outcome: bool(outcome.side))


def walk_token(trial: Trial) -> Trace:
    simulation = _Measured(trial)
    reason = ""
    cause = Cause.CERTIFIED
    with contextlib.suppress(_Enough):
        if outcome := simulation.play() if trial.faults else simulation.solve():
            cause = outcome.cause
            reason = "" if outcome.cause in USUAL_ENDS else outcome.reason
        else:
            reason = CRASHES_TOO_OFTEN if trial.faults.chaos else WAITS_FOR_EVER
    if not simulation.costs:
        return Trace.failed(reason)
    measures = simulation.course.measures(diverged=cause == Cause.DIVERGED)
    warning = simulation.warning or simulation.course.warning
    trace = Trace.of(np.array(simulation.costs), measures, trial.goal, reason, warning, simulation.course.last_change)
    if not simulation.gathers:  # whose agents keep no x, but only see each round's
        trace = trace._replace(disagreement=simulation.course.disagreement(diverged=cause == Cause.DIVERGED))
    return trace._replace(tracking_error=simulation.course.tracking_error(diverged=cause == Cause.DIVERGED))
