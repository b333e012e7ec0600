"""Token subgradient descent (Johansson, Rabi and Johansson). A stay is a step."""

from agent.methods.base import Method
from agent.problem.rules import Use
from agent.token.token import Token


class TokenSGD(Method):
    parameter = "step"
    usual = 0.05
    grid = ()
    intercept_step = 1.0
    abilities = Method.abilities - {Use.OBJECTIVE}
    settings_read = ()

    def visit(self, token: Token) -> None:
        """x ← x − a_t·(a subgradient of f_i + f0/n), projected on the bounds."""
        slope = self.gradient(token.x) + self.f0.subgradient(token.x) / self.member_count(token)
        token.x = self.f0.project(token.x - self._step_at(token.hop) * slope)

    def _step_at(self, t: int) -> float:
        return self.step


class DecayingSGD(TokenSGD):
    usual = 3.0

    def _step_at(self, t: int) -> float:
        return self.step / t
