"""One trial of a token method, on the simulation."""

import contextlib

import numpy as np

from agent.errors import Cause
from agent.protocol import Note
from agent.protocol.messages import Message, Snapshot
from agent.protocol.route import SHARED_STATE
from launch.engines.virtual_network import Parcel, SimulatedAgent, Simulation
from launch.studies.trials import Course, Trace, Trial

USUAL_ENDS = (Cause.CERTIFIED, Cause.HOPS, Cause.PRECISION)
MOST_REPEATS = 3  # of the budget, in hops that reissued tokens make again


class _Enough(Exception):
    pass


class _Counted(SimulatedAgent):
    world: "_Measured"

    def send(self, to: int, message: Message) -> bytes | None:
        if (sent := super().send(to, message)) is not None:
            self.world.payload += self.wire.payload(message)
        return sent

    def note(self, note: Note, now: float) -> None:
        if note.event == SHARED_STATE:
            self.world.warning = note.text.removeprefix("warning: ")


class _Measured(Simulation):
    def __init__(self, trial: Trial) -> None:
        super().__init__(trial.spec, trial.neighbours, trial.shards.__getitem__, 0.0, trial.conditions, trial.chances)
        self._trial, self.course, self.warning = trial, Course(trial), ""
        self._messages = self._bytes = self.payload = 0
        self.costs: list[tuple[float, ...]] = []

    def make_agent(self, me: int, boot: int) -> SimulatedAgent:
        return _Counted(self, me, boot)

    def travel(self, sender: int, to: int, parcel: Parcel, size: int) -> bool:
        self._messages, self._bytes = self._messages + 1, self._bytes + size
        return super().travel(sender, to, parcel, size)

    def observe(self, agent: int, snapshot: Snapshot) -> None:
        self.course.add(snapshot.x)
        self.costs.append((snapshot.hop, self._messages, self._bytes, snapshot.seconds, self.payload))
        trial = self._trial
        if (trial.stops and self.course.has_reached) or len(self.costs) > MOST_REPEATS * trial.spec.max_hops:
            raise _Enough


def walk_token(trial: Trial) -> Trace:
    world, reason, cause = _Measured(trial), "", Cause.CERTIFIED
    with contextlib.suppress(_Enough):
        outcome = world.solve()
        cause, reason = outcome.cause, "" if outcome.cause in USUAL_ENDS else outcome.reason
    if not world.costs:
        return Trace.failed(reason)
    measures = world.course.measures(diverged=cause == Cause.DIVERGED)
    return Trace.of(np.array(world.costs), measures, trial.goal, reason, world.warning)
