"""What a method needs from an agent's private function."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from agent.arrays import EMPTY, Vector, column_sums
from agent.data.shard import Shard
from agent.penalties import Penalty
from agent.solvers.batches import Batches


class Terms(NamedTuple):
    """One agent's part of a certificate at a candidate x̂."""

    gap: float  # f_j(x̂) + f_j*(d) − <d, x̂>
    gap_rounding: float  # what rounding may have hidden from `gap`
    magnitude: float  # the size of the numbers summed into d, which bounds its rounding
    shift: float = 0.0  # how far the constraints' planes must move for x̂ to sit right with them
    violation: float = 0.0  # the largest excess of C x̂ over d


class Bracket(NamedTuple):
    """One agent's part in locating a free intercept, which is the last entry of x."""

    below: float  # at least the slope of f_j along that entry, a given width below x̂
    above: float  # at most the slope, that width above
    reach: float  # how far that entry must move to undo, for the slope, a unit move of the others
    of_classes: Vector = EMPTY  # for many intercepts, in place of the first two: each below, then each above


class Level(NamedTuple):
    """One agent's part of a certificate on the objective."""

    value: float  # f_j(x̂), without its constraints
    floor: float  # a lower bound on f_j
    relaxation: float = 0.0  # what moving its constraints to x̂ has taken out of the gap


class Local(ABC):
    """f_j, with a dual point that is always valid: an inexact solve costs speed, never correctness."""

    d: Vector  # (p,) the current subgradient of f_j
    kinked = False  # whether the loss is not differentiable
    agent = 0  # whose function it is

    def __init__(self, shard: Shard) -> None:
        self.rows = len(shard.y)
        self.batches: Batches | None = None  # only where they may be asked for, since they keep the rows in memory
        self.sums = column_sums(shard.A, shard.weights)

    @abstractmethod
    def solve(self, penalty: Penalty, v: Vector) -> Vector:
        """Return argmin penalty(x) + f_j(x) − <v, x>, and set `d` so that v − d ∈ ∂penalty(x)."""

    @abstractmethod
    def linearise(self, x: Vector) -> None:
        """Set `d` to a subgradient of the loss at x."""

    def gradient(self, x: Vector, who: str) -> Vector:
        """A subgradient at x itself. `who` is asking."""
        self.linearise(x)
        return self.d

    @abstractmethod
    def terms(self, candidate: Vector) -> Terms: ...

    @abstractmethod
    def level(self, candidate: Vector) -> Level: ...

    def bracket(self, candidate: Vector, width: float) -> Bracket:
        raise NotImplementedError("only a loss can have an intercept")

    @abstractmethod
    def lipschitz(self, metric: Vector | None = None) -> float:
        """The Lipschitz constant of ∇f_j, in the norm Σ metric·x²; at a kink, a stand-in."""

    def start_from(self, old: "Local") -> None:
        """Take the dual point of the function that this one replaces, if it fits, as a start for the next solve."""
        state = old.state()
        if type(old) is type(self) and [v.shape for v in state] == [v.shape for v in self.state()]:
            self.restore(state)

    def check_restored(self) -> None:  # noqa: B027
        """Raise `InputError` if the restored dual point is not one of this function's."""

    @abstractmethod
    def state(self) -> list[Vector]: ...

    @abstractmethod
    def restore(self, state: list[Vector]) -> None: ...
