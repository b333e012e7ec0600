"""Agents in one process, on a virtual clock, network and disk. The same seed gives the same run."""

import heapq
import itertools
import math
import random
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np

from agent.data.shard import Shard
from agent.formats.wire import Wire, is_carrier
from agent.privacy.masks import Masks
from agent.problem.agents import NOBODY
from agent.problem.revision import Revision
from agent.problem.spec import Spec
from agent.protocol.messages import Hello, Message, Outcome, Pass, Snapshot
from agent.protocol.tokens import Machine, machine_for
from agent.runtime.driver import Driver
from agent.runtime.journal import Journal
from agent.token.token import NO_KEY
from agent.walks import Row
from agent.world.imitation import Computing, Imitation
from agent.world.world import World
from launch.plan.keyring import Keyring
from launch.world.conditions import Conditions

HOP_S = 1e-4  # what a stay takes, or a message on a link with no delay

Parcel = bytes | tuple[int, Message]  # encoded, or with its sender


class SimulatedAgent(Driver):
    def __init__(self, simulation: "Simulation", me: int, boot: int) -> None:
        conditions = simulation.conditions
        spec = simulation.spec.revised(simulation.own_revision(me))
        super().__init__(simulation.new_protocol(me, spec, boot), simulation.wire_for(spec), simulation.journal_of(me))
        if conditions.world.compute:
            mean_s = simulation.compute_times[me] if me < spec.first_agents else conditions.world.compute
            self.computing = Computing(conditions.world, mean_s, spec.seed, me)
        self.simulation = simulation
        self.wakes_at = math.inf
        self.backlog: list[Parcel] | None = None  # what arrives while it is paused
        self._sizes: dict[Hashable, int] = {}

    def protocol_for(self, revision: Revision, now: float) -> tuple[Machine, Wire] | None:
        simulation = self.simulation
        if not (newest := revision.to_take_up(self.me, simulation.own_revision(self.me))):
            return None
        spec = simulation.spec.revised(newest)
        self._sizes.clear()
        if self.journal:
            self.journal.add_names(simulation.names_around(self.me))
        return simulation.new_protocol(self.me, spec, simulation.new_boot()), simulation.wire_for(spec)

    def send(self, to: int, message: Message) -> bytes | None:
        """Packing and unpacking would be a third of a hop, and most of a large network's greetings. So those two are
        handed over, and their sizes are looked up by all that they depend on.
        """
        shape: Hashable
        if not self.simulation.hands_over or to in self.cut:
            return super().send(to, message)
        if type(message) is Pass:
            shape = message.boot, self.wire.tokens.shape(message.token)
            message = Pass(message.boot, self.wire.tokens.as_received(message.token))
        elif type(message) is Hello and message.last is NO_KEY and message.removed is NOBODY:
            shape = (min(message.echo.bit_length(), 33),)
        else:
            return super().send(to, message)
        if not (size := self._sizes.get(shape)):
            size = self._sizes[shape] = len(self.wire.encode(self.me, message))
        if not self.simulation.travel(self.me, to, (self.me, message), size):
            return None
        self.counters.messages += 1
        self.counters.bytes += size
        return b""

    def transmit(self, to: int, data: bytes) -> bool:
        return self.simulation.carry(self.me, to, data)

    def is_connected(self, to: int) -> bool:
        return to in self.simulation.agents

    def observe(self, snapshot: Snapshot) -> None:
        self.simulation.observe(self.me, snapshot)

    def save(self, sent: bytes | None) -> None:
        """Nothing dies in mid-step here, so writing the state as the agent dies is the same, and faster.

        That would hide a missing `Save`, so the storm's agents do save here, and write nothing in `die`.
        """

    def die(self) -> None:
        self.simulation.disk[self.me] = self.packed()


