"""The census of the agents' rows and classes, which each proving round takes, and what it can show to be wrong."""

import math
import zlib

import numpy as np

from agent.data.findings import Findings
from agent.data.shard import Shard
from agent.data.survey import Survey
from agent.errors import Cause
from agent.losses.base import Targets
from agent.methods import load_method
from agent.methods.gathering import GatheringMethod
from agent.problem.spec import Spec
from agent.protocol.rounds.verdict import Verdict
from agent.token.sums import MARK_BITS, Sums
from agent.token.token import Header

# A label's mark is a checksum of this many bits beside its complement. Two marks share no bit in both halves, unless
# their labels differ.
LABEL_BITS = MARK_BITS // 2
_HALF = (1 << LABEL_BITS) - 1
HAS_PROPORTIONS = 1 << 2 * LABEL_BITS  # one more mark: some row holds both classes
SUM_ROUNDING = 1e-11  # of the rows' weights, which are added in any order


class Census:
    def __init__(self, spec: Spec, me: int, shard: Shard) -> None:
        self._spec = spec
        self._problem = spec.problem
        self._me = me
        self._loss = spec.problem.load_loss()
        self._rows = len(shard.y)
        self._row_weights = shard.total_weight
        has_two_classes = self._loss.classifies and not self._loss.has_many_classes
        needs_positives = has_two_classes or self._loss.targets is Targets.COUNTS
        self._positives = int(np.count_nonzero(shard.y > 0)) if needs_positives else 0
        self._mark = _mark_of(spec.problem.negative)
        if self._loss.takes_proportions and (np.abs(shard.y) < 1).any():
            self._mark |= HAS_PROPORTIONS

    def add(self, sums: Sums, survey: Survey | None) -> Verdict | None:
        """`survey` is this agent's own, while the token has none."""
        if self._mark and _labels_differ(sums.negative_labels | self._mark):
            ours = f'agent {self._me} has the class "{self._problem.negative:.80}" beside the positive one'
            return Verdict(Cause.DATA, f"the sites hold more than two classes: {ours}, and another has a third")
        sums.rows += self._rows
        sums.positives += self._positives
        sums.row_weights += self._row_weights
        if self._mark:
            sums.include(negative_labels=self._mark)
        if survey:
            sums.include(findings=np.frombuffer(survey.findings.packed(), "u1"))
        if survey and survey.moments:
            sums.include(moments=survey.moments.packed())
        return None

    def objection(self, header: Header, sums: Sums) -> str:
        """Why the rows of a whole round cannot be fitted; empty if they can."""
        if _labels_differ(sums.negative_labels):
            return "the sites hold more than two classes between them"
        if self._needs_check(header) and (objection := self._objection_to_targets(sums)):
            return objection
        if not len(sums.findings):
            return ""
        findings = Findings.unpacked(sums.findings.tobytes())
        return findings.objection(self._spec.recipe, "standardize" in self._problem.prepare)

    def _objection_to_targets(self, sums: Sums) -> str:
        loss = self._loss
        if not sums.rows:
            return "no agent that takes part has any rows of data"
        if loss.is_survival:
            return "" if sums.positives else "the agents that take part have no events; check --target and --positive"
        if loss.classifies and not loss.has_many_classes and _has_one_class(sums):
            return "the agents that take part hold only one class; check --target and --positive"
        has_free_intercept = self._problem.constant == "free" or self._problem.intercept_alone
        if self._problem.loss_class.targets is Targets.COUNTS and has_free_intercept and not sums.positives:
            return "every count of the agents that take part is 0, so no intercept is low enough"
        return ""

    def changes_problem(self, header: Header, sums: Sums) -> bool:
        """If the rows are other than the token's problem has them, put the right ones in its header."""
        if not self._counts(header) or math.isclose(header.weight * sums.row_weights, 1.0, rel_tol=SUM_ROUNDING):
            return False
        if header.weight and self._problem.prepare:  # the moments have changed too, so survey again
            header.weight = 0.0
            header.survey = b""
        else:
            header.weight = 1 / (sums.row_weights or 1.0)
            header.survey = header.survey or sums.moments.tobytes() + sums.findings.tobytes()
        return True

    def _counts(self, header: Header) -> bool:
        """Whether the rows set the weight. Once they have, a removal leaves it as it is."""
        return not self._problem.weight and not (header.weight and header.removed)

    def _needs_check(self, header: Header) -> bool:
        """Whoever checked the data did not see just these agents, and no penalty may hold x in their place."""
        may_lack_penalty = bool(header.removed) and issubclass(load_method(self._spec.method), GatheringMethod)
        return self._counts(header) or self._problem.constant == "free" or may_lack_penalty


def _mark_of(label: str) -> int:
    checksum = zlib.crc32(label.encode()) & _HALF
    return (checksum << LABEL_BITS) | (checksum ^ _HALF) if label else 0


def _has_one_class(sums: Sums) -> bool:
    return sums.positives in (0, sums.rows) and not sums.negative_labels & HAS_PROPORTIONS


def _labels_differ(marks: int) -> bool:
    return bool(marks >> LABEL_BITS & marks & _HALF)
