"""Rounds: each agent's first visit adds its share as the round opened, and the last one closes the round.

A round's sums are true whatever has happened to the token, so closing one both certifies x̂ and repairs ḡ.
"""

import math
import zlib
from array import array

import numpy as np

from agent.arrays import Vector
from agent.methods import Method, load_method, make_method
from agent.methods.base import Assessment
from agent.methods.token import COMMON_ROWS, EMPTY, GATHERED, NO_KEY, Token, X
from agent.problem import survey as surveys
from agent.problem.scaling import site_shard
from agent.problem.shard import Shard
from agent.problem.spec import Spec
from agent.problem.survey import Survey
from agent.protocol.route import recent_length
from agent.protocol.verdict import Verdict, judge, judge_assessment
from agent.solvers.base import Bracket, Level


class Rounds:
    def __init__(self, spec: Spec, me: int, shard: Shard) -> None:
        self._spec, self._me, self._rows = spec, me, len(shard.y)
        self._problem, self._loss = spec.problem, spec.problem.load_loss()
        self._positives, self._negative = int(np.count_nonzero(shard.y > 0)), zlib.crc32(spec.problem.negative.encode())
        self._proves_gap, self._total_weight = not spec.problem.convexity, shard.total_weight
        self._shard: Shard | None = shard
        self._method: Method | None = None
        self.weight, self.survey = 0.0, b""
        self.contributed = NO_KEY
        self.blank = True  # whether the method's variables are as they start
        self._weigh(spec.problem.weight, b"")

    def set_up(self) -> Method | None:
        """The method, once the problem is known. It is made at first need, so that a large simulation starts soon."""
        if not self._method and self.weight and (shard := self._shard):
            if self.survey and (moments := Survey.unpacked(self.survey, self._problem).moments):
                shard = site_shard(shard, self._problem, moments)
            local = load_method(self._spec.method).local_of(shard, self._spec, self.weight)
            self._method = make_method(self._spec, local)
            if self._problem.weight:
                self._shard = None  # the solver has what it needs
        return self._method

    @property
    def method(self) -> Method | None:
        return self._method or self.set_up()

    def restore(self, weight: float, survey: bytes, variables: list[Vector]) -> bool:
        """Return whether they fit."""
        if weight != self.weight:
            if self._problem.weight or (self._problem.prepare and not survey):
                return False
            self._weigh(weight, survey)
        if self.method and variables:
            if [v.shape for v in variables] != [v.shape for v in self.method.state()]:
                return False
            self.method.restore(variables)
            self.method.local.check_restored()
            self.blank = False
        return True

    def new_token(self, now: float) -> Token:
        spec, kind = self._spec, load_method(self._spec.method)
        vectors = np.zeros((COMMON_ROWS + kind.extra, spec.features))
        token = Token(vectors, kind.Notes(), array("I", [0]) * recent_length(spec), EMPTY, self.survey)
        token.weight, token.started_s = self.weight, now
        token.x = spec.problem.f0().project(token.x)
        self.open(token)
        return token

    def visit(self, token: Token) -> Verdict | None:
        token.hop += 1
        if token.weight != self.weight or self.survey:
            self.prepare(token, 0.0)
        first = self._me not in token.visited
        return self.work(token, first, 1.0) or (
            self.close(token) if first and len(token.visited) == self._spec.agents else None
        )

    def prepare(self, token: Token, portion: float) -> None:
        """Take up the token's problem. With a `portion`, it has been split or merged, and its x must follow."""
        if token.weight != self.weight or (self.survey and token.survey != self.survey):
            self._weigh(token.weight, token.survey)
        if portion:
            token.x = self.method.settled(token, portion) if self.method else token.candidate

    def work(self, token: Token, first: bool, portion: float) -> Verdict | None:
        """Add to the round if this is the `first` visit in it, and update."""
        method = self._method or self.set_up()
        if method and self.blank:
            self.blank = False
            if token.closed or not first:  # the token holds a share that this agent has forgotten
                method.rejoin(token)
                token.best = math.inf
        if first:
            if self._negative and token.negative not in (0, self._negative):
                ours = f'agent {self._me} has the class "{self._problem.negative:.80}" beside the positive one'
                return Verdict(False, f"the sites hold more than two classes: {ours}, and another has a third")
            token.negative = token.negative or self._negative
            self._contribute(token, method)  # before the update, so that the share is the one in OPENING
        if method:
            hop = token.hop
            method.visit(token) if portion == 1 else method.visit_part(token, portion)
            token.hop = hop  # whatever a user's method has done
            x = token.vectors[X] if method.certifies else token.vectors.ravel()
            if not x.dot(x) < 1e200:
                np.nan_to_num(token.vectors, copy=False).clip(-1e100, 1e100, out=token.vectors)  # to be saved
                token.x, token.certified = token.candidate, math.inf
                fix = f"choose another --{method.parameter}" if method.parameter else "check the code and the data"
                return Verdict(False, f"the method {self._spec.method} diverged at agent {self._me}; {fix}")
        return None

    def open(self, token: Token) -> None:
        token.candidate, token.opening = token.x, token.total
        token.opened_generation, token.opened_issuer, token.opened_hop = token.key
        token.visited = token.removed
        clear_sums(token)

    def _contribute(self, token: Token, method: Method | None) -> None:
        token.visited = token.visited.plus(self._me)
        token.rows += self._rows
        token.positives += self._positives
        token.weighed += self._total_weight
        # Two rounds that both cover this agent are ordered here, which keeps the result unique.
        if self.contributed > token.opened:
            token.overtaken = 1
        else:
            self.contributed = token.opened
        if method:
            token.add(method.terms(token))
            token.vectors[GATHERED] += method.share
            if method.assesses:
                return
            if self._problem.constant == "free":
                _add_bracket(token, method.local.bracket(token.candidate, token.width))
            if self._proves_gap and method.certifies:
                _add_level(token, method.local.level(token.candidate))
        elif self._shard:
            token.survey = surveys.merged(token.survey, Survey.of(self._shard, self._spec).packed(), self._problem)

    def close(self, token: Token) -> Verdict | None:
        token.overtaken |= self.contributed > token.opened  # while a wave was out
        counts = not self._problem.weight and not (token.weight and token.removed)
        if (
            counts or self._problem.constant == "free" or (self.method and self.method.assesses and token.removed)
        ):  # whoever checked the data did not see just these agents
            if not token.rows:
                return Verdict(False, "no agent that takes part has any rows of data")
            if self._loss.classifies and token.positives in (0, token.rows):
                return Verdict(False, "the agents that take part hold only one class; check --target and --positive")
            if self._problem.loss == "poisson" and self._problem.constant == "free" and not token.positives:
                return Verdict(False, "every count of the agents that take part is 0, so no intercept is low enough")
        if token.survey and not token.weight:
            findings = Survey.unpacked(token.survey, self._problem).findings
            if objection := findings.objection(self._spec.recipe, "standardize" in self._problem.prepare):
                return Verdict(False, objection)
        if counts and not math.isclose(token.weight * token.weighed, 1.0, rel_tol=1e-11):
            # The rows are now counted: start on that problem. If they have changed, so have their moments.
            token.weight = 0.0 if token.weight and self._problem.prepare else 1 / (token.weighed or 1.0)
            token.closed, token.improved, token.best, token.notes = 0, 0, math.inf, type(token.notes)()
            token.total = 0.0
            self.open(token)
            return None
        assert self.method
        if token.floor < -1e100 and not (self._problem.objective or self._problem.is_boxed):
            return Verdict(False, "the loss falls without bound, so the problem may be unbounded; give --l2 above 0")
        found = self.method.assess(token) if self.method.assesses else self.method.close(token)
        token.closed += 1
        if isinstance(found, Assessment):
            verdict = judge_assessment(token, found, self._spec)
        else:
            verdict = judge(token, found, self._spec) if self.method.certifies else None
        if verdict:
            return verdict
        repair(token)
        self.open(token)
        return None

    def _weigh(self, weight: float, survey: bytes) -> None:
        self.weight, self.survey, self._method, self.blank = weight, survey if weight else b"", None, True


def clear_sums(token: Token) -> None:
    token.gathered = token.gap = token.noise = token.mass = token.shift = token.violation = 0.0
    token.rows = token.positives = token.negative = token.overtaken = 0
    token.below = token.above = token.reach = token.value = token.floor = token.owed = token.weighed = 0.0
    token.block, token.survey = EMPTY, token.survey if token.weight else b""


def _add_bracket(token: Token, bracket: Bracket) -> None:
    """The token's numbers stay finite, and an overflow brackets nothing."""
    token.below += max(bracket.below, -1e100) if bracket.below < 1e100 else 1e200
    token.above += min(bracket.above, 1e100) if bracket.above > -1e100 else -1e200
    token.reach = max(token.reach, bracket.reach)


def _add_level(token: Token, level: Level) -> None:
    token.floor += max(level.floor, -1e200)
    if abs(level.value) + level.owed < 1e150:
        token.value, token.owed = token.value + level.value, token.owed + level.owed
    else:
        token.gap = math.inf


def repair(token: Token) -> None:
    """ḡ += S − ḡ_open: whatever error ḡ had as the round opened is gone."""
    token.total += token.gathered - token.opening
