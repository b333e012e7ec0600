"""Methods whose shares are subgradients, and so a dual point. A round's duality gap then certifies its candidate."""

import math
from abc import abstractmethod

import numpy as np

from agent.arrays import Vector
from agent.errors import Cause
from agent.methods.base import Method, or_zero
from agent.methods.dual import forecast
from agent.methods.dual.gap_bound import GapBound
from agent.methods.dual.gap_sums import GapSums
from agent.methods.interface import Assessment, Obstacle
from agent.penalties import Penalty
from agent.problem.plugins import load_regulariser
from agent.problem.rules import Use
from agent.problem.spec import Spec
from agent.solvers.base import Local, Terms
from agent.solvers.proximal import SharedTerm
from agent.token.sums import PLAIN, PROVING, RoundKind
from agent.token.token import F0Terms, Record, Round, Token

UNBOUNDED = "the loss falls without bound, so the problem may be unbounded; give --l2 above 0"


class DualMethod(Method):
    """Write `visit` and `f0_terms`."""

    proof = "the duality gap"
    abilities = frozenset({Use.KINK, Use.NO_CONCORDANCE, Use.WIDE, Use.CONSTRAINTS, Use.PENALTY, Use.OBJECTIVE})
    abilities |= {Use.MOVING}
    Sums = GapSums

    def __init__(self, spec: Spec, local: Local) -> None:
        super().__init__(spec, local)
        problem = spec.problem
        name = spec.problem.penalty
        # A user's regulariser.
        self.h = SharedTerm(load_regulariser(name), problem.coefficients, f'the penalty "{name}"') if name else None
        self._has_intercept = problem.constant == "free"
        self._bounds_objective = not problem.convexity

    def terms(self, candidate: Vector) -> Terms:
        """This agent's part of the gap."""
        return self.local.terms(candidate)

    @abstractmethod
    def f0_terms(self, token: Token, candidate: Vector, S: Vector) -> F0Terms: ...

    def after_round(self, token: Token, f0_gap: float, intercept_slope: float) -> None:
        """The round has been measured: the gap is `f0_gap` and the agents' part."""

    def dual_point(self, token: Token, f0: Penalty, candidate: Vector, S: Vector) -> tuple[Vector, float]:
        """−S less the part that a user's regulariser takes, and that regulariser's term of the gap."""
        if not self.h:
            return -S, 0.0
        slope, terms = self.h.terms(f0, -S, candidate)
        token.sums.add_terms(terms._replace(gap=0.0))
        return -S - slope, terms.gap

    @classmethod
    def with_vectors(cls, round: Round, token: Token) -> Round:
        round = super().with_vectors(round, token)
        return round if round.kind == PLAIN else round._replace(candidate=token.x.copy())

    def prepared(self, round: Round, token: Token) -> Round:
        """With no fault, S will turn out to be ḡ as it is now."""
        if round.kind != RoundKind.ESTIMATING:
            return round
        terms = self.f0_terms(token, round.candidate, token.total)
        return round._replace(f0_terms=terms if terms.gap >= 0 else terms._replace(gap=math.inf))  # NaN

    def contribute(self, token: Token) -> None:
        round = token.round
        sums = token.sums
        kind = round.kind
        if kind == PLAIN:
            return
        sums.add_terms(self.terms(round.candidate))
        if kind == PROVING:
            sums.add_share(self.share)
        if self._has_intercept:
            sums.add_bracket(self.local.bracket(round.candidate, round.record.width))
        if self._bounds_objective:
            sums.add_level(self.local.level(round.candidate))

    def close(self, token: Token) -> Assessment | None:
        round = token.round
        sums = token.sums
        problem = self.spec.problem
        if round.kind == PLAIN:
            return None
        if not (sums.has_floor or problem.objective or problem.is_boxed):
            return Assessment(obstacle=Obstacle(Cause.NO_MINIMUM, UNBOUNDED))
        terms = round.f0_terms
        if round.kind == PROVING:
            terms = self.f0_terms(token, round.candidate, np.zeros(problem.features) + or_zero(sums.shares))
        f0_gap = terms.gap
        if terms.scale < 1:  # the agents' part grows by this, as their dual points shrink with θ
            f0_gap += (1 - terms.scale) * max(0.0, sums.value - sums.floor) if sums.has_floor else math.inf
        self.after_round(token, f0_gap, terms.intercept_slope)
        return GapBound(self.spec, round, sums, terms).assess(sums.gap + f0_gap)

    def next_round(self, closed: int, record: Record) -> RoundKind:
        """The term of a user's regulariser is more than one number, so only a closer can work it out."""
        kind = forecast.kind_needed(closed, record, self.spec.tol)
        return PROVING if self.h and kind != PLAIN else kind
