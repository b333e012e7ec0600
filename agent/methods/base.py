"""Methods that visit: each holder updates the token and its own variables. The paper's is one, and so is a user's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from agent.arrays import EMPTY, Vector
from agent.data.shard import Shard
from agent.errors import InputError
from agent.methods.intercept_step import INTERCEPT_STEP, step_factors
from agent.methods.interface import TokenMethod
from agent.penalties import Penalty, Weights
from agent.problem.plugins import is_own
from agent.problem.rules import Use
from agent.problem.spec import Spec
from agent.solvers import local_of
from agent.solvers.base import Local
from agent.solvers.batches import Batches
from agent.token import sums
from agent.token.sums import RoundKind, array, each_feature
from agent.token.token import Record, Round, Token


@dataclass(slots=True)
class ShareSums(sums.Sums):
    shares: Vector = array(RoundKind.PROVING, each_feature)  # S: the agents' shares as the round opened

    def add_share(self, share: Vector) -> None:
        """This is on the token's path, so it does not go through `include`."""
        self.shares = self.shares + share if len(self.shares) else np.array(share, float)


class _Overridable:
    """As `property`, but a user's class may set an attribute of the same name."""

    def __init__(self, read: Callable[[Any], Any]) -> None:
        self._read = read
        self.__doc__ = read.__doc__

    def __get__(self, instance: Any, owner: type) -> Any:
        return self if instance is None else self._read(instance)


class Method(TokenMethod):
    """Write `visit`. `token.total` must stay the sum of all agents' `share`, and rounds repair it so."""

    # With no certificate to give, it needs nothing to hold x.
    abilities = frozenset({Use.KINK, Use.NO_CONCORDANCE, Use.WIDE, Use.NO_L2, Use.NO_PENALTY, Use.MOVING, Use.TOKENS})
    abilities |= {Use.NOT_CONVEX, Use.OBJECTIVE}
    settings_read: ClassVar[tuple[str, ...]] = ("solver",)
    Sums = ShareSums
    _drawing: "tuple[list[int], np.random.Generator] | None" = None  # the seed and the hop, and their generator

    def __init__(self, spec: Spec, local: Local) -> None:
        super().__init__(spec, local)
        self.local = local
        self._asker = f'the method "{spec.method}"'
        factors = step_factors(spec.problem, getattr(self, INTERCEPT_STEP, 1.0))
        self.step: Any = spec.step * factors
        self.beta: Any = spec.beta / factors
        self.share = np.zeros(spec.features)
        for name in self.keeps:  # `vars` would slow every later use of an attribute
            setattr(self, name, np.zeros(spec.features))
        self._clear_tables()

    @_Overridable
    def agent(self) -> int:
        """This agent's number, from 0."""
        return self.local.agent

    @_Overridable
    def rows(self) -> int:
        """How many this agent has."""
        return self.local.rows

    @_Overridable
    def rng(self) -> "np.random.Generator":
        """It follows from the seed and the hop, so it is the same on every engine, and a restart loses nothing."""
        return self._generator()

    def _generator(self) -> "np.random.Generator":
        visit = [self.visit_seed, self.visit_hop]
        if not self._drawing or self._drawing[0] != visit:
            self._drawing = visit, np.random.default_rng(visit)
        return self._drawing[1]

    def gradient(self, x: Vector, batch: int | None = None, rows: Any = None) -> Vector:
        """A subgradient of this agent's f_i at x; or an unbiased estimate of one, from a `batch` of its rows.

        With `rows`, a row's number or a list of them, it is those rows' terms alone. All the terms add up to the whole.
        """
        if rows is not None and self.local.batches:
            if batch is not None:
                raise InputError(f"{self._asker} asks for both a batch and rows; give one of them")
            return self.local.batches.of_rows(x, rows, self._asker)
        if batch is not None and self.local.batches:
            return self.local.batches.gradient(x, batch, self._generator(), self._asker)
        return self.local.gradient(x, self._asker)

    def prox(self, v: Vector, t: Weights) -> Vector:
        """The minimiser of t·f_i(x) + |x − v|²/2."""
        return self.local.solve(Penalty(0.0, 1 / t), v / t).copy()

    @classmethod
    def local_of(cls, shard: Shard, spec: Spec, weight: float) -> Local:
        local = local_of(shard, spec.problem, weight, spec.solver)
        local.batches = Batches(shard, spec.problem, weight) if is_own(spec.method) else None
        return local

    def take_rows(self, local: Local) -> None:
        local.start_from(self.local)
        local.agent = self.local.agent
        is_resized = local.rows != self.local.rows
        self.local = local
        if is_resized:
            self._clear_tables()

    def _clear_tables(self) -> None:
        for name in self.keeps_by_row:
            setattr(self, name, np.zeros((self.local.rows, self.spec.features)))

    @classmethod
    def with_vectors(cls, round: Round, token: Token) -> Round:
        keeps_total = round.kind != RoundKind.PLAIN and token.total.any()
        return round._replace(opening=token.total.copy() if keeps_total else EMPTY)

    def contribute(self, token: Token) -> None:
        if token.round.kind == RoundKind.PROVING and np.any(self.share):
            token.sums.add_share(self.share)

    def repair(self, token: Token) -> None:
        """ḡ += S − (ḡ as the round opened), so whatever error ḡ had then is gone."""
        token.total += or_zero(token.sums.shares) - or_zero(token.round.opening)

    def next_round(self, closed: int, record: Record) -> RoundKind:
        return RoundKind.PLAIN

    def prime(self, token: Token) -> None:
        """Set this agent's variables for a warm start at `token.x`. The token's total is not yet of any use."""
        self.rejoin(token)

    def state(self) -> list[Vector]:
        vectors = [np.asarray(getattr(self, name), float) for name in ("share", *self.keeps)]
        return vectors + [np.asarray(getattr(self, name), float).ravel() for name in self.keeps_by_row]

    def restore(self, state: list[Vector]) -> None:
        for name, vector in zip(("share", *self.keeps, *self.keeps_by_row), state, strict=True):
            setattr(self, name, vector.reshape(-1, self.spec.features) if name in self.keeps_by_row else vector)

    def own_share(self, x: Vector) -> Vector:
        return np.array(self.share, float)

    def check_restored(self) -> None:
        self.local.check_restored()


def or_zero(vector: Vector) -> Vector | float:
    """A vector of zeros is kept, and sent, as an empty one."""
    return vector if len(vector) else 0.0
