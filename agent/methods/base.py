"""What the protocol needs from a method, and what a method is given."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from agent.arrays import Vector
from agent.methods.token import EMPTY, Token
from agent.penalties import Penalty
from agent.problem.declared import Problem
from agent.problem.plugins import load_regulariser
from agent.problem.shard import Shard
from agent.problem.spec import Spec
from agent.solvers import local_of
from agent.solvers.base import Local, Terms
from agent.solvers.proximal import SharedTerm


class Assessment(NamedTuple):
    """What a method with a bound of its own says of a round's candidate."""

    exact: float = math.inf  # a bound on |x̂ − x*|, were there no rounding
    safe: float = math.inf
    why: str = ""  # the run must stop
    hint: str = ""  # why rounding may be large
    better: Vector | None = None  # a point for which the bound holds too
    separating: Vector = EMPTY  # a step along which the loss falls for ever, if that is `why`


def columns_text(columns: list[int]) -> str:
    """Whoever knows the names puts them in place of #1, #2 and so on."""
    listed = ", ".join(f"#{k + 1}" for k in columns[:12]) + f" and {len(columns) - 12:,} more" * (len(columns) > 12)
    return f"the column{'s' * (len(columns) > 1)} {listed}"


class Method(ABC):
    """One agent's side of a method. `token.total` must stay the sum of all agents' `share`: rounds repair it so."""

    walk: ClassVar[str] = "metropolis"  # its default
    keeps: ClassVar[tuple[str, ...]] = ()  # the agent's other vectors, which start at zero and outlive a restart
    extra: ClassVar[int] = 0  # vectors in `token.extra`, which start at zero
    parameter: ClassVar[str | None] = None  # "step" or "beta", if it must be tuned
    # That setting's default, and the values that `compare` tries, as multiples of its natural size.
    usual: ClassVar[float] = 0.05
    grid: ClassVar[tuple[float, ...]] = tuple(np.logspace(-3, 1, 13))

    # The rest is for methods that can prove their answer.
    certifies: ClassVar[bool] = False
    frees: ClassVar[bool] = False  # whether it can move an entry of x that has no l2
    spare: ClassVar[int] = 0  # vectors that it may add to `token.extra`
    assesses: ClassVar[bool] = False  # whether `assess` ends its rounds, in place of `close` and the duality gap
    splits: ClassVar[bool] = False  # whether it has what follows `summary`, for --walk wave

    @dataclass
    class Notes:
        """The numbers in `token.notes`."""

    def __init__(self, spec: Spec, local: Local) -> None:
        self.spec, self.local, self.f0 = spec, local, spec.problem.f0()
        self.agents, self.step, self.beta = spec.agents, spec.step, spec.beta
        self.share, self._h = np.zeros(spec.features), None
        if name := spec.problem.penalty:
            self._h = SharedTerm(load_regulariser(name), spec.problem.coefficients, f'the penalty "{name}"')
        vars(self).update({name: np.zeros(spec.features) for name in self.keeps})

    @classmethod
    def local_of(cls, shard: Shard, spec: Spec, weight: float) -> Local:
        return local_of(shard, spec.problem, weight, spec.solver)

    @classmethod
    def block_length(cls, features: int) -> int:
        """Of `token.block`, which is empty as each round opens."""
        return 0

    @classmethod
    def why_not(cls, problem: Problem) -> str:
        """What in this problem it cannot take, to follow its name."""
        return ""

    @abstractmethod
    def visit(self, token: Token) -> None:
        """Update `token.x`, and whatever else the method has in the token and in this agent."""

    def rejoin(self, token: Token) -> None:  # noqa: B027
        """Guess the variables that a wipe has lost. The old share is inside `token.total` until the round ends."""

    def gradient(self, x: Vector) -> Vector:
        """A subgradient of this agent's f_i at x."""
        self.local.linearise(x)
        return self.local.d

    def prox(self, v: Vector, t: float) -> Vector:
        """The minimiser of t·f_i(x) + |x − v|²/2."""
        return self.local.solve(Penalty(0.0, 1 / t), v / t).copy()

    def member_count(self, token: Token) -> int:
        return self.agents - len(token.removed)

    def terms(self, token: Token) -> Terms:
        """This agent's part of the round's certificate. Called once a round, before `visit`."""
        return Terms(0.0, 0.0, 0.0)

    def close(self, token: Token) -> float:
        """End a round, and return the duality gap of its candidate."""
        return np.inf

    def assess(self, token: Token) -> Assessment:
        return Assessment()

    def summary(self, token: Token) -> tuple[float, Vector]:
        """Of a certified fit: its deviance, and the packed triangular root of its information matrix."""
        return math.inf, EMPTY

    @classmethod
    def split(cls, part: Token) -> None:
        """Clear the method's own sums, in a part that is about to go to a child."""
        return

    @classmethod
    def merge(cls, part: Token, child: Token, extra: Vector) -> None:
        """Add the method's own sums. In the first round, `extra` has the child's vectors of that name."""
        return

    @classmethod
    def respread(cls, token: Token, spread: float) -> None:
        """Waves are to go down another tree, or with 0 the token is to walk."""
        token.spread = spread

    def settled(self, part: Token, portion: float) -> Vector:
        """The x that goes with a part's portion of ḡ."""
        return part.candidate

    def visit_part(self, part: Token, portion: float) -> None:
        self.visit(part)

    def _dual_point(self, token: Token, f0: Penalty) -> tuple[Vector, float]:
        """−S less the part that a user's regulariser takes, and that regulariser's term of the gap."""
        if not self._h:
            return -token.gathered, 0.0
        slope, terms = self._h.terms(f0, -token.gathered, token.candidate)
        token.add(terms._replace(gap=0.0))
        return -token.gathered - slope, terms.gap

    def state(self) -> list[Vector]:
        return [np.asarray(getattr(self, name), float) for name in ("share", *self.keeps)]

    def restore(self, state: list[Vector]) -> None:
        vars(self).update(zip(("share", *self.keeps), state, strict=True))
