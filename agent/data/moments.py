"""Weighted means and deviations, which merge from site to site without cancellation (Chan, Golub and LeVeque).

A column can lie 1e15 deviations from zero, as timestamps do. One float64 then misses its mean by a tenth of a
deviation. So a mean is kept as two numbers, whose sum is right to a rounding of the deviation.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from agent.arrays import Matrix, Vector, dense, is_dense, two_sum
from agent.data.shard import Shard

BLOCK_ROWS = 2000  # that are added one after another, which keeps the rounding of a sum small
BLOCK_ENTRIES = 2_000_000
SCALARS = 2  # the fields before the vectors
VECTORS = 3


class Moments(NamedTuple):
    """Of each column, and last of the target less its offset."""

    total: float  # of the weights
    sparse: float  # how many of the sites are
    mean: Vector  # the nearest float64
    squares: Vector  # Σ weight·(a − the exact mean)²
    residue: Vector  # the exact mean less `mean`

    @classmethod
    def of(cls, shard: Shard) -> "Moments":
        A = shard.A
        weights = shard.row_array("weights")
        target, lost = exact_target(shard)
        columns = _of_dense(A, weights) if is_dense(A) else _of_sparse(A, weights)
        last = _of_dense(target[:, None], weights, lost[:, None])
        vectors = [np.append(columns[k], last[k]) for k in range(SCALARS, SCALARS + VECTORS)]
        return cls(last.total, float(not is_dense(A)), *vectors)

    @classmethod
    def unpacked(cls, flat: Vector) -> "Moments":
        return cls(float(flat[0]), float(flat[1]), *flat[SCALARS:].reshape(VECTORS, -1))

    def packed(self) -> Vector:
        return np.concatenate([[self.total, self.sparse], self.mean, self.squares, self.residue])

    def powers(self, total_error: Fraction, mean_errors: list[Fraction], errors: list[Fraction]) -> list[Fraction]:
        """Σ weight, Σ weight·a and Σ weight·a², which add. They are exact, or they would cancel.

        They are those of these moments with the given errors in the total, the means and the squares.
        """
        total = Fraction(self.total) + total_error
        firsts = []
        seconds = []
        for k, (mean, squares, residue) in enumerate(zip(self.mean, self.squares, self.residue, strict=True)):
            exact_mean = Fraction(mean) + Fraction(residue) + mean_errors[k]
            firsts.append(total * exact_mean)
            seconds.append(Fraction(squares) + errors[k] + total * exact_mean**2)
        return [total, Fraction(self.sparse), *firsts, *seconds]

    @classmethod
    def from_powers(cls, powers: list[Fraction]) -> "Moments":
        total, sparse, *sums = powers
        count = len(sums) // 2
        columns = []
        for first, second in zip(sums[:count], sums[count:], strict=True):
            exact_mean = first / (total or 1)
            mean = float(exact_mean)
            columns.append((mean, max(second - exact_mean * first, 0), exact_mean - Fraction(mean)))
        return cls(float(total), float(sparse), *np.array(columns, float).T)

    def merged(self, other: "Moments") -> "Moments":
        if other.total > self.total:  # the heavier mean moves the less, so it is the one to start from
            return other.merged(self)
        total = self.total + other.total
        share = other.total / total if total > 0 else 0.0
        apart = (other.mean - self.mean) + (other.residue - self.residue)
        mean, residue = two_sum(self.mean, self.residue + share * apart)
        squares = self.squares + other.squares + self.total * share * apart * apart
        return Moments(total, self.sparse + other.sparse, mean, squares, residue)

    @property
    def spread(self) -> Vector:
        return np.sqrt(np.maximum(self.squares, 0.0) / (self.total or 1.0))


def packed_length(columns: int) -> int:
    return SCALARS + VECTORS * (columns + 1)


def powers_length(columns: int) -> int:
    return SCALARS + 2 * (columns + 1)


def exact_target(shard: Shard) -> tuple[Vector, Vector]:
    """The target less its offset, and what rounding has lost of that."""
    return two_sum(shard.y, -shard.row_array("offset"))


def _of_dense(A: Matrix, weights: Vector, lost: Vector | None = None) -> Moments:
    """Of A + `lost`. A may be sparse, and is then made dense a block at a time."""
    rows, columns = A.shape
    found = Moments(0.0, 0.0, np.zeros(columns), np.zeros(columns), np.zeros(columns))
    step = max(1, min(BLOCK_ROWS, BLOCK_ENTRIES // max(columns, 1)))
    for start in range(0, rows, step):
        block = slice(start, start + step)
        found = found.merged(_of_block(dense(A[block]), weights[block], None if lost is None else lost[block]))
    return found


def _of_block(A: Vector, weights: Vector, lost: Vector | None) -> Moments:
    """Only distances from a point near the rows are summed: first from one row, and then from the mean so found."""
    total = float(weights.sum())
    away = A - A[0]
    near = A[0] + weights @ away / total
    np.subtract(A, near, out=away)
    if lost is not None:
        away += lost
    slip = weights @ away / total
    away -= slip
    mean, residue = two_sum(near, slip)
    return Moments(total, 0.0, mean, weights @ np.square(away, out=away), residue)


def _of_sparse(A: Matrix, weights: Vector) -> Moments:
    """A column whose zeros have half of the weight lies within a deviation of zero, so plain sums do for it."""
    total = float(weights.sum())
    columns = A.shape[1]
    entry_weights = np.repeat(weights, np.diff(A.indptr))
    filled = np.bincount(A.indices, entry_weights, columns)
    mean = np.bincount(A.indices, entry_weights * A.data, columns) / (total or 1.0)
    of_entries = np.bincount(A.indices, entry_weights * (A.data - mean[A.indices]) ** 2, columns)
    squares = np.asarray(of_entries + (total - filled) * mean**2, float)
    residue = np.zeros(columns)

    full = np.flatnonzero(filled > total / 2)
    of_full = _of_dense(A[:, full], weights)
    mean[full] = of_full.mean
    squares[full] = of_full.squares
    residue[full] = of_full.residue
    return Moments(total, 1.0, mean, squares, residue)
