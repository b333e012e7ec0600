"""What a deployment's first round learns of everyone's tables. The token carries it packed, as bytes."""

from typing import NamedTuple

import numpy as np

from agent.problem import findings, moments
from agent.problem.declared import Problem
from agent.problem.findings import Findings
from agent.problem.moments import Moments
from agent.problem.shard import Shard
from agent.problem.spec import Spec


class Survey(NamedTuple):
    findings: Findings
    moments: Moments | None  # only where the agents are to scale their data

    @classmethod
    def of(cls, shard: Shard, spec: Spec) -> "Survey":
        return cls(Findings.of(shard, spec.recipe), Moments.of(shard) if spec.problem.prepare else None)

    @classmethod
    def unpacked(cls, packed: bytes, problem: Problem) -> "Survey":
        split = _moments_length(problem)
        found = Moments.unpacked(np.frombuffer(packed[:split], "<f8")) if split else None
        return cls(Findings.unpacked(packed[split:]), found)

    def packed(self) -> bytes:
        return (self.moments.packed().tobytes() if self.moments else b"") + self.findings.packed()


def merged(ours: bytes, theirs: bytes, problem: Problem) -> bytes:
    """Either may be empty."""
    if not (ours and theirs):
        return ours or theirs
    a, b = Survey.unpacked(ours, problem), Survey.unpacked(theirs, problem)
    return Survey(a.findings.merged(b.findings), a.moments and b.moments and a.moments.merged(b.moments)).packed()


def packed_length(problem: Problem) -> int:
    columns = problem.coefficients if problem.prepare else problem.features
    return _moments_length(problem) + findings.packed_length(columns)


def is_sound(packed: bytes, problem: Problem) -> bool:
    """Whether it is empty, or whole and finite."""
    if type(packed) is not bytes or len(packed) not in (0, packed_length(problem)):
        return False
    return bool(np.isfinite(np.frombuffer(packed[: _moments_length(problem)], "<f8")).all())


def _moments_length(problem: Problem) -> int:
    return 8 * moments.packed_length(problem.coefficients) if problem.prepare else 0
