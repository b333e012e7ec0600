"""Walkman (Mao, Yuan, Hu, Gu, Sayed and Yin): token ADMM on f0 + (1/n)·Σ F_i, with F_i = n·f_i."""

from agent.arrays import Vector
from agent.methods.base import Method
from agent.problem.declared import Problem
from agent.problem.rules import Use
from agent.problem.spec import Spec
from agent.token.token import Token


class Walkman(Method):
    """`share` is y_i − z_i/β, so that x̄ is the token's total over the number of members."""

    parameter = "beta"
    usual = 0.05
    grid = ()
    intercept_step = 1.0
    abilities = Method.abilities - {Use.TOKENS}  # it has a total
    keeps = ("y", "z")
    y: Vector
    z: Vector

    def visit(self, token: Token) -> None:
        beta = self.beta
        x = self.iterate(token)
        self.y = self._next_y(x + self.z / beta)
        self.z = self.z + beta * (x - self.y)
        share = self.y - self.z / beta
        token.total += share - self.share
        self.share = share
        token.x = x

    @classmethod
    def proven_beta(cls, L: float) -> float:
        """Its theory needs one above this, where L is the largest Lipschitz constant of the ∇F_i."""
        return 2 * L + 2

    @classmethod
    def derives_x(cls, problem: Problem) -> bool:
        return True

    def iterate(self, token: Token, portion: float = 1.0) -> Vector:
        members = self.member_count(token)
        return self.f0.prox(token.total / members, self.agents / (self.beta * members))

    def _next_y(self, point: Vector) -> Vector:
        """prox_{F_i/β}(point)."""
        return self.prox(point, self.agents / self.beta)

    @classmethod
    def start_at_x(cls, token: Token, spec: Spec) -> None:
        token.total = spec.member_count * token.x

    def rejoin(self, token: Token) -> None:
        self.local.linearise(token.x)  # which an objective with no gradient can do too
        self.restore([token.x.copy(), self.agents * self.local.d])

    def state(self) -> list[Vector]:
        return [self.y, self.z]

    def restore(self, state: list[Vector]) -> None:
        self.y, self.z = state
        self.share = self.y - self.z / self.beta


class GradientWalkman(Walkman):
    usual = 2.5
    abilities = Walkman.abilities - {Use.OBJECTIVE}
    settings_read = ()

    @classmethod
    def proven_beta(cls, L: float) -> float:
        return 2 * L * L + L + 2

    def _next_y(self, point: Vector) -> Vector:
        """point − ∇F_i(y_i)/β."""
        return point - self.agents / self.beta * self.gradient(self.y)
