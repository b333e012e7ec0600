"""Methods that only gather: each agent adds to the round's sums at x̂, and the last one takes a step."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from agent.arrays import Vector
from agent.errors import Cause
from agent.methods.interface import Obstacle, TokenMethod
from agent.privacy.span import carried_by_few
from agent.problem.declared import Problem
from agent.problem.rules import Use
from agent.token.sums import RoundKind, Sums, bits
from agent.token.token import Record, Round, Token

LARGEST_SUM = 1e120  # of one agent's, so that totals and their squares stay finite


OVERFLOWED = 1
WITHHELD = 2
MOST_WITHHELD = 5  # steps. One that only overshoots is shortened, and the fit goes on

OVERFLOW = Obstacle(Cause.DIVERGED, "the loss overflows; rescale the data, or check --offset and --loss")


def withholding(problem: Problem) -> Obstacle:
    reason = "a site has declined to go on, since this fit puts nearly all of its weight on fewer rows than its"
    return Obstacle(Cause.DECLINED, f"{reason} --min-count, {problem.loss_class.few_curved}")


class Withheld(OverflowError):
    """By a site's rules, since the sums at this point would be those of a few rows."""


def check_spread(bend: Vector, min_count: int) -> None:
    """Raises `Withheld`. Near a fit that separates them, only the rows at the boundary have any weight."""
    if carried_by_few(bend, min_count - 1):
        raise Withheld


def fault_of(error: OverflowError) -> int:
    return WITHHELD if isinstance(error, Withheld) else OVERFLOWED


@dataclass(slots=True)
class GatheredSums(Sums):
    overflows: int = bits(RoundKind.PROVING, 2)  # why some agent has not added to the rest, which then mean nothing


class GatheringMethod(TokenMethod):
    """Write `gather`, and a `close` that sets `token.x`. Agents keep nothing, so no fault leaves an error.

    Its sums can be masked, and split down a tree, with no more code.
    """

    walk = "sweep"
    abilities = frozenset({Use.WAVES, Use.PRIVATE, Use.PATH})
    forms_hessian: ClassVar[bool] = False  # whether `gather` does, beside the gradient
    Sums = GatheredSums

    @dataclass
    class Notes(TokenMethod.Notes):
        has_roll: float = 0.0  # under --private, 1 once a round has shown that enough sites have rows

    def asked(self, token: Token) -> list[str]:
        """The sums that this round gathers."""
        return [name for name in self.Sums.declared() if name not in GatheredSums.declared()]

    @abstractmethod
    def gather(self, token: Token) -> dict[str, Any]:
        """This agent's own value for each of those. Raises OverflowError."""

    def forget_penalty(self, token: Token) -> bool:
        """A path is going on to its next l1. Return whether the token can now close this round again, under that one.

        Otherwise the method starts again from x.
        """
        return False

    def contribute(self, token: Token) -> None:
        try:
            token.sums.include(**self._plain(self.gather(token)))
        except OverflowError as error:
            token.sums.include(overflows=fault_of(error))

    def _plain(self, own: dict[str, Any]) -> dict[str, Any]:
        forms = {name: self.Sums.declared()[name].additive for name in own}
        values = {name: form.plain(own[name]) if form else own[name] for name, form in forms.items()}
        if not np.abs(np.hstack(list(values.values()))).max(initial=0.0) < LARGEST_SUM:
            raise OverflowError
        return values

    @classmethod
    def derives_x(cls, problem: Problem) -> bool:
        return True

    def iterate(self, token: Token, portion: float = 1.0) -> Vector:
        return token.round.candidate

    @classmethod
    def with_vectors(cls, round: Round, token: Token) -> Round:
        round = round._replace(candidate=token.x.copy())
        return round._replace(basis=token.round.basis) if round.number else round

    def visit(self, token: Token) -> None:
        token.x = token.round.candidate

    def repair(self, token: Token) -> None:
        """There is no ḡ."""

    def next_round(self, closed: int, record: Record) -> RoundKind:
        return RoundKind.PROVING
