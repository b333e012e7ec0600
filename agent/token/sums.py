"""A round's sums. Each is declared once, and is cleared, merged, sent and checked from that declaration.

To add one, give a method's `Sums` a field made by `count`, `number`, `signed` or `array`, and fill it with `include`.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from enum import Enum, IntEnum, auto
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from agent.arrays import EMPTY, Vector
from agent.data import survey
from agent.problem.declared import Problem

Merge = Callable[[Any, Any], Any]


class RoundKind(IntEnum):
    """Each kind carries all that the kinds before it carry."""

    PLAIN = 0  # only visits
    ESTIMATING = 1  # also x̂ and the agents' terms of the gap, which is then right unless there has been a fault
    PROVING = 2  # also S and the opening ḡ, so that the gap is right whatever has happened, and ḡ can be repaired


class Form(Enum):
    COUNT = auto()  # a whole number from 0
    NUMBER = auto()  # from 0 to infinity
    SIGNED = auto()  # finite
    ARRAY = auto()  # finite, and empty until some agent has added to it


class Sum(NamedTuple):
    form: Form
    merge: Merge  # of two values, neither of them an empty array. It must be associative, and change neither
    travels: RoundKind  # in this kind of round, and in the kinds after it
    length: Callable[[Problem], int] = lambda _: 0  # of an array
    dtype: str = "<f8"


def count(travels: RoundKind, merge: Merge = operator.add) -> Any:
    return field(default=0, metadata={"sum": Sum(Form.COUNT, merge, travels)})


def number(travels: RoundKind, merge: Merge = operator.add) -> Any:
    return field(default=0.0, metadata={"sum": Sum(Form.NUMBER, merge, travels)})


def signed(travels: RoundKind) -> Any:
    return field(default=0.0, metadata={"sum": Sum(Form.SIGNED, operator.add, travels)})


def array(travels: RoundKind, length: Callable[[Problem], int], merge: Merge = np.add, dtype: str = "<f8") -> Any:
    return field(default_factory=lambda: EMPTY, metadata={"sum": Sum(Form.ARRAY, merge, travels, length, dtype)})


def each_feature(problem: Problem) -> int:
    return problem.features


@dataclass(slots=True)
class Sums:
    """Those that the protocol needs under every method. Arrays are replaced and never written to."""

    # 1 if some agent's share may not be the one inside ḡ.
    disturbed: int = count(RoundKind.PLAIN, max)
    # 1 if some agent had already added to a later round, on another token.
    overtaken: int = count(RoundKind.PROVING, max)

    # The census of the agents' data.
    rows: int = count(RoundKind.PROVING)
    positives: int = count(RoundKind.PROVING)  # rows with y above 0
    row_weights: float = number(RoundKind.PROVING)
    negative_labels: int = count(RoundKind.PROVING, operator.or_)  # marks of the label that y = −1 stands for
    # The survey, in the round that opens a deployment.
    findings: np.ndarray = array(RoundKind.PROVING, survey.findings_length, np.bitwise_or, "u1")
    moments: Vector = array(RoundKind.PROVING, survey.moments_length, survey.merged_moments)

    @classmethod
    @cache
    def declared(cls) -> dict[str, Sum]:
        return {item.name: item.metadata["sum"] for item in fields(cls)}

    def include(self, **values: Any) -> None:
        """Merge one agent's values into the sums of these names."""
        declared = self.declared()
        for name, theirs in values.items():
            ours, declaration = getattr(self, name), declared[name]
            if declaration.form is not Form.ARRAY or (len(ours) and len(theirs)):
                setattr(self, name, declaration.merge(ours, theirs))
            elif len(theirs):
                setattr(self, name, theirs.copy())

    def merge(self, other: Self) -> None:
        self.include(**{name: getattr(other, name) for name in self.declared()})

    def copy(self) -> Self:
        return type(self)(*self._getter()(self))

    @classmethod
    @cache
    def _getter(cls) -> Callable[[Any], tuple[Any, ...]]:
        return operator.attrgetter(*cls.declared())
