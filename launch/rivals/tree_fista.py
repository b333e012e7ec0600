"""FISTA (Beck and Teboulle, 2009) at the network's centre, on gradients that are summed up a spanning tree.

It restarts where a step goes against the momentum (O'Donoghue and Candès, 2015). The smooth part takes the l2 term.
"""

from types import MappingProxyType

import numpy as np

from agent.penalties import Penalty
from agent.problem.rules import Use
from launch.rivals.gossip import Gossip


class TreeFISTA(Gossip):
    """Every row of x is the root's."""

    parameter = "step"
    intercept_step = 1.0
    momentum = 1.0  # the most that it may be
    tunes = MappingProxyType({"momentum": (1.0, 0.9, 0.85, 0.8, 0.75, 0.7, 0.6, 0.45, 0.3)})
    abilities = Gossip.abilities - {Use.OBJECTIVE, Use.CONSTRAINTS, Use.KINK}
    settings_read = ()
    _uses_tree = True

    def start(self) -> None:
        self._ahead = self.x[0].copy()
        self._t = 1.0

    def iterate(self) -> None:
        ahead = self._ahead
        self._count_exchange()
        gradient = self.gradients(np.tile(ahead, (self.agents, 1))).mean(axis=0) + self.f0.l2 * ahead
        x = Penalty(self.f0.l1, 0.0, self.f0.box).prox(ahead - self.step * gradient, self.step)
        move = x - self.x[0]
        t = 1.0 if (ahead - x) / self.step @ move > 0 else self._t
        self._t = (1 + np.sqrt(1 + 4 * t * t)) / 2
        self._ahead = x + min(self.momentum, (t - 1) / self._t) * move
        self.x = np.tile(x, (self.agents, 1))
