"""A trial's world as a rival meets it: when its messages arrive, and when its local steps end.

The draws are those that a token's agents get. A lost message is sent again a round trip later, with no message spent on
finding that out, and one for an agent that is down waits for it.
"""

import math
from collections.abc import Sequence

import msgpack
import numpy as np

from agent.arrays import Vector
from agent.formats.versions import VERSION
from agent.problem.spec import digest
from agent.world.imitation import compute_seed, link_seed
from agent.world.timetable import State
from launch.engines.virtual_network import HOP_S
from launch.trials.outages import Outages
from launch.trials.trial import Trial


class RivalWorld:
    """A *way* is one direction of a link, by its place in `senders` and `receivers`."""

    def __init__(self, trial: Trial) -> None:
        spec = trial.spec
        conditions = trial.conditions
        self._world = conditions.world
        self.ways = [(a, b) for a, around in enumerate(trial.every_link) for b in around]
        self.senders, self.receivers = np.array(self.ways, dtype=int).reshape(-1, 2).T
        self._payload = 8 * spec.features
        self._messages = 0
        self._size = len(msgpack.packb((VERSION, digest(spec.run), spec.agents - 1, 0, 0, bytes(self._payload))))
        self._fixed_s = HOP_S + self._world.sending_s(self._size)
        self._delays_s = np.array([conditions.delay_s(*way) for way in self.ways])
        self._way_seeds = np.array([link_seed(spec.seed, *way, True) for way in self.ways], np.uint64)
        agents = len(trial.every_link)
        of_joiners = [self._world.compute] * (agents - spec.agents)
        self._compute_s = np.array([*self._world.compute_times(spec.agents, spec.seed), *of_joiners])
        self._agent_seeds = np.array([compute_seed(spec.seed, i) for i in range(agents)], np.uint64)
        self._sent = np.zeros(len(self.ways), np.uint64)
        self._steps = np.zeros(agents, np.uint64)
        self.outages = Outages(trial) if trial.faults else None
        self._timetables = [conditions.timetable(*way, spec.seed) for way in self.ways if conditions.links_change]
        self._has_cuts = any(order.action == "cut" for _, order in trial.faults.written)

    def costs(self, iteration: int, seconds: float, work: Sequence[int]) -> tuple[float, ...]:
        """So far, along AXES."""
        return iteration, self._messages, self._messages * self._size, seconds, self._messages * self._payload, *work

    def link(self, way: int, now: float) -> State:
        state = self._timetables[way].at(now) if self._timetables else State(True, math.inf)
        if not (self.outages and self._has_cuts and state.is_up):
            return state
        is_whole, until = self.outages.at(frozenset(self.ways[way]), now)
        return State(is_whole, min(until, state.until) if is_whole else until)

    def agent(self, agent: int, now: float) -> State:
        return self.outages.at(agent, now) if self.outages else State(True, math.inf)

    def arrivals(self, ways: np.ndarray, sent_at: Vector) -> Vector:
        """Of one message on each of these ways."""
        leaves_at = sent_at.copy()
        arrivals = np.empty(len(ways))
        pending = np.arange(len(ways))
        while len(pending):
            going = ways[pending]
            if self._timetables or self._has_cuts:
                leaves_at[pending] = list(map(self._when_up, going.tolist(), leaves_at[pending].tolist()))
            seeds = self._way_seeds[going]
            counts = self._sent[going]
            delays_s = self._delays_s[going]
            self._sent[going] += 1
            self._messages += len(going)
            arrivals[pending] = leaves_at[pending] + self._fixed_s + self._world.delay_s(delays_s, seeds, counts)
            if not self._world.loses_messages:
                break
            pending = pending[self._world.is_lost(seeds, counts)]
            leaves_at[pending] += 2 * (self._fixed_s + self._delays_s[ways[pending]])
        return arrivals

    def step_ends(self, agents: np.ndarray, ready_at: Vector) -> Vector:
        """Of one local step at each of these agents."""
        ends = self.next_step_ends(agents, ready_at)
        if self._world.compute:
            self._steps[agents] += 1
        return ends

    def next_step_ends(self, agents: np.ndarray, ready_at: Vector) -> Vector:
        """The same, without taking that step."""
        took_s = self._compute_s[agents]
        if self._world.compute:
            took_s = self._world.visit_s(took_s, self._agent_seeds[agents], self._steps[agents])
        if not self.outages:
            return ready_at + took_s
        return np.array(list(map(self._after_working, agents.tolist(), ready_at.tolist(), took_s.tolist())))

    def _when_up(self, way: int, now: float) -> float:
        while now < math.inf and not (state := self.link(way, now)).is_up:
            now = state.until
        return now

    def _after_working(self, agent: int, now: float, left_s: float) -> float:
        while now < math.inf:
            is_up, until = self.agent(agent, now)
            if is_up and now + left_s < until:
                break
            if is_up:
                left_s -= until - now
            now = until
        return now + left_s
