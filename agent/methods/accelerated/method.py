"""The accelerated method's visit, and what an agent adds to a round."""

import math

import numpy as np

from agent.arrays import Vector
from agent.methods.accelerated import safeguard, state
from agent.methods.accelerated.metric import choose_metric
from agent.methods.accelerated.outer_step import outer_step
from agent.methods.accelerated.state import METRIC, Phase, Z, metric_of, stiffness
from agent.methods.dual.gap_bound import admitted_scale
from agent.methods.dual.method import DualMethod
from agent.penalties import Penalty
from agent.problem.declared import Problem
from agent.problem.rules import Use
from agent.problem.spec import Spec
from agent.solvers.base import Local
from agent.token.sums import RoundKind
from agent.token.token import TOTAL, F0Terms, Record, Token, X

# No lower bound on a user's objective is known, so its dual point cannot be scaled into l1's ball. Visits aim inside
# the ball instead, by this share of the tolerance.
AIM_INSIDE = 0.02
SWING = 10  # momentum can take the bound down this many times in a round, and up again in the next


class Accelerated(DualMethod):
    walk = "sweep"
    extra = 1
    abilities = DualMethod.abilities | {Use.NO_L2, Use.FREE_INTERCEPT, Use.WAVES, Use.DECISION}
    abilities |= {Use.FLAT_CLASSES}
    Notes = state.Notes  # type: ignore[assignment]
    Sums = state.Sums

    def __init__(self, spec: Spec, local: Local) -> None:
        super().__init__(spec, local)
        self._aim = self.f0  # what visits use in place of f0
        if spec.problem.objective and not spec.problem.convexity:
            self._aim = Penalty(self.f0.l1 * (1 - AIM_INSIDE * min(spec.tol, 1.0)), self.f0.l2, self.f0.box)
        self._lipschitz = local.lipschitz()
        self._unknown_kappa = 0.0 if np.min(self.f0.l2) else 1.0  # until an agent with rows has been measured
        self._last_penalty = (0.0, 1.0), self._aim  # after the pull and the portion that it is for
        self._rounds_with_rows = math.inf  # that it has added to since its rows last changed

    def visit(self, token: Token) -> None:
        """StochaLM's visit, with ε = 0, on f0 + (κ/2)·|x − z|²."""
        vectors = token.vectors
        pull = self._pull(token)
        penalty = self._penalty(pull, 1.0)
        s = vectors[TOTAL] - self.share
        v = pull * vectors[Z] - s
        x = self.local.solve(penalty, v - self.h.slope(penalty, v - self.share) if self.h else v)
        self.share = self.local.d
        vectors[TOTAL] = s + self.share
        if self.h:
            x = self.h.minimiser(penalty, v - self.share)
        if self.local.kinked:
            _add_move(token, x, 1.0)
        vectors[X] = x

    def visit_part(self, part: Token, portion: float) -> None:
        """The same visit, with the token's own function times `portion`."""
        pull = self._pull(part)
        before = self.share
        v = portion * pull * part.vectors[Z] - part.total + before
        if self.h:
            v -= portion * self.h.slope(self._aim.scaled(1.0, pull), (v - before) / portion)
        x = self.local.solve(self._penalty(pull, portion), v)
        self.share = self.local.d
        part.total += self.share - before
        if self.local.kinked:
            _add_move(part, self.iterate(part, portion) if self.h else x, portion)
        part.x = x

    def _pull(self, token: Token) -> Vector | float:
        """κ·W. While κ is being measured, it is the mean over the agents so far."""
        sums = token.sums
        kappa = (sums.lipschitz / sums.measured if sums.measured else token.notes.kappa) or self._unknown_kappa
        return kappa * token.vectors[METRIC] if len(token.vectors) > METRIC else kappa

    def _penalty(self, pull: Vector | float, portion: float) -> Penalty:
        """The same object for as long as it can be, since a solver keeps its factors for that long."""
        if isinstance(pull, np.ndarray):
            return self._aim.scaled(portion, portion * pull)
        if (pull, portion) != self._last_penalty[0]:
            self._last_penalty = (pull, portion), self._aim.scaled(portion, portion * pull)
        return self._last_penalty[1]

    @classmethod
    def extra_counts(cls) -> range:
        return range(1, 3)

    @classmethod
    def derives_x(cls, problem: Problem) -> bool:
        """At a kink, visits measure how far they move x. Under a user's regulariser, x would take a solve."""
        return not (problem.load_loss().has_kink or problem.penalty)

    def iterate(self, token: Token, portion: float = 1.0) -> Vector:
        pull = self._pull(token)
        penalty = self._aim.scaled(1.0, pull)
        v = pull * token.vectors[Z] - token.total / portion
        return self.h.minimiser(penalty, v) if self.h else penalty.minimiser(v)

    def take_rows(self, local: Local) -> None:
        super().take_rows(local)
        self._rounds_with_rows = 0

    def contribute(self, token: Token) -> None:
        self._rounds_with_rows += 1
        if token.notes.phase != Phase.STEPPING:
            self._measure(token)
        super().contribute(token)

    def _measure(self, token: Token) -> None:
        if token.notes.phase == Phase.SIZING:
            token.sums.include(columns=self.local.sums.ravel())
        lipschitz = self.local.lipschitz(token.vectors[METRIC]) if len(token.vectors) > METRIC else self._lipschitz
        token.sums.include(lipschitz=lipschitz * stiffness(token), measured=1)
        _take_measured_kappa(token)

    def f0_terms(self, token: Token, candidate: Vector, S: Vector) -> F0Terms:
        """The certificate treats a free intercept apart."""
        problem = self.spec.problem
        count = problem.coefficients if problem.constant == "free" else problem.features
        f0 = self.f0.head(count)
        (slope, gap_of_h) = self.dual_point(token, self.f0, candidate, S)
        theta = 1.0
        if not problem.convexity:
            theta = admitted_scale(f0, candidate[:count], slope[:count], token.sums, self.agents)
        gap = gap_of_h + f0.gap(candidate[:count], theta * slope[:count])
        return F0Terms(gap, theta, math.hypot(*slope[count:]))

    def after_round(self, token: Token, f0_gap: float, intercept_slope: float) -> None:
        problem = self.spec.problem
        _take_measured_kappa(token)  # a wave has merged more into the sums
        if token.notes.phase == Phase.SIZING and (metric := choose_metric(token.sums, token.header.weight, problem)):
            token.extra = np.vstack([token.x, metric.W])
            token.notes = state.Notes(Phase.MEASURING, roughness=metric.roughness)
        else:
            token.notes.phase = Phase.STEPPING
            if self._rounds_with_rows <= 1:
                safeguard.start_again(token.notes)
            outer_step(token, f0_gap, intercept_slope, self.local.kinked, self.f0, problem)

    def next_round(self, closed: int, record: Record) -> RoundKind:
        """κ is tuned by the gap, so every round must have one."""
        if self.h or record.estimate <= SWING * self.spec.tol:
            return RoundKind.PROVING
        return max(super().next_round(closed, record), RoundKind.ESTIMATING)

    @classmethod
    def respread(cls, token: Token, spread: float) -> None:
        before = stiffness(token)
        super().respread(token, spread)
        token.notes.kappa *= stiffness(token) / before
        token.notes.first_kappa *= stiffness(token) / before

    @classmethod
    def start_at_x(cls, token: Token, spec: Spec) -> None:
        token.vectors[Z] = token.x
        old = token.notes
        token.notes = state.Notes(old.phase, old.kappa, old.first_kappa, old.roughness, curvature=old.curvature)

    def rejoin(self, token: Token) -> None:
        self.local.linearise(token.x)  # any valid share will do, so an objective needs no gradient
        self.share = self.local.d

    def state(self) -> list[Vector]:
        return self.local.state()

    def restore(self, state: list[Vector]) -> None:
        self.local.restore(state)
        self.share = self.local.d


def _take_measured_kappa(token: Token) -> None:
    if token.sums.measured:
        token.notes.kappa = token.notes.first_kappa = token.sums.lipschitz / token.sums.measured


def _add_move(token: Token, x: Vector, portion: float) -> None:
    move = x - token.vectors[X]
    token.sums.moved += portion * float((metric_of(token) * move).dot(move))
