"""Relaxed ADMM (Bastianello, Carli, Schenato and Todescato, 2021). Their ρ is β, and α = 1/2 is ordinary ADMM.

    x_i  = argmin F_i + f0 + (β·d_i/2)·|x|² − <Σ_j z_ij, x>        z_ij = (1 − α)·z_ij + α·(2β·x_j − z_ji)

Each end of a link can keep both of its z, so only x is sent.
"""

from collections.abc import Callable
from types import MappingProxyType
from typing import Self

import numpy as np
from scipy import sparse

from agent.arrays import Vector
from agent.errors import InputError
from agent.problem.rules import Use
from launch.rivals.gossip import Gossip


class RelaxedADMM(Gossip):
    """`_z` has a row for each link in each direction, in the order of `_ends` and `_others`."""

    parameter = "beta"
    usual = 1 / 8
    alpha = 0.9
    intercept_step = 1.0
    tunes = MappingProxyType({"alpha": (0.95, 0.98, 1.0, 0.9, 0.8, 0.65, 0.5)})
    abilities = Gossip.abilities | {Use.DECISION}

    def start(self) -> None:
        if not 0 < self.alpha <= 1:
            raise InputError(f"relaxed-admm needs an alpha above 0 and at most 1, not {self.alpha:g}")
        ways = np.transpose(self._links.nonzero()).tolist() or [[0, 0]]  # an agent that is alone is its own neighbour
        self._place = {(i, j): k for k, (i, j) in enumerate(ways)}
        self._ends, self._others = np.transpose(ways)
        self._reverse = np.array([self._place[j, i] for i, j in ways])
        self._by_end = sparse.csr_array((np.ones(len(ways)), (self._ends, np.arange(len(ways)))))
        self._z = self.beta * self.x[self._others]
        self._has_news = False

    def iterate(self) -> None:
        if self._has_news:
            self.neighbour_sums(self.x)  # which charges for sending each x_j
            self._z += self.alpha * (2 * self.beta * self.x[self._others] - self._z[self._reverse] - self._z)
        self.x = self.solve(self._by_end @ self._z, self.beta * np.maximum(self.degrees, 1))
        self._has_news = True

    def _carry(self, rescaled: Callable[[Vector], Vector]) -> None:
        before = self.x
        super()._carry(rescaled)
        self._z += self.beta * (self.x - before)[self._others]

    def _go_on_from(self, old: Self, kept: list[int], joined: list[int]) -> None:
        """What z_ij holds beyond β·x_j is the link's dual. A link that has gone takes that with it."""
        super()._go_on_from(old, kept, joined)
        duals = (old._z - old.beta * old.x[old._others]) * self._growth_since(old)
        for (i, j), k in self._place.items():
            if i not in joined and j not in joined and (kept[i], kept[j]) in old._place:
                self._z[k] += duals[old._place[kept[i], kept[j]]]
