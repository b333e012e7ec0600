"""Methods that only gather: each agent adds to the round's sums at x̂, and the last one takes a step."""

from agent.arrays import Vector
from agent.methods.interface import TokenMethod
from agent.problem.declared import Problem
from agent.token.sums import RoundKind
from agent.token.token import Record, Round, Token


class GatheringMethod(TokenMethod):
    """Write `contribute`, and a `close` that sets `token.x`. Agents keep nothing, so no fault leaves an error."""

    walk = "sweep"

    @classmethod
    def derives_x(cls, problem: Problem) -> bool:
        return True

    def iterate(self, token: Token, portion: float = 1.0) -> Vector:
        return token.round.candidate

    @classmethod
    def with_vectors(cls, round: Round, token: Token) -> Round:
        return round._replace(candidate=token.x.copy())

    def visit(self, token: Token) -> None:
        token.x = token.round.candidate

    def repair(self, token: Token) -> None:
        """There is no ḡ."""

    def next_round(self, closed: int, record: Record) -> RoundKind:
        return RoundKind.PROVING
