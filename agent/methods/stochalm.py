"""StochaLM (Almeida and Xavier), on the paper's split f0ᵉ = (1 − ε)·f0, f_jᵉ = f_j + (ε/n)·f0."""

import numpy as np

from agent.arrays import Vector, norm
from agent.methods.dual.method import DualMethod
from agent.penalties import Penalty
from agent.problem.spec import Spec
from agent.solvers.base import Local, Terms
from agent.token.token import TOTAL, F0Terms, Token, X


class StochaLM(DualMethod):
    """`share` is the paper's g_j: the loss's subgradient d, plus ε/n times a subgradient of f0."""

    settings_read = ("solver", "epsilon")
    faster_method = "accelerated"

    def __init__(self, spec: Spec, local: Local) -> None:
        super().__init__(spec, local)
        self._own_part = spec.epsilon / spec.member_count  # of f0
        self._f0_slope = np.zeros(spec.features)
        self._both_parts = 1.0  # the token's part and this agent's
        self._penalty = self.f0  # times that

    def visit(self, token: Token) -> None:
        """The paper's distributed update, with the names of its equations."""
        s = token.vectors[TOTAL] - self.share  # s = ḡ − g_j
        x, self.share = self._subproblem(token, s)  # (submain_agent), (update_xi) and (update_gjt)
        token.vectors[TOTAL] = s + self.share  # ḡ = s + g_j
        token.vectors[X] = x

    def _subproblem(self, token: Token, s: Vector) -> tuple[Vector, Vector]:
        """x = argmin f0ᵉ(x) + f_jᵉ(x) + <s, x>, and the subgradient of f_jᵉ there that makes x optimal."""
        if (k := self._token_part(token) + self._own_part) != self._both_parts:
            self._both_parts = k
            self._penalty = self.f0.scaled(k)
        v = -s - self._slope_of_h(token) if self.h else -s
        x = self.local.solve(self._penalty, v)
        self._f0_slope = (v - self.local.d) / k  # from 0 ∈ k·∂f0(x) + d − v
        g = self._own_subgradient()
        return self.h.minimiser(self._token_f0(token), -(s + g)) if self.h else x, g

    def _own_subgradient(self) -> Vector:
        return self.local.d + self._own_part * self._f0_slope

    def _slope_of_h(self, token: Token) -> Vector | float:
        return self.h.slope(self._token_f0(token), -token.total) if self.h else 0.0

    def _token_part(self, token: Token) -> float:
        """The token's part of f0: 1 − ε, plus the parts of the agents that were removed."""
        return 1 - self._own_part * self.member_count(token)

    def _token_f0(self, token: Token) -> Penalty:
        return self.f0.scaled(self._token_part(token))

    def terms(self, candidate: Vector) -> Terms:
        gap, rounding, magnitude, shift, violation = self.local.terms(candidate)
        gap += self._own_part * self.f0.gap(candidate, self._f0_slope)
        return Terms(gap, rounding, magnitude + self._own_part * norm(self._f0_slope), shift, violation)

    def f0_terms(self, token: Token, candidate: Vector, S: Vector) -> F0Terms:
        f0 = self._token_f0(token)
        slope, gap_of_h = self.dual_point(token, f0, candidate, S)
        return F0Terms(gap_of_h + f0.gap(candidate, slope))

    def rejoin(self, token: Token) -> None:
        self.local.linearise(token.x)
        self._f0_slope = (-token.total - self._slope_of_h(token)) / self._token_part(token)
        self.share = self._own_subgradient()

    def prime(self, token: Token) -> None:
        self.local.linearise(token.x)
        self._f0_slope = self.f0.subgradient(token.x)
        self.share = self._own_subgradient()

    def state(self) -> list[Vector]:
        return [self._f0_slope, *self.local.state()]

    def restore(self, state: list[Vector]) -> None:
        self._f0_slope = state[0]
        self.local.restore(state[1:])
        self.share = self._own_subgradient()
