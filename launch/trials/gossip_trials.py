"""One trial of a synchronous rival. Each agent goes on once it has heard from all its neighbours.

Its iterates do not depend on the world. So unless it draws random numbers, or may leave agents or links out, they are
worked out once, and each trial only pays for them.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from agent.arrays import Vector
from agent.problem.plugins import load_with_parameters
from launch.rivals.gossip import Gossip
from launch.rivals.methods import RIVALS
from launch.trials.outages import Lineup
from launch.trials.rival_trials import Progress, Renewal, make_rival, trace_of
from launch.trials.rival_world import RivalWorld
from launch.trials.trial import WAITS_FOR_EVER, Trace, Trial
from launch.world.centre import trees_from_centre


class Iterates(NamedTuple):
    measures: Vector  # as `Course` gives them
    exchanges: Vector  # before each iterate
    is_random: bool
    work: list[tuple[int, int]]  # until each iterate
    disagreement: float = 0.0

    @property
    def errors(self) -> Vector:
        return self.measures[:, 0]


class _Clocks:
    """When each agent has its latest iterate."""

    def __init__(self, trial: Trial) -> None:
        self.world = RivalWorld(trial)
        self._times = np.zeros(len(trial.every_link))
        self.line_up(Lineup.first(trial))

    def line_up(self, lineup: Lineup) -> None:
        self._agents = np.array([i for i in range(len(self._times)) if lineup.has(i)])
        is_kept = [lineup.has_link(*way) for way in self.world.ways]
        self._ways = np.flatnonzero(is_kept)
        self._times[:] = lineup.since

    def exchange(self, count: int) -> None:
        for _ in range(count):
            self._send(self._ways)

    def _send(self, ways: np.ndarray) -> None:
        world = self.world
        np.maximum.at(self._times, world.receivers[ways], world.arrivals(ways, self._times[world.senders[ways]]))

    def iterate(self, exchanges: int) -> float:
        """Return when the last agent is done."""
        self.exchange(exchanges)
        agents = self._agents
        self._times[agents] = self.world.step_ends(agents, self._times[agents])
        return float(self._times[agents].max())

    def next_steps(self) -> list[tuple[int, float]]:
        """Each agent, and when it would end a local step that it began now."""
        ends = self.world.next_step_ends(self._agents, self._times[self._agents])
        return list(zip(self._agents.tolist(), ends.tolist(), strict=True))


class _TreeClocks(_Clocks):
    """The tree is that of our waves, and is given for free. An agent passes the point on before it works on it."""

    def __init__(self, trial: Trial) -> None:
        self._delays_s = {way: trial.conditions.delay_s(*way) for way in trial.conditions.delays_s}
        super().__init__(trial)

    def line_up(self, lineup: Lineup) -> None:
        super().line_up(lineup)
        agents = self._agents.tolist()
        place = {agent: k for k, agent in enumerate(agents)}
        way_of = {(place[a], place[b]): way for way in self._ways.tolist() for a, b in [self.world.ways[way]]}
        neighbours: list[list[int]] = [[] for _ in agents]
        for a, b in way_of:
            neighbours[a].append(b)
        delays_s = {link: self._delays_s.get(self.world.ways[way], 0.0) for link, way in way_of.items()}
        trees = trees_from_centre(neighbours, delays_s if self._delays_s else {})
        self._down: list[np.ndarray] = []  # the ways into each level
        self._up: list[np.ndarray] = []
        level = [k for k, tree in enumerate(trees) if tree.parent is None]
        while links := [(parent, child) for parent in level for child in trees[parent].children]:
            self._down.append(np.array([way_of[parent, child] for parent, child in links]))
            self._up.insert(0, np.array([way_of[child, parent] for parent, child in links]))
            level = [child for _, child in links]

    def exchange(self, count: int) -> None:
        for ways in self._down * count:
            self._send(ways)

    def iterate(self, exchanges: int) -> float:
        super().iterate(exchanges)
        for ways in self._up:
            self._send(ways)
        return float(self._times[self._agents].max())


def _clocks_of(trial: Trial) -> _Clocks:
    kind = load_with_parameters("method", trial.method, RIVALS, Gossip)
    assert issubclass(kind, Gossip)
    return _TreeClocks(trial) if kind._uses_tree else _Clocks(trial)


class _Iterations:
    """A rival on its clocks. Where the rows change, each agent works on the newest that it could have by then."""

    def __init__(self, trial: Trial) -> None:
        self.clocks = _clocks_of(trial)
        self._trial = trial
        self._renewal = Renewal(trial) if trial.spec.problem.is_moving else None
        self._paid = 0  # exchanges
        self.lineup = Lineup.first(trial)
        self.gossip = make_rival(trial, Gossip)  # type: ignore[type-abstract]

    def iterate(self) -> float:
        """Return when the last agent is done."""
        if self._renewal:
            self.gossip._after_exchange = partial(self._catch_up, self._renewal)
            self._catch_up(self._renewal)
        self.gossip.iterate()
        return self.clocks.iterate(self._unpaid())

    def line_up(self, lineup: Lineup) -> None:
        self.gossip = make_rival(self._trial, Gossip, lineup, (self.gossip, self.lineup))  # type: ignore[type-abstract]
        self._paid = 0
        self.lineup = lineup
        self.clocks.line_up(lineup)

    def _unpaid(self) -> int:
        count = self.gossip.exchanges - self._paid
        self._paid = self.gossip.exchanges
        return count

    def _catch_up(self, renewal: Renewal) -> None:
        self.clocks.exchange(self._unpaid())
        for place, (agent, seconds) in enumerate(self.clocks.next_steps()):
            renewal.renew(self.gossip, place, agent, seconds)


def iterates_of(trial: Trial) -> Iterates:
    progress = Progress(trial)
    exchanges = []
    work = []
    with np.errstate(all="ignore"):
        gossip = make_rival(trial, Gossip)  # type: ignore[type-abstract]
        while not progress.is_over:
            gossip.iterate()
            progress.measure(gossip)
            exchanges.append(gossip.exchanges)
            work.append(progress.work)
    return Iterates(progress.measures(), np.array(exchanges), gossip.is_random, work, progress.disagreement())


def pay(trial: Trial, iterates: Iterates) -> Trace:
    clocks = _clocks_of(trial)
    costs = list[tuple[float, ...]]()
    for iteration, exchanges in enumerate(np.diff(iterates.exchanges, prepend=0), 1):
        if (seconds := clocks.iterate(exchanges)) == math.inf:
            return trace_of(trial, costs, iterates.measures, WAITS_FOR_EVER)
        costs.append(clocks.world.costs(iteration, seconds, iterates.work[iteration - 1]))
    return trace_of(trial, costs, iterates.measures, "")._replace(disagreement=iterates.disagreement)


def run_gossip(trial: Trial) -> Trace:
    progress = Progress(trial)
    with np.errstate(all="ignore"):
        rival = _Iterations(trial)
        world = rival.clocks.world
        while not progress.is_over:
            seconds = math.inf if progress.is_resting else rival.iterate()
            if world.outages and (changed := world.outages.next_lineup(rival.lineup, seconds)):
                progress.line_up(changed, world)
                rival.line_up(changed)
            elif seconds == math.inf:
                return progress.trace(WAITS_FOR_EVER)
            else:
                progress.add(rival.gossip, world, seconds, rival.lineup.removed)
    return progress.trace()
