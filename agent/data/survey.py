"""What a deployment's first round learns of everyone's tables. The token then carries it as bytes."""

from typing import NamedTuple

import numpy as np

from agent.arrays import Vector
from agent.data import findings, moments
from agent.data.findings import Findings
from agent.data.moments import Moments
from agent.data.shard import Shard
from agent.problem.declared import Problem
from agent.problem.spec import Spec


class Survey(NamedTuple):
    findings: Findings
    moments: Moments | None  # only where the agents are to scale their data

    @classmethod
    def of(cls, shard: Shard, spec: Spec) -> "Survey":
        return cls(Findings.of(shard, spec.recipe), Moments.of(shard) if spec.problem.prepare else None)

    @classmethod
    def unpacked(cls, packed: bytes, problem: Problem) -> "Survey":
        split = 8 * moments_length(problem)
        found = Moments.unpacked(np.frombuffer(packed[:split], "<f8")) if split else None
        return cls(Findings.unpacked(packed[split:]), found)


def merged_moments(ours: Vector, theirs: Vector) -> Vector:
    return Moments.unpacked(ours).merged(Moments.unpacked(theirs)).packed()


def moments_length(problem: Problem) -> int:
    """In numbers."""
    return moments.packed_length(problem.table_width) if problem.prepare else 0


def powers_length(problem: Problem) -> int:
    """In numbers."""
    return moments.powers_length(problem.table_width) if problem.prepare else 0


def findings_length(problem: Problem) -> int:
    """In bytes."""
    return findings.packed_length(problem.table_width if problem.prepare else problem.width)


def packed_length(problem: Problem) -> int:
    return 8 * moments_length(problem) + findings_length(problem)


def is_sound(packed: bytes, problem: Problem) -> bool:
    """Whether it is empty, or whole and finite."""
    if type(packed) is not bytes or len(packed) not in (0, packed_length(problem)):
        return False
    return bool(np.isfinite(np.frombuffer(packed[: 8 * moments_length(problem)], "<f8")).all())
