"""The additive forms of sums. Masks can hide only integers that add, and neither factors nor maxima do.

Each sum that can be masked declares one of these. It turns an agent's own value into wide numbers or words, and
their totals back into the value that the plain sum would have, or a bound on that.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from agent.arrays import Vector
from agent.data import survey
from agent.data.moments import Moments
from agent.privacy.dither import Dither
from agent.privacy.fixed_point import WIDE_ONE, Integers, floats_from_wide, from_wide, from_words, to_wide
from agent.privacy.masks import Flags, Spoilt, Summand
from agent.problem.declared import Problem
from agent.token.cholesky import Gram, gram_in, merged_cholesky, packed_triangle, triangle_length, unpacked_triangle

Length = Callable[[Problem], int]

LARGEST_COUNT = 2**52
LARGEST_POWER = 1e140  # of a row's value; from there on, the value counts as infinite


def one(_: Problem) -> int:
    return 1


class Additive(ABC):
    """`basis` is the round's, for matrices."""

    lengths: dict[Integers, Length]  # how many of each kind of integer it takes

    def plain(self, own: Any) -> Any:
        """An agent's own value, as it goes into the plain sum."""
        return own

    @abstractmethod
    def encoded(self, own: Any, basis: Vector, dither: Dither) -> list[Summand]:
        """One for each of `lengths`. Raises OverflowError."""

    @abstractmethod
    def decoded(self, totals: list[np.ndarray], basis: Vector) -> Any: ...


class Numbers(Additive):
    """An array of them."""

    def __init__(self, length: Length = one) -> None:
        self.lengths = {Integers.WIDE: length}

    def encoded(self, own: Any, basis: Vector, dither: Dither) -> list[Summand]:
        return [dither.wide(np.ravel(own).astype(float))]

    def decoded(self, totals: list[np.ndarray], basis: Vector) -> Any:
        return floats_from_wide(totals[0])


class Signed(Numbers):
    def decoded(self, totals: list[np.ndarray], basis: Vector) -> float:
        return float(super().decoded(totals, basis)[0])


class Unsigned(Signed):
    def decoded(self, totals: list[np.ndarray], basis: Vector) -> float:
        return abs(super().decoded(totals, basis))


class Count(Unsigned):
    def decoded(self, totals: list[np.ndarray], basis: Vector) -> int:
        return int(min(super().decoded(totals, basis), LARGEST_COUNT))


class Largest(Unsigned):
    """An agent gives a value for each row. Their maximum gives way to the root of a sum of powers, which is never less.

    The powers are those of all the rows, since a sum of the sites' maxima would show how the rows are dealt.
    """

    def __init__(self, power: int) -> None:
        super().__init__()
        self._power = power

    def plain(self, own: Vector) -> float:
        return float(own.max(initial=0.0))

    def encoded(self, own: Vector, basis: Vector, dither: Dither) -> list[Summand]:
        capped = np.minimum(own, LARGEST_POWER ** (1 / self._power))
        return super().encoded((capped**self._power).sum(), basis, dither)

    def decoded(self, totals: list[np.ndarray], basis: Vector) -> float:
        total = super().decoded(totals, basis)
        return total ** (1 / self._power) if total < LARGEST_POWER / 2 else math.inf


class ByteFlags(Additive):
    """Bytes that merge by OR."""

    def __init__(self, length: Length) -> None:
        self.lengths = {Integers.WORDS: lambda problem: 8 * length(problem)}

    def encoded(self, own: np.ndarray, basis: Vector, dither: Dither) -> list[Summand]:
        return [Flags(np.unpackbits(own))]

    def decoded(self, totals: list[np.ndarray], basis: Vector) -> np.ndarray:
        return np.packbits(totals[0] != 0)


class BitFlags(Additive):
    """A whole number of so many bits, which merge by OR."""

    def __init__(self, bits: int) -> None:
        self.lengths = {Integers.WORDS: lambda _: bits}
        self._bits = bits

    def encoded(self, own: int, basis: Vector, dither: Dither) -> list[Summand]:
        return [Flags(np.array([own >> bit & 1 for bit in range(self._bits)]))]

    def decoded(self, totals: list[np.ndarray], basis: Vector) -> int:
        return sum(1 << bit for bit in np.flatnonzero(totals[0]).tolist())


class Powers(Additive):
    """Packed `Moments`."""

    def __init__(self) -> None:
        self.lengths = {Integers.WIDE: survey.powers_length}

    def encoded(self, own: Vector, basis: Vector, dither: Dither) -> list[Summand]:
        return [to_wide(dither.powers(Moments.unpacked(own)))]

    def decoded(self, totals: list[np.ndarray], basis: Vector) -> Vector:
        return Moments.from_powers([Fraction(power, WIDE_ONE) for power in from_wide(totals[0])]).packed()


class WideMatrix(Numbers):
    """A packed Cholesky factor, of a matrix that may be far from the basis in size."""

    def encoded(self, own: Vector, basis: Vector, dither: Dither) -> list[Summand]:
        return super().encoded(packed_triangle(gram_in(basis, unpacked_triangle(own))), basis, dither)

    def decoded(self, totals: list[np.ndarray], basis: Vector) -> Vector:
        sizes, directions = np.linalg.eigh(unpacked_triangle(super().decoded(totals, basis)), UPLO="U")
        rows = (directions * np.sqrt(np.maximum(sizes, 0.0))).T @ basis
        return packed_triangle(merged_cholesky(np.zeros(rows.shape), rows))


class Hessian(Additive):
    """A packed Cholesky factor, of the matrix that the next basis comes from.

    It goes as words, which are a twentieth of wide numbers' size. Its total is a `Gram`, for `penalised_cholesky`.
    """

    def __init__(self) -> None:
        self.lengths = {Integers.WIDE: lambda problem: problem.features, Integers.WORDS: triangle_length}

    def encoded(self, own: Vector, basis: Vector, dither: Dither) -> list[Summand]:
        gram = gram_in(basis, unpacked_triangle(own))
        diagonal = dither.wide(gram.diagonal())
        try:
            return [diagonal, dither.words(packed_triangle(gram))]
        except OverflowError:  # which the diagonal shows
            return [diagonal, Spoilt(Integers.WORDS, len(own))]

    def decoded(self, totals: list[np.ndarray], basis: Vector) -> Gram:
        diagonal, words = totals
        return Gram(unpacked_triangle(from_words(words)), np.abs(floats_from_wide(diagonal)), basis)
