"""Three synchronous gossip methods, from their papers' equations. None sends anything before its first iterate."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np

from agent.arrays import Vector
from agent.penalties import Penalty
from agent.problem.rules import Use
from launch.rivals.edge_admm import EdgeADMM
from launch.rivals.gossip import Gossip, Rival
from launch.rivals.relaxed_admm import RelaxedADMM
from launch.rivals.tree_fista import TreeFISTA


class ADMM(Gossip):
    """Shi, Ling, Yuan, Wu and Yin (2014), with exact local solves. Their c is β."""

    parameter = "beta"
    usual = 1 / 16
    intercept_step = 1.0
    abilities = Gossip.abilities | {Use.DECISION}

    def start(self) -> None:
        self.dual = np.zeros_like(self.x)
        self.is_first = True

    def iterate(self) -> None:
        degrees = np.maximum(self.degrees, 1)  # an agent that is alone is its own neighbour
        around = degrees * self.x if self.is_first or self.agents == 1 else self.neighbour_sums(self.x)
        self.dual += self.beta * (degrees * self.x - around)
        self.x = self.solve(self.beta * (degrees * self.x + around) - self.dual, 2 * self.beta * degrees)
        self.is_first = False

    def _go_on_from(self, old: Self, kept: list[int], joined: list[int]) -> None:
        """The duals must still sum to 0, which is granted for free."""
        dual = old.dual[kept] * self._growth_since(old)
        dual[joined] = 0.0
        self.x = old.x[kept]
        self.dual = dual - dual.mean(axis=0)
        self.is_first = False


class _ProximalGradient(Gossip):
    """The smooth parts take the l2 term, and the prox takes l1 and the bounds."""

    parameter = "step"
    intercept_step = 1.0
    abilities = Gossip.abilities - {Use.OBJECTIVE, Use.CONSTRAINTS, Use.KINK}
    settings_read = ()

    def start(self) -> None:
        self.before: Vector | None = None  # the iterate before x
        self.slope = self.slopes()
        self.mixed = self.x.copy()  # W·before, for PG-EXTRA
        self.z = self.x - self.step * self.slope

    def iterate(self) -> None:
        if self.before is not None:
            earlier = self.slope
            self.slope = self.slopes()
            self.z = self.next_z(self.before, self.step * (self.slope - earlier))
        self.before = self.x
        self.x = Penalty(self.f0.l1, 0.0, self.f0.box).prox(self.z, self.step)

    def _go_on_from(self, old: Self, kept: list[int], joined: list[int]) -> None:
        """What z holds beyond a gradient step is a dual. Those must still sum to 0, which is granted for free."""
        self.start()
        self.x = old.x[kept] if old.before is None else old.before[kept]
        dual = (old.z + old.step * old.slope)[kept] - self.x
        dual[joined] = 0.0
        self.slope = self.slopes()
        self.z = self.x - self.step * self.slope + dual - dual.mean(axis=0)
        self.mixed = self.mix(self.x)

    def _carry(self, rescaled: Callable[[Vector], Vector]) -> None:
        super()._carry(rescaled)
        if self.before is not None:
            before = np.array([rescaled(x) for x in self.before])
            self.z = self.z + (before - self.before)
            self.before = before

    def slopes(self) -> Vector:
        return self.gradients(self.x) + self.f0.l2 * self.x

    @abstractmethod
    def next_z(self, before: Vector, correction: Vector) -> Vector: ...


class NIDS(_ProximalGradient):
    """Li, Shi and Yan (2019)."""

    def next_z(self, before: Vector, correction: Vector) -> Vector:
        sent = 2 * self.x - before - correction
        return self.z - self.x + (sent + self.mix(sent)) / 2


class PGExtra(_ProximalGradient):
    """Shi, Ling, Wu and Yin (2015)."""

    def next_z(self, before: Vector, correction: Vector) -> Vector:
        half_mixed = (before + self.mixed) / 2
        self.mixed = self.mix(self.x)
        return self.z + self.mixed - half_mixed - correction


RIVALS: dict[str, type[Rival]] = {
    "admm": ADMM,
    "relaxed-admm": RelaxedADMM,
    "async-admm": EdgeADMM,
    "nids": NIDS,
    "pg-extra": PGExtra,
    "tree-fista": TreeFISTA,
}
