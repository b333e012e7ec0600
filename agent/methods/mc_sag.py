"""MC-SAG (Even, 2023), with a prox for f0: a step along the sum of every agent's latest gradient."""

from agent.data.shard import Shard
from agent.methods.base import Method
from agent.problem.rules import Use
from agent.problem.spec import Spec
from agent.solvers.base import Local, step_scales
from agent.token.token import Token


class MCSAG(Method):
    parameter = "step"
    usual = 0.1
    grid = ()
    abilities = Method.abilities - {Use.OBJECTIVE, Use.TOKENS}  # it takes gradients, and has a total
    scales_steps = True
    settings_read = ()

    @classmethod
    def local_of(cls, shard: Shard, spec: Spec, weight: float) -> Local:
        local = super().local_of(shard, spec, weight)
        local.step_scales = step_scales([shard], spec.problem)
        return local

    def visit(self, token: Token) -> None:
        gradient = self.gradient(token.x).copy()
        token.total += gradient - self.share
        self.share = gradient
        t = self.step / self.agents * self.local.step_scales
        token.x = self.f0.prox(token.x - t * token.total, t)
