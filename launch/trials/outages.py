"""A trial's schedule of faults as a rival meets it: when each agent and each link is out, and who is given up.

A rival is spared what our methods are not. It knows of a fault at once, and loses no work or state by it.
"""

import math
from bisect import bisect_right
from typing import NamedTuple

import networkx as nx

from agent.problem.agents import NOBODY, Agents
from agent.world.chance import draw, stream
from agent.world.timetable import State
from launch.engines.virtual_network import HOP_S
from launch.run.fault_commands import HOLDER, Order
from launch.trials.trial import Trial

Part = int | frozenset[int]  # an agent or a link
_OUT = {"kill": "down", "remove": "down", "pause": "paused"}
_BACK_FROM = {"restart": "down", "unpause": "paused"}
LONG_CUT = 20  # iterations. A rival waits out a shorter cut, since a change of network sets it back


class Lineup(NamedTuple):
    """What a rival does without."""

    removed: Agents = NOBODY
    dropped: frozenset[frozenset[int]] = frozenset()  # links
    number: int = 0  # of the changes so far
    since: float = 0.0
    revision: int = 0
    absent: Agents = NOBODY  # those that have left, or have yet to join

    @classmethod
    def first(cls, trial: Trial) -> "Lineup":
        return cls(absent=Agents.first(len(trial.every_link)) - trial.spec.members)

    def has(self, agent: int) -> bool:
        return not (agent in self.removed or agent in self.absent)

    def agents(self, trial: Trial) -> list[int]:
        return list(trial.members(self.revision) - self.removed)

    def has_link(self, a: int, b: int) -> bool:
        return self.has(a) and self.has(b) and frozenset((a, b)) not in self.dropped


class Outages:
    def __init__(self, trial: Trial) -> None:
        self._spec = trial.spec
        self._graph = nx.Graph(dict(enumerate(trial.every_link)))
        self._trial = trial
        self._revision = 0
        self._schedule = trial.faults.schedule(trial.spec)
        self._schedule.begin(0.0)
        self._states = dict.fromkeys(self._graph, "up")
        self._changes: dict[Part, list[float]] = {}  # the times at which it goes out and comes back, in turn
        self._lost_since: dict[int, float] = {}  # the agents that a majority cannot reach
        self._lineups = [Lineup.first(trial)]
        self._written = trial.faults.written
        self._conditions = trial.conditions
        self._long_cuts = list[frozenset[int]]()
        self._removed = NOBODY
        self._holders = 0

    def at(self, part: Part, now: float) -> State:
        self._play(now)
        changes = self._changes.get(part, [])
        passed = bisect_right(changes, now)
        if passed < len(changes):
            return State(passed % 2 == 0, changes[passed])
        is_for_good = passed % 2 == 1 and not (self._schedule.has_written or self._schedule.will_restart(part))
        return State(passed % 2 == 0, math.inf if is_for_good else self._due)

    def whole_at(self, now: float) -> float:
        """When all that is out now, and that nobody goes on without, may be back."""
        self._play(now)
        lineup = next(lineup for lineup in reversed(self._lineups) if lineup.since <= now)
        needed = (p for p in self._changes if (lineup.has_link(*p) if isinstance(p, frozenset) else lineup.has(p)))
        return max((until for is_up, until in (self.at(part, now) for part in needed) if not is_up), default=now)

    def next_lineup(self, after: Lineup, until: float) -> Lineup | None:
        """If it comes by this time."""
        while not (found := self._lineups[after.number + 1 :]):
            if self._due > until or (until == math.inf and not (self._schedule.has_written or self._lost_since)):
                return None
            self._play(self._due)
        return found[0] if found[0].since <= until else None

    @property
    def _absent(self) -> Agents:
        return Agents.first(len(self._graph)) - self._trial.members(self._revision)

    @property
    def _gives_up_at(self) -> float:
        return min(self._lost_since.values(), default=math.inf) + self._spec.give_up

    @property
    def _due(self) -> float:
        return min(self._schedule.due, self._gives_up_at)

    def _play(self, until: float) -> None:
        while self._due <= until and self._due < math.inf:
            now = self._due
            if now == self._gives_up_at:
                self._remove([i for i, since in self._lost_since.items() if since + self._spec.give_up <= now], now)
            elif order := self._schedule.take([i for i, state in self._states.items() if state == "up"], now):
                self._carry_out(order, now)
            if self._spec.give_up:
                self._lost_since = {i: self._lost_since.get(i, now) for i in self._out_of_reach()}

    def _carry_out(self, order: Order, now: float) -> None:
        if order.request:
            self._revision += 1
            self._removed -= self._absent
            return self._line_up(now)
        if order.action in ("cut", "heal"):
            link = frozenset(order.agents)
            self._long_cuts = [other for other in self._long_cuts if other != link]
            if order.action == "cut" and self._is_long(order, now):
                self._long_cuts.append(link)
            self._line_up(now)
            return self._set(link, order.action == "heal", now)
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
        self._removed |= Agents.of(agents) - self._absent
        self._line_up(now)

    def _is_long(self, cut: Order, now: float) -> bool:
        heals = (at for at, order in self._written if order.action == "heal" and set(order.agents) == set(cut.agents))
        iteration_s = HOP_S + self._conditions.delay_s(*cut.agents) + self._conditions.world.compute
        return min((at for at in heals if at >= now), default=math.inf) - now > LONG_CUT * iteration_s

    def _line_up(self, now: float) -> None:
        """Without each link that is cut for long, and that the rest can do without."""
        left = nx.Graph(nx.restricted_view(self._graph, list(self._removed | self._absent), []))
        dropped = set()
        for link in (link for link in self._long_cuts if left.has_edge(*link)):
            left.remove_edge(*link)
            if nx.has_path(left, *link):
                dropped.add(link)
            else:
                left.add_edge(*link)
        last = self._lineups[-1]
        if (self._removed, dropped, self._revision) != (last.removed, last.dropped, last.revision):
            lineup = Lineup(self._removed, frozenset(dropped), len(self._lineups), now, self._revision, self._absent)
            self._lineups.append(lineup)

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