class Simulation:
    """Override `observe`, `journal_of` and `carry` to watch or disturb it."""

    def __init__(
        self,
        spec: Spec,
        neighbours: list[list[int]],
        shard_of: Callable[[int], Shard],
        now: float = 0.0,
        conditions: Conditions | None = None,
        chances: Sequence[Row] = (),
    ) -> None:
        """By default, links have the delay that the spec allows for. `chances` are the rows of --transitions."""
        self.conditions = conditions or Conditions(World(latency=spec.link_delay_s))
        self.chances = chances
        world = self.conditions.world
        self._imitation = Imitation(world, spec.seed) if world.disturbs_messages else None
        self.compute_times = world.compute_times(spec.first_agents, spec.seed)
        self.spec = spec
        self.neighbours = neighbours
        self.trees = self.conditions.given_trees(neighbours, spec)
        self.shard_of = shard_of
        self.now = now
        self.wire = Wire(spec)
        self._first_revision = spec.revision
        self._own_revisions: dict[int, Revision] = {}  # of each agent's folder, once a change has touched it
        self.keyring = Keyring(b"a trial has no secrets")  # so that it can be replayed; a run brings its own
        self.hands_over = type(self).carry is Simulation.carry  # else every message is encoded, for `carry` to see
        self.agents: dict[int, SimulatedAgent] = {}  # those that are up or paused
        self.disk: dict[int, bytes] = {}
        self.outcomes: dict[int, Outcome] = {}
        self.busy = -1  # the agent that took the latest step
        self.steps_taken = 0
        self.ended = False  # whether some agent has an outcome for the whole network, in the latest revision
        self._boots = random.Random(spec.seed)
        self._order = itertools.count()
        self._queue: list[tuple[float, int, SimulatedAgent, Parcel | None]] = []

    @property
    def is_still(self) -> bool:
        """Whether nothing more will happen by itself."""
        return not self._queue

    def observe(self, agent: int, snapshot: Snapshot) -> None:
        """Stands in for the coordinator. The snapshot's x is the token's own array."""

    def journal_of(self, agent: int) -> Journal | None:
        return None

    def names_around(self, agent: int) -> dict[int, str]:
        """For its log."""
        return {}

    def revise(self, spec: Spec, neighbours: list[list[int]], shard_of: Callable[[int], Shard]) -> None:
        """As a launcher writes the folders of the agents that a change touches. None of them is told yet."""
        revision = spec.revision
        self.spec = spec
        self.wire = Wire(spec)
        self.neighbours = neighbours
        self.shard_of = shard_of
        self._own_revisions |= dict.fromkeys(revision.newly_touched, revision)
        self.outcomes.clear()
        self.ended = False

    def own_revision(self, me: int) -> Revision:
        return self._own_revisions.get(me, self._first_revision)

    def wire_for(self, spec: Spec) -> Wire:
        return self.wire if spec.revision.number == self.spec.revision.number else Wire(spec)

    def new_boot(self) -> int:
        return self._boots.getrandbits(48) + 1

    def new_protocol(self, me: int, spec: Spec, boot: int) -> Machine:
        around = dict.fromkeys(self.neighbours[me], 0.0) | (self.chances[me] if self.chances else {})
        protocol = machine_for(spec, me, around, self.shard_of(me), boot, self.now, self.masks_of(me))
        if self.conditions.links_change:
            protocol.follow({j: self.conditions.timetable(me, j, spec.seed, spec.epoch_s) for j in around}, self.now)
        if me in self.trees:
            protocol.take_place(replace(self.trees[me]))
        return protocol

    def masks_of(self, me: int) -> Masks | None:
        return self.keyring.masks(me, self.spec) if self.spec.private else None

    def make_agent(self, me: int, boot: int) -> SimulatedAgent:
        return SimulatedAgent(self, me, boot)

    def carry(self, sender: int, to: int, data: bytes) -> bool:
        return self.travel(sender, to, data, len(data))

    def travel(self, sender: int, to: int, parcel: Parcel, size: int) -> bool:
        conditions = self.conditions
        delay_s = conditions.delay_s(sender, to) if conditions.delays_s else conditions.world.latency
        if self._imitation:
            carries = is_carrier(parcel) if isinstance(parcel, bytes) else type(parcel[1]) is Pass
            if (arrival := self._imitation.arrival((sender, to), carries, size, delay_s, self.now)) is None:
                return to in self.agents
            return self._deliver_at(to, parcel, arrival + HOP_S)
        return self._deliver_at(to, parcel, self.now + (HOP_S + delay_s))

    def deliver(self, to: int, data: Parcel, delay_s: float) -> bool:
        return self._deliver_at(to, data, self.now + delay_s)

    def _deliver_at(self, to: int, data: Parcel, when: float) -> bool:
        """As over a socket: it fails if the receiver is down, and dies with the receiver."""
        if agent := self.agents.get(to):
            heapq.heappush(self._queue, (when, next(self._order), agent, data))
        return bool(agent)

    def start(self, me: int, damage: list[str] | None = None) -> None:
        self.agents[me] = agent = self.make_agent(me, self.new_boot())
        agent.begin(self.disk.get(me), damage or [], self.now)
        self.wake(agent, self.now)

    def kill(self, me: int) -> None:
        self.agents.pop(me).die()
        self.outcomes.pop(me, None)

    def pause(self, me: int) -> None:
        agent = self.agents[me]
        agent.backlog = agent.backlog or []

    def unpause(self, me: int) -> None:
        agent = self.agents[me]
        for data in agent.backlog or ():
            self.deliver(me, data, 0.0)
        agent.backlog = None
        agent.wakes_at = math.inf
        self.wake(agent, self.now)

    def wake(self, agent: SimulatedAgent, when: float) -> None:
        if when < agent.wakes_at:
            agent.wakes_at = when
            heapq.heappush(self._queue, (when, next(self._order), agent, None))

    def run(self, until: float = math.inf, steps: float = math.inf) -> bool:
        """Stop at that time, after that many events, or as the first outcome appears. Return whether time is up."""
        queue = self._queue
        ended = self.ended
        with np.errstate(all="ignore"):
            while queue and queue[0][0] <= until:
                steps -= 1
                if steps < 0 or self.ended != ended:
                    return False
                when, _, agent, data = heapq.heappop(queue)
                if self.agents.get(agent.me) is not agent or (data is None and when != agent.wakes_at):
                    continue
                self.now = when
                self.steps_taken = self.steps_taken + 1
                if agent.backlog is None:
                    self._step(agent, data)
                elif data is not None:
                    agent.backlog.append(data)
        if until < math.inf and self.ended == ended:
            self.now = max(self.now, until)
        return self.ended == ended

    def solve(self) -> Outcome:
        """Start everyone, and run to the first outcome."""
        for me in self.spec.members:
            self.start(me)
        self.run()
        return next(iter(self.outcomes.values()))

    def _step(self, agent: SimulatedAgent, data: Parcel | None) -> None:
        now = self.now
        self.busy = agent.me
        if data is None:
            agent.wakes_at = math.inf
        else:
            decoded = agent.decode(data, None, now) if isinstance(data, bytes) else data
            if decoded and decoded[0] not in agent.cut and decoded[0] in agent.protocol.links.all:
                agent.receive(*decoded, now)
        protocol = agent.protocol
        if agent.is_ready(now):
            agent.visit(now)
        agent.act(now)
        if protocol.ending and protocol.spec.revision.number == self.spec.revision.number:
            self.outcomes[agent.me] = protocol.ending.outcome
            self.ended = self.ended or not protocol.ending.outcome.side
        self.wake(agent, max(min(protocol.due, agent.visit_due), now + HOP_S))
