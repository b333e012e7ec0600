"""Weighted means and deviations, which merge from site to site without cancellation (Chan, Golub and LeVeque)."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from agent.arrays import Matrix, Vector, is_dense
from agent.problem.shard import Shard

BLOCK_ENTRIES = 100_000


class Moments(NamedTuple):
    """Of each column, and last of the target less its offset."""

    total: float  # of the weights
    sparse: float  # how many of the sites are
    mean: Vector
    squares: Vector  # Σ weight·(a − mean)²

    @classmethod
    def of(cls, shard: Shard) -> "Moments":
        A, y = shard.A, (shard.y - shard.row_arrays.get("offset", 0.0))[:, None]
        weights, p = shard.row_arrays.get("weights", np.ones(len(y))), A.shape[1]
        found = cls(0.0, float(not is_dense(A)), np.zeros(p + 1), np.zeros(p + 1))
        step = max(1000, BLOCK_ENTRIES // p) if is_dense(A) else max(1, len(y))
        for rows in (slice(start, start + step) for start in range(0, len(y), step)):
            mean, squares = np.hstack([_two_passes(part[rows], weights[rows]) for part in (A, y)])
            found = found.merged(cls(float(weights[rows].sum()), 0.0, mean, squares))
        return found

    @classmethod
    def unpacked(cls, flat: Vector) -> "Moments":
        return cls(float(flat[0]), float(flat[1]), *flat[2:].reshape(2, -1))

    def packed(self) -> Vector:
        return np.concatenate([self[:2], self.mean, self.squares])

    def powers(self) -> list[Fraction]:
        """The same as Σ weight, Σ weight·a and Σ weight·a², which add. They are exact, or they would cancel."""
        total, mean = Fraction(self.total), list(map(Fraction, self.mean.tolist()))
        squares = (Fraction(own) + total * a * a for own, a in zip(self.squares.tolist(), mean, strict=True))
        return [total, Fraction(self.sparse), *(total * a for a in mean), *squares]

    @classmethod
    def from_powers(cls, powers: list[Fraction]) -> "Moments":
        total, sparse, *rest = powers
        firsts, seconds = rest[: len(rest) // 2], rest[len(rest) // 2 :]
        mean = [first / (total or 1) for first in firsts]
        squares = [max(second - a * first, 0) for a, first, second in zip(mean, firsts, seconds, strict=True)]
        return cls(float(total), float(sparse), np.array(mean, float), np.array(squares, float))

    def merged(self, other: "Moments") -> "Moments":
        total, apart = self.total + other.total, other.mean - self.mean
        share = other.total / total if total > 0 else 0.0
        squares = self.squares + other.squares + self.total * share * apart * apart
        return Moments(total, self.sparse + other.sparse, self.mean + share * apart, squares)

    @property
    def spread(self) -> Vector:
        return np.sqrt(np.maximum(self.squares, 0.0) / (self.total or 1.0))


def packed_length(columns: int) -> int:
    return 2 + 2 * (columns + 1)


def _two_passes(A: Matrix, weights: Vector) -> Vector:
    """The mean and the squares, as two rows. The second pass takes the rounding of the first out of the mean."""
    total = weights.sum()
    mean = weights @ A / total
    if is_dense(A):
        away = A - mean
        slip, squares = weights @ away, weights @ np.square(away, out=away)
    else:
        p, away, own = len(mean), A.data - mean[A.indices], np.repeat(weights, np.diff(A.indptr))
        zeros = np.where(np.bincount(A.indices, minlength=p) < len(weights), total - np.bincount(A.indices, own, p), 0)
        slip = np.bincount(A.indices, own * away, p) - zeros * mean
        squares = np.bincount(A.indices, own * away**2, p) + zeros * mean**2
    return np.array([mean + slip / total, np.maximum(squares - slip**2 / total, 0.0)])
