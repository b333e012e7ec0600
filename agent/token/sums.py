"""A round's sums. Each is declared once, and is cleared, merged, masked, sent and checked from that declaration.

To add one, give a method's `Sums` a field made by one of the functions here, and fill it with `include`.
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
from agent.token import additive
from agent.token.additive import Additive, Length
from agent.token.cholesky import merged_packed_cholesky, triangle_length

Merge = Callable[[Any, Any], Any]

POOR_START = 2  # of `OpenSums.disturbed`: some agent's rows would do better from zero than from this warm start
MARK_BITS = 53  # of `Sums.negative_labels`


class RoundKind(IntEnum):
    """Each kind carries all that the kinds before it carry."""

    PLAIN = 0  # only visits
    ESTIMATING = 1  # also x̂ and the agents' terms of the gap, which is then right unless there has been a fault
    PROVING = 2  # also S and the opening ḡ, so that the gap is right whatever has happened, and ḡ can be repaired


# For the token's path, where looking a member up in its class is slow.
PLAIN = RoundKind.PLAIN
PROVING = RoundKind.PROVING


class Form(Enum):
    COUNT = auto()  # a whole number from 0
    NUMBER = auto()  # from 0 to infinity
    SIGNED = auto()  # finite
    ARRAY = auto()  # finite, and empty until some agent has added to it


class Sum(NamedTuple):
    form: Form
    merge: Merge  # of two values, neither of them an empty array. It must be associative, and change neither
    travels: RoundKind  # in this kind of round, and in the kinds after it
    additive: Additive | None  # None if it cannot be masked
    length: Length = lambda _: 0  # of an array
    dtype: str = "<f8"
    is_optional: bool = False  # whether a message has no place for it where its length is 0


def field_of(declared: Sum) -> Any:
    if declared.form is Form.ARRAY:
        return field(default_factory=lambda: EMPTY, metadata={"sum": declared})
    return field(default=0 if declared.form is Form.COUNT else 0.0, metadata={"sum": declared})


def count(travels: RoundKind, merge: Merge = operator.add) -> Any:
    return field_of(Sum(Form.COUNT, merge, travels, additive.Count() if merge is operator.add else None))


def number(travels: RoundKind, merge: Merge = operator.add) -> Any:
    return field_of(Sum(Form.NUMBER, merge, travels, additive.Unsigned() if merge is operator.add else None))


def signed(travels: RoundKind) -> Any:
    return field_of(Sum(Form.SIGNED, operator.add, travels, additive.Signed()))


def bits(travels: RoundKind, how_many: int) -> Any:
    """A whole number whose bits merge by OR."""
    return field_of(Sum(Form.COUNT, operator.or_, travels, additive.BitFlags(how_many)))


def largest(travels: RoundKind, power: int) -> Any:
    """Of a value for each row. A masked bound on it is the closer for a higher `power`, and overflows the sooner."""
    return field_of(Sum(Form.NUMBER, max, travels, additive.Largest(power)))


def array(travels: RoundKind, length: Length) -> Any:
    return field_of(Sum(Form.ARRAY, np.add, travels, additive.Numbers(length), length))


def class_bracket(travels: RoundKind) -> Any:
    """As a `Bracket` has it, where each class has a free intercept."""

    def length(problem: Problem) -> int:
        return 2 * (len(problem.classes) - 1) if problem.classes and problem.constant == "free" else 0

    return field_of(Sum(Form.ARRAY, np.add, travels, additive.Numbers(length), length, is_optional=True))


def hessian(travels: RoundKind) -> Any:
    """As a packed factor. Read its total with `penalised_cholesky`."""
    return field_of(Sum(Form.ARRAY, merged_packed_cholesky, travels, additive.Hessian(), triangle_length))


def matrix(travels: RoundKind, is_wanted: Callable[[Problem], bool]) -> Any:
    """Another positive semidefinite one beside the Hessian, as a packed factor."""

    def length(problem: Problem) -> int:
        return triangle_length(problem) if is_wanted(problem) else 0

    return field_of(Sum(Form.ARRAY, merged_packed_cholesky, travels, additive.WideMatrix(length), length))


def other_array(
    length: Length, merge: Merge, form: Additive | None, dtype: str = "<f8", is_optional: bool = False
) -> Any:
    """For proving rounds."""
    return field_of(Sum(Form.ARRAY, merge, RoundKind.PROVING, form, length, dtype, is_optional))


def each_feature(problem: Problem) -> int:
    return problem.features


@dataclass(slots=True)
class OpenSums:
    """Those that say nothing of the data, and are never masked. Arrays are replaced and never written to."""

    # 1 if some agent's share may not be the one inside ḡ; or `POOR_START`.
    disturbed: int = count(RoundKind.PLAIN, max)
    # 1 if some agent had already added to a later round, on another token.
    overtaken: int = count(RoundKind.PROVING, max)

    @classmethod
    @cache
    def declared(cls) -> dict[str, Sum]:
        return {item.name: item.metadata["sum"] for item in fields(cls)}

    def include(self, **values: Any) -> None:
        """Merge one agent's values into the sums of these names."""
        declared = self.declared()
        for name, theirs in values.items():
            ours = getattr(self, name)
            if declared[name].form is not Form.ARRAY or (len(ours) and len(theirs)):
                setattr(self, name, declared[name].merge(ours, theirs))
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


@dataclass(slots=True)
class Sums(OpenSums):
    """With those that the protocol needs under every method."""

    # The census of the agents' data.
    rows: int = count(RoundKind.PROVING)
    positives: int = count(RoundKind.PROVING)  # rows with y above 0, where the loss needs some
    row_weights: float = number(RoundKind.PROVING)
    negative_labels: int = bits(RoundKind.PROVING, MARK_BITS)  # marks of the label that y = −1 stands for
    # The survey, in the round that opens a deployment.
    findings: np.ndarray = other_array(
        survey.findings_length, np.bitwise_or, additive.ByteFlags(survey.findings_length), "u1"
    )
    moments: Vector = other_array(survey.moments_length, survey.merged_moments, additive.Powers())
