"""Randomised ADMM by edges: Iutzeler, Bianchi, Ciblat and Hachem (2013), as Wei and Ozdaglar (2013) have it too.

When the link ℓ = {v, w} is activated, each of its ends q, with d(q) links, takes

    x_q = argmin F_q(x) + f0(x) + Σ_{m ∋ q} <λ_m(q), x> + (ρ/2)·|x − z̄_m|²,

and then they set z̄_ℓ = (x_v + x_w)/2 and λ_ℓ(q) += ρ·(x_q − z̄_ℓ). Their ρ is β.
"""

from collections.abc import Callable, Container
from typing import Self

import numpy as np

from agent.arrays import Vector, norm
from agent.problem.rules import Use
from launch.rivals.gossip import Rival

Link = tuple[int, int]  # with the lesser agent first


class EdgeADMM(Rival):
    """x_q does not depend on the link. So an agent solves as soon as its last exchange is over, and holds nobody up."""

    parameter = "beta"
    usual = 1 / 8
    intercept_step = 1.0
    abilities = Rival.abilities | {Use.DECISION}

    def start(self) -> None:
        self._middles: dict[Link, Vector] = {}  # z̄; 0 if it is not here
        self._duals: dict[Link, Vector] = {}  # λ of the lesser end; the other's is its negative
        self._pulled_to = np.zeros_like(self.x)  # for each agent, Σ ρ·z̄_m − λ_m(q)
        self._own_penalties = self._pulled_f0s(self.beta * np.maximum(self.degrees, 1))
        if self._spec.revision.x0:
            self._start_links(range(self.agents))

    def _start_links(self, agents: Container[int]) -> None:
        """Those of these agents, at their ends' mean. With z̄ = 0 they would undo a warm start."""
        for v, w in np.transpose(self._links.nonzero()).tolist():
            if v < w and (v in agents or w in agents):
                self._set((v, w), (self.x[v] + self.x[w]) / 2, np.zeros_like(self.x[v]))

    def solve_at(self, q: int) -> None:
        self.x[q] = self._locals[q].solve(self._own_penalties[q], self._pulled_to[q] / self.agents)
        if not self.degrees[q, 0]:  # an agent that is alone takes proximal steps
            self._pulled_to[q] = self.beta * self.x[q]

    def exchange(self, v: int, w: int) -> float:
        """Return how far it has moved z̄ or λ/ρ."""
        link = v, w = min(v, w), max(v, w)
        middle = (self.x[v] + self.x[w]) / 2
        moved = max(norm(middle - self._middles.get(link, 0.0)), norm(self.x[v] - middle))
        self._set(link, middle, self._duals.get(link, 0.0) + self.beta * (self.x[v] - middle))
        return moved

    def _set(self, link: Link, middle: Vector, dual: Vector) -> None:
        moved = self.beta * (middle - self._middles.get(link, 0.0))
        risen = dual - self._duals.get(link, 0.0)
        self._pulled_to[link[0]] += moved - risen
        self._pulled_to[link[1]] += moved + risen
        self._middles[link] = middle
        self._duals[link] = dual

    def _carry(self, rescaled: Callable[[Vector], Vector]) -> None:
        super()._carry(rescaled)
        self._middles = {link: rescaled(middle) for link, middle in self._middles.items()}

    def _go_on_from(self, old: Self, kept: list[int], joined: list[int]) -> None:
        """A link that has gone takes its dual with it."""
        super()._go_on_from(old, kept, joined)
        self._start_links(joined)
        place = {agent: k for k, agent in enumerate(kept) if k not in joined}
        for agent, k in place.items() if self._spec.problem.decision else ():
            if self._shards[k].own is old._shards[agent].own:  # its decision stands until it next solves
                self._locals[k].choice = old._locals[agent].choice
        for (v, w), middle in old._middles.items():
            if v in place and w in place and self._links[place[v], place[w]]:
                self._set((place[v], place[w]), middle, old._duals[v, w] * self._growth_since(old))
