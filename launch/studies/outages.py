"""A trial's schedule of faults as a rival meets it: when each agent and each link is out, and who is given up.

A rival is spared what our methods are not. It knows of a fault at once, and loses no work or state by it.
"""

import math
from bisect import bisect_right

import networkx as nx

from agent.problem.agents import NOBODY, Agents
from agent.problem.chance import draw, stream
from agent.problem.timetable import State
from launch.run.fault_commands import HOLDER, Order
from launch.studies.trials import Trial

Part = int | frozenset[int]  # an agent or a link
_OUT = {"kill": "down", "remove": "down", "pause": "paused"}
_BACK_FROM = {"restart": "down", "unpause": "paused"}


class Outages:
    def __init__(self, trial: Trial) -> None:
        self._spec, self._graph = trial.spec, nx.Graph(dict(enumerate(trial.neighbours)))
        self._schedule = trial.faults.schedule(trial.spec)
        self._schedule.begin(0.0)
        self._states = dict.fromkeys(range(trial.spec.agents), "up")
        self._changes: dict[Part, list[float]] = {}  # the times at which it goes out and comes back, in turn
        self._lost_since: dict[int, float] = {}  # the agents that a majority cannot reach
        self._removals: list[tuple[float, Agents]] = []
        self._removed, self._holders = NOBODY, 0

    def at(self, part: Part, now: float) -> State:
        self._play(now)
        changes = self._changes.get(part, [])
        passed = bisect_right(changes, now)
        if passed < len(changes):
            return State(passed % 2 == 0, changes[passed])
        is_for_good = passed % 2 == 1 and not (self._schedule.has_written or self._schedule.will_restart(part))
        return State(passed % 2 == 0, math.inf if is_for_good else self._due)

    def next_removal(self, after: Agents, until: float) -> tuple[float, Agents] | None:
        """When more than these agents are first left out, and who then is, if that comes by this time."""
        while not (found := [pair for pair in self._removals if pair[1] - after]):
            if self._due > until or (until == math.inf and not (self._schedule.has_written or self._lost_since)):
                return None
            self._play(self._due)
        return found[0] if found[0][0] <= until else None

    @property
    def _gives_up_at(self) -> float:
        return min(self._lost_since.values(), default=math.inf) + self._spec.give_up

    @property
    def _due(self) -> float:
        return min(self._schedule.due, self._gives_up_at)

    def _play(self, until: float) -> None:
        while (now := self._due) <= until and now < math.inf:
            if now == self._gives_up_at:
                self._remove([i for i, since in self._lost_since.items() if since + self._spec.give_up <= now], now)
            elif order := self._schedule.take([i for i, state in self._states.items() if state == "up"], now):
                self._carry_out(order, now)
            if self._spec.give_up:
                self._lost_since = {i: self._lost_since.get(i, now) for i in self._out_of_reach()}

    def _carry_out(self, order: Order, now: float) -> None:
        if order.action in ("cut", "heal"):
            return self._set(frozenset(order.agents), order.action == "heal", now)
        if HOLDER in order.agents and order.action in _OUT:
            self._holders += 1
        stand_in = int(draw(stream(self._spec.seed, "holder"), self._holders) * self._spec.agents)
        agents = [i for i in (stand_in if i == HOLDER else i for i in order.agents) if i not in self._removed]
        for agent in agents:
            if self._states[agent] == _BACK_FROM.get(order.action):
                self._states[agent] = "up"
            elif order.action in _OUT and self._states[agent] != "down":
                self._states[agent] = _OUT[order.action]
            self._set(agent, self._states[agent] == "up", now)
        if order.action == "remove":
            self._remove(agents, now)

    def _set(self, part: Part, is_up: bool, now: float) -> None:
        changes = self._changes.setdefault(part, [])
        if (len(changes) % 2 == 0) != is_up:
            changes.append(now)

    def _remove(self, agents: list[int], now: float) -> None:
        self._removed |= Agents.of(agents)
        self._removals.append((now, self._removed))

    def _out_of_reach(self) -> list[int]:
        """Of a strict majority, if there is one."""
        cut = [
            tuple(part) for part, changes in self._changes.items() if isinstance(part, frozenset) and len(changes) % 2
        ]
        out = [i for i, state in self._states.items() if state != "up" or i in self._removed]
        parts = nx.connected_components(nx.restricted_view(self._graph, out, cut))
        largest: set[int] = max(parts, key=len, default=set())
        if 2 * len(largest) <= self._spec.agents:
            return []
        return [i for i in self._graph if i not in largest and i not in self._removed]
