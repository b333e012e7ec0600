"""One trial of a synchronous rival. Each agent goes on once it has heard from all its neighbours.

Its iterates do not depend on the world. So unless it draws random numbers, or may leave agents or links out, they are
worked out once, and each trial only pays for them.
"""

import math
from typing import NamedTuple

import numpy as np

from agent.arrays import Vector
from launch.rivals.gossip import Gossip
from launch.trials.outages import WHOLE, Lineup
from launch.trials.rival_trials import Progress, make_rival, trace_of
from launch.trials.rival_world import RivalWorld
from launch.trials.trial import WAITS_FOR_EVER, Trace, Trial


class Iterates(NamedTuple):
    measures: Vector  # as `Course` gives them
    exchanges: Vector  # before each iterate
    is_random: bool

    @property
    def errors(self) -> Vector:
        return self.measures[:, 0]


class _Clocks:
    """When each agent has its latest iterate."""

    def __init__(self, trial: Trial) -> None:
        self.world = RivalWorld(trial)
        self._times = np.zeros(trial.spec.agents)
        self.line_up(WHOLE)

    def line_up(self, lineup: Lineup) -> None:
        self._agents = np.array([i for i in range(len(self._times)) if i not in lineup.removed])
        is_kept = [lineup.has_link(*way) for way in self.world.ways]
        self._ways = np.flatnonzero(is_kept)
        self._times[:] = lineup.since

    def iterate(self, exchanges: int) -> float:
        """Return when the last agent is done."""
        world = self.world
        times = self._times
        ways = self._ways
        agents = self._agents
        for _ in range(exchanges):
            np.maximum.at(times, world.receivers[ways], world.arrivals(ways, times[world.senders[ways]]))
        times[agents] = world.step_ends(agents, times[agents])
        return float(times[agents].max())


def iterates_of(trial: Trial) -> Iterates:
    progress = Progress(trial)
    exchanges = []
    with np.errstate(all="ignore"):
        gossip = make_rival(trial, Gossip)  # type: ignore[type-abstract]
        while not progress.is_over:
            gossip.iterate()
            progress.measure(gossip.x)
            exchanges.append(gossip.exchanges)
    return Iterates(progress.measures(), np.array(exchanges), gossip.is_random)


def pay(trial: Trial, iterates: Iterates) -> Trace:
    clocks = _Clocks(trial)
    costs = list[tuple[float, ...]]()
    for iteration, exchanges in enumerate(np.diff(iterates.exchanges, prepend=0), 1):
        if (seconds := clocks.iterate(exchanges)) == math.inf:
            return trace_of(trial, costs, iterates.measures, WAITS_FOR_EVER)
        costs.append(clocks.world.costs(iteration, seconds))
    return trace_of(trial, costs, iterates.measures, "")


def run_gossip(trial: Trial) -> Trace:
    progress = Progress(trial)
    clocks = _Clocks(trial)
    lineup = WHOLE
    with np.errstate(all="ignore"):
        gossip = make_rival(trial, Gossip)  # type: ignore[type-abstract]
        paid = 0
        while not progress.is_over:
            gossip.iterate()
            seconds = clocks.iterate(gossip.exchanges - paid)
            paid = gossip.exchanges
            if (outages := clocks.world.outages) and (changed := outages.next_lineup(lineup, seconds)):
                gossip = make_rival(trial, Gossip, changed, (gossip, lineup))  # type: ignore[type-abstract]
                paid = 0
                clocks.line_up(lineup := changed)
            elif seconds == math.inf:
                return progress.trace(WAITS_FOR_EVER)
            else:
                progress.add(gossip.x, clocks.world, seconds, lineup.removed)
    return progress.trace()
