"""MC-SAG (Even, 2023), with a prox for f0: a step along the sum of every agent's latest gradient."""

from agent.methods.base import Method
from agent.problem.rules import Use
from agent.token.token import Token


class MCSAG(Method):
    parameter = "step"
    usual = 0.1
    grid = ()
    intercept_step = 1.0
    abilities = Method.abilities - {Use.OBJECTIVE, Use.TOKENS}  # it takes gradients, and has a total
    settings_read = ()

    def visit(self, token: Token) -> None:
        gradient = self.gradient(token.x).copy()
        token.total += gradient - self.share
        self.share = gradient
        t = self.step / self.agents
        token.x = self.f0.prox(token.x - t * token.total, t)
