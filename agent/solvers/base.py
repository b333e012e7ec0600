"""What a method needs from an agent's private function."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from agent.arrays import Vector
from agent.penalty import Penalty


class Terms(NamedTuple):
    """One agent's part of a certificate at a candidate x̂."""

    gap: float  # f_j(x̂) + f_j*(d) − <d, x̂>
    noise: float  # what rounding may have hidden from `gap`
    mass: float  # the size of the numbers summed into d, which bounds its rounding
    shift: float = 0.0  # how far the constraints' planes must move for x̂ to sit right with them
    violation: float = 0.0  # the largest excess of C x̂ over d


class Local(ABC):
    """f_j, with a dual point that is always valid: an inexact solve costs speed, never correctness."""

    d: Vector  # (p,) the current subgradient of f_j
    kinked = False  # whether the loss is not differentiable

    @abstractmethod
    def solve(self, penalty: Penalty, v: Vector) -> Vector:
        """Return argmin penalty(x) + f_j(x) − <v, x>, and set `d` so that v − d ∈ ∂penalty(x)."""

    @abstractmethod
    def linearise(self, x: Vector) -> None:
        """Set `d` to a subgradient of the loss at x."""

    @abstractmethod
    def terms(self, candidate: Vector) -> Terms: ...

    @abstractmethod
    def lipschitz(self) -> float:
        """The Lipschitz constant of ∇f_j; for a loss with a kink, that of squared loss."""

    @abstractmethod
    def state(self) -> list[Vector]: ...

    @abstractmethod
    def restore(self, state: list[Vector]) -> None: ...
