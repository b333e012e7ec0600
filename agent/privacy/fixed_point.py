"""Real numbers as integers, which masks need. Sums of them are exact, in any order.

A *wide* number has 1,280 bits, half of them after the binary point, so it spans 1e-193 to 1e192. That covers the
squares of any data within the limits, times their weights. Several travel as one long integer, and add as one.

A *word* has 64 bits, with 52 after the point. It is for matrices, whose entries must first be brought near 1.
"""

from collections.abc import Iterable
from enum import Enum
from fractions import Fraction

import numpy as np

from agent.arrays import Vector

WIDE_BYTES = 160
WIDE_ONE = 1 << (4 * WIDE_BYTES)
LARGEST_WIDE = 1e180  # for one agent, so that no total can overflow
WORD_ONE = 2.0**52
LARGEST_WORD = 1024.0  # for a total; half of what a word can hold
_HALF = 1 << (8 * WIDE_BYTES - 1)


class Integers(Enum):
    """The two kinds, by the type of the arrays that hold them."""

    WIDE = "u1"
    WORDS = "<u8"

    @property
    def dtype(self) -> str:
        return self.value

    @property
    def items_each(self) -> int:
        return WIDE_BYTES if self is Integers.WIDE else 1

    def add(self, ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        if self is Integers.WORDS:
            return ours + theirs
        return from_integer(to_integer(ours) + to_integer(theirs), len(ours))


def to_wide(values: Iterable[float | Fraction]) -> np.ndarray:
    """Raises OverflowError for a value that does not fit."""
    return from_scaled([scaled(value) for value in values])


def scaled(value: float | Fraction) -> int:
    """Times `WIDE_ONE`. Raises OverflowError for a value that does not fit."""
    if not -LARGEST_WIDE < value < LARGEST_WIDE:
        raise OverflowError
    above, below = value.as_integer_ratio()
    return above * WIDE_ONE // below


def from_scaled(numbers: list[int]) -> np.ndarray:
    raw = b"".join((number + _HALF).to_bytes(WIDE_BYTES, "little") for number in numbers)
    return from_integer(int.from_bytes(raw, "little") - _halves(len(numbers)), len(raw))


def from_wide(packed: np.ndarray) -> list[int]:
    """Each number, times `WIDE_ONE`."""
    raw = from_integer(to_integer(packed) + _halves(len(packed) // WIDE_BYTES), len(packed)).tobytes()
    return [int.from_bytes(raw[k : k + WIDE_BYTES], "little") - _HALF for k in range(0, len(raw), WIDE_BYTES)]


def floats_from_wide(packed: np.ndarray) -> Vector:
    return np.array([number / WIDE_ONE for number in from_wide(packed)])


def to_integer(packed: np.ndarray) -> int:
    return int.from_bytes(packed.tobytes(), "little")


def from_integer(number: int, size: int) -> np.ndarray:
    """Modulo what that many bytes hold."""
    return np.frombuffer((number & (1 << 8 * size) - 1).to_bytes(size, "little"), "u1")


def _halves(count: int) -> int:
    """With this added, no number is negative, so none borrows from the next."""
    return int.from_bytes(_HALF.to_bytes(WIDE_BYTES, "little") * count, "little")


def to_words(values: Vector) -> np.ndarray:
    """Raises OverflowError for a value that does not fit."""
    if not np.abs(values).max(initial=0.0) < LARGEST_WORD:
        raise OverflowError
    return np.rint(values * WORD_ONE).astype("<i8").view("<u8")


def from_words(words: np.ndarray) -> Vector:
    return words.view("<i8") / WORD_ONE
