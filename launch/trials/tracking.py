"""The steady error of a trial whose optimum moves.

Every method of a cell runs for the same time, and is looked at in the same moments of its second half. At each, its
latest iterate is set against the optimum of that moment. So a method gains nothing by giving iterates seldom.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agent.arrays import Vector
from agent.problem.agents import NOBODY, Agents
from coordinator.moving import MovingOptimum
from launch.engines.virtual_network import HOP_S
from launch.folder.tracking import SETTLING
from launch.plan.plan import Plan

LOOKS = 400
GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples keep step with no period and no round


class Tracking(NamedTuple):
    horizon_s: float  # how long a trial lasts
    optimum: MovingOptimum


def horizon_s(plan: Plan, hops: int) -> float:
    """The time in which one token would cross so many links, with a visit after each."""
    spec = plan.spec
    conditions = plan.conditions
    world = conditions.world
    delay_s = np.mean([conditions.delay_s(*link) for link in plan.graph.edges] or [0.0])
    visit_s = np.mean(world.compute_times(spec.agents, spec.seed))
    return hops * float(HOP_S + delay_s + world.sending_s(8 * spec.features) + visit_s)


class SteadyError:
    def __init__(self, horizon_s: float, start: Vector, error_at: Callable[[Vector, float, Agents], float]) -> None:
        shares = (np.arange(LOOKS) + np.arange(LOOKS) * GOLDEN % 1) / LOOKS
        self._moments = (horizon_s * (SETTLING + (1 - SETTLING) * shares)).tolist()[::-1]  # those to come
        self._error_at = error_at
        self._latest = start, NOBODY
        self._total = 0.0

    def add(self, x: Vector, seconds: float, removed: Agents) -> None:
        self._look_until(seconds)
        self._latest = x.copy(), removed

    def mean(self) -> float:
        """A trial that has ended early keeps its last iterate, while the optimum moves on."""
        self._look_until(math.inf)
        return self._total / LOOKS

    def _look_until(self, seconds: float) -> None:
        x, removed = self._latest
        while self._moments and self._moments[-1] < seconds:
            self._total += self._error_at(x, self._moments.pop(), removed)
