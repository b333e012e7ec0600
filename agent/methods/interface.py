"""What the protocol needs from a method. There are two kinds: `Method` visits, and `GatheringMethod` only sums."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from agent.arrays import EMPTY, Vector
from agent.data.shard import Shard
from agent.errors import Cause
from agent.problem.declared import Problem
from agent.problem.rules import Use
from agent.problem.spec import Spec
from agent.token import sums
from agent.token.sums import RoundKind
from agent.token.token import Record, Round, Token


class Bound(NamedTuple):
    """On the error of a round's candidate, or on the gap in its objective."""

    exact: float = math.inf  # were there no rounding
    safe: float = math.inf
    relative: float = math.inf
    size: float = 0.0  # of what it is relative to

    @classmethod
    def on_distance(cls, exact: float, safe: float, size: float) -> "Bound":
        """`size` is |x̂|, so |x*| is at least that less the bound."""
        return cls(exact, safe, safe / (size - safe) if size > safe else math.inf, size)


class Obstacle(NamedTuple):
    """Why the run cannot go on."""

    cause: Cause
    reason: str
    separating: Vector = EMPTY  # a step along which the loss falls for ever, if that is why


class Assessment(NamedTuple):
    """What a method finds as a round closes."""

    bound: Bound = Bound()
    obstacle: Obstacle | None = None
    violation: float = 0.0  # the most by which the candidate breaks a private constraint
    limits_moved: bool = False  # whether the bound is that of a problem whose limits were moved to fit the candidate
    width: float = 0.0  # the next `Record.width`
    hint: str = ""  # why rounding may be large
    better: Vector | None = None  # a point for which the bound holds too
    deviance: float = math.inf  # this and the rest are for a fit with no penalty
    cholesky: Vector = EMPTY  # the packed Cholesky factor of its information matrix
    tallies: Vector = EMPTY  # the totals of the sites' `Tallies`
    scores: Vector = EMPTY  # the packed factor of the middle of a sandwich, if the standard errors need one
    lacks_statistics: bool = False  # whether another round must gather those, however small the bound
    path: Vector = EMPTY  # a flat `PathTable`, once all of it is certified
    allocation: Vector = EMPTY  # under --decision: the total cost, and the key at which its round opened


class TokenMethod(ABC):
    """One agent's side of a method."""

    walk: ClassVar[str] = "metropolis"  # its default
    keeps: ClassVar[tuple[str, ...]] = ()  # the agent's other vectors, which start at zero and outlive a restart
    keeps_by_row: ClassVar[tuple[str, ...]] = ()  # likewise its tables, with a vector for each of its rows
    extra: ClassVar[int] = 0  # vectors in `token.extra`, which start at zero
    parameter: ClassVar[str | None] = None  # "step" or "beta", if it must be tuned
    # That setting's default, and the values that `compare` tries first, as multiples of its natural size.
    usual: ClassVar[float] = 0.05
    grid: ClassVar[tuple[float, ...]] = tuple(np.logspace(-3, 1, 13))
    tunes: ClassVar[Mapping[str, Sequence[float]]] = {}  # other parameters to tune, with the values to try
    proof: ClassVar[str] = ""  # what its certificate is called, if it has one
    abilities: ClassVar[frozenset[Use]] = frozenset()  # those of `rules.FOR_METHODS` that it can take
    settings_read: ClassVar[tuple[str, ...]] = ()  # of those that only some methods read, beside `parameter`
    needs_no_convexity: ClassVar[bool] = False  # whether it bounds the error, and not the gap, where some l2 is 0
    exposes_rows: ClassVar[bool] = False  # whether its sums can show a site's rows, unless they are masked
    saves_before_sending: ClassVar[bool] = False  # whether a result needs what the agent has just added to a round
    faster_method: ClassVar[str] = ""  # to suggest where this one is slow

    Sums: ClassVar[type[sums.Sums]] = sums.Sums

    @dataclass
    class Notes:
        """The numbers in `token.notes`."""

    def __init__(self, spec: Spec, local: Any) -> None:
        self.spec = spec
        self.agents = spec.member_count
        self.f0 = spec.problem.f0()
        self.visit_hop = 0  # of the visit that is being made
        self.visit_seed = spec.seed  # of its token

    def member_count(self, token: Token) -> int:
        return self.agents - len(token.header.removed)

    # What it works on, and what it sends.

    @classmethod
    @abstractmethod
    def local_of(cls, shard: Shard, spec: Spec, weight: float) -> Any:
        """What it needs of the agent's private function."""

    def take_rows(self, local: Any) -> None:
        """The agent's rows have changed, and `local_of` has made this of the new ones. A visit follows."""
        raise NotImplementedError

    @classmethod
    def extra_counts(cls) -> range:
        """How many vectors `token.extra` may have."""
        return range(cls.extra, cls.extra + 1)

    @classmethod
    def derives_x(cls, problem: Problem) -> bool:
        """Whether x is left out of messages. Its visits then do not read x, and `iterate` gives it."""
        return False

    def iterate(self, token: Token, portion: float = 1.0) -> Vector:
        """The x that goes with the rest of a token, or of a part that has this portion of one."""
        return token.x

    # A round.

    @classmethod
    @abstractmethod
    def with_vectors(cls, round: Round, token: Token) -> Round:
        """A round that is opening, with the vectors that it must carry."""

    def prepared(self, round: Round, token: Token) -> Round:
        """The same, with what only its opener can work out. The token still has the last round's sums."""
        return round

    @abstractmethod
    def contribute(self, token: Token) -> None:
        """Add to the round's sums. Called once a round, before the visit."""

    @abstractmethod
    def visit(self, token: Token) -> None:
        """Update `token.x`, and whatever else the method has in the token and in this agent."""

    def close(self, token: Token) -> Assessment | None:
        """None if the round has measured nothing."""
        return None

    @abstractmethod
    def repair(self, token: Token) -> None:
        """After a proving round, take out of the token whatever error faults have left in it."""

    @abstractmethod
    def next_round(self, closed: int, record: Record) -> RoundKind:
        """The cheapest kind that will do, faults aside."""

    # Waves.

    def visit_part(self, part: Token, portion: float) -> None:
        self.visit(part)

    @classmethod
    def respread(cls, token: Token, spread: float) -> None:
        """Waves are to go down another tree, or with 0 the token is to walk."""
        token.header.waves = token.header.waves._replace(spread=spread)

    # Restarts.

    @classmethod  # noqa: B027
    def start_at_x(cls, token: Token, spec: Spec) -> None:
        """Set the rest of a new token, whose x is a warm start."""

    def rejoin(self, token: Token) -> None:  # noqa: B027
        """Guess the variables that a wipe has lost. The old share is inside `token.total` until it is repaired."""

    def state(self) -> list[Vector]:
        return []

    def restore(self, state: list[Vector]) -> None:  # noqa: B027
        """The reverse of `state`."""

    @abstractmethod
    def own_share(self, x: Vector) -> Vector:
        """The agent's g_i, for a user to look at. `x` is the agent's own last iterate."""

    def check_restored(self) -> None:  # noqa: B027
        """Raise `InputError` if the restored variables are not of this agent's function."""
