"""One trial of a token method, on the simulation."""

import contextlib
import math

import numpy as np

from agent.errors import Cause
from agent.protocol import Note
from agent.protocol.messages import Message, Outcome, Snapshot
from agent.protocol.route import SHARED_STATE
from launch.engines.virtual_network import Parcel, SimulatedAgent, Simulation
from launch.trials.faults import Striker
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

    def send(self, to: int, message: Message) -> bytes | None:
        if (sent := super().send(to, message)) is not None:
            self.simulation.payload += self.wire.payload(message)
        return sent

    def note(self, note: Note, now: float) -> None:
        if note.event == SHARED_STATE:
            self.simulation.warning = note.text.removeprefix("warning: ")


class _Measured(Simulation):
    def __init__(self, trial: Trial) -> None:
        super().__init__(trial.spec, trial.neighbours, trial.shards.__getitem__, 0.0, trial.conditions, trial.chances)
        self._trial = trial
        self.course = Course(trial)
        self.warning = ""
        self._messages = self._bytes = self.payload = 0
        self.costs: list[tuple[float, ...]] = []

    def make_agent(self, me: int, boot: int) -> SimulatedAgent:
        return _Counted(self, me, boot)

    def travel(self, sender: int, to: int, parcel: Parcel, size: int) -> bool:
        self._messages += 1
        self._bytes += size
        return super().travel(sender, to, parcel, size)

    def observe(self, agent: int, snapshot: Snapshot) -> None:
        self.course.add(snapshot.x, snapshot.removed, snapshot.seconds)
        self.costs.append((snapshot.hop, self._messages, self._bytes, snapshot.seconds, self.payload))
        trial = self._trial
        has_arrived = trial.stops and self.course.has_reached
        if has_arrived or self.course.is_late or len(self.costs) > MOST_REPEATS * trial.spec.max_hops:
            raise _Enough

    def play(self) -> Outcome | None:
        """Under the trial's faults, which count from when the first token is made. None if the token is stuck."""
        schedule = self._trial.faults.schedule(self.spec)
        striker = Striker(self)
        for me in range(self.spec.agents):
            self.start(me)
        while not self.agents[0].protocol.token:
            self.run(steps=1)
        schedule.begin(self.now)
        idle_since = self.steps_taken
        hops = 0
        while not self.ended and not (self.outcomes and len(self.outcomes) == len(self.agents)):
            is_due = self.run(schedule.due, IDLE_STEPS)
            while is_due and (order := schedule.take(striker.up, self.now)):
                striker.carry_out(order)
            if len(self.costs) > hops:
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
    trace = Trace.of(np.array(simulation.costs), measures, trial.goal, reason, warning)
    return trace._replace(tracking_error=simulation.course.tracking_error(diverged=cause == Cause.DIVERGED))
