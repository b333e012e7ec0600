"""A visit answers the prices and the present imbalance. docs/theory/shared-resources.md derives it."""

import math
from typing import Any

import numpy as np

from agent.arrays import ROUNDING, Vector
from agent.data.shard import Shard
from agent.methods.base import Method
from agent.methods.interface import Assessment
from agent.methods.sharing import state
from agent.methods.sharing.closing import Closing
from agent.methods.sharing.kept import Kept
from agent.methods.sharing.state import DIRECTION, RHO, Amounts, is_measured
from agent.problem.spec import Spec
from agent.solvers.chooser import Chooser
from agent.token.sums import RoundKind
from agent.token.token import Record, Round, Token


class Sharing(Method):
    """`share` is what the agent's present decision uses."""

    extra = 3
    proof = "the duality gap, with the imbalance,"
    saves_before_sending = True
    Sums = state.Sums

    def __init__(self, spec: Spec, local: Any) -> None:
        super().__init__(spec, local)
        self._chooser: Chooser = local
        self._amounts = Amounts(spec.problem)
        self.kept = Kept(self._chooser.best(np.zeros(spec.features)))
        self.share = self.kept.present.use

    @classmethod
    def local_of(cls, shard: Shard, spec: Spec, weight: float) -> Any:
        return Chooser(shard, spec.problem)

    @classmethod
    def with_vectors(cls, round: Round, token: Token) -> Round:
        return super().with_vectors(round, token)._replace(candidate=token.x.copy())

    def visit(self, token: Token) -> None:
        """u = argmin cost(u) + <z, use(u)> + (ρ/2)·|the imbalance with u|², where z is x with its sign."""
        if not is_measured(token):
            return
        amounts = self._amounts
        rho = token.vectors[RHO]
        charges = amounts.allowed(amounts.sign * token.x + rho * (token.total - amounts.values))
        self.kept.present = choice = self._chooser.best(charges - rho * self.share, rho)
        move = choice.use - self.share
        self.share = choice.use
        token.total += move
        token.sums.include(moves=np.square(move))

    def contribute(self, token: Token) -> None:
        choice = self.kept.for_round(token.round.opened)
        self.share = choice.use
        gain, rounding = self._chooser.gain(choice, self._amounts.sign * token.round.candidate)
        sums = token.sums
        sums.add_share(choice.use)
        rounding += ROUNDING * self.agents**0.5 * abs(choice.cost)
        sums.include(cost=choice.cost, gains=gain, rounding=rounding, magnitudes=np.abs(choice.use))
        if not is_measured(token):
            self._probe(token)
        elif token.vectors[DIRECTION].any():
            least = self._chooser.least(token.vectors[DIRECTION])
            sums.include(**{"least": least} if abs(least) < math.inf else {"limitless": 1})

    def _probe(self, token: Token) -> None:
        """The cost's curvature, in whatever units it has."""
        own = self._chooser.best(np.zeros(self.spec.features))
        even = self._chooser.nearest(self._amounts.values / self.member_count(token), self._amounts.rough_sizes())
        if even and abs(even.cost) < math.inf:
            token.sums.include(probed_cost=abs(even.cost - own.cost), probed_moves=np.square(even.use - own.use))

    def close(self, token: Token) -> Assessment:
        closing = Closing(token, self._amounts, self.spec.tol)
        found = closing.assess()
        closing.move_prices()
        return found

    def next_round(self, closed: int, record: Record) -> RoundKind:
        return RoundKind.PROVING

    @classmethod
    def start_at_x(cls, token: Token, spec: Spec) -> None:
        token.x = Amounts(spec.problem).allowed(token.x)
        token.vectors[[RHO, DIRECTION]] = 0.0

    def rejoin(self, token: Token) -> None:
        self.kept.present = self._chooser.best(self._amounts.sign * token.x)
        self.share = self.kept.present.use

    def state(self) -> list[Vector]:
        return self.kept.state()

    def restore(self, state: list[Vector]) -> None:
        self.kept = Kept.from_state(state)
        self.share = self.kept.present.use

    def check_restored(self) -> None:
        """A decision that no longer suits the agent's class shows in the next gain."""
