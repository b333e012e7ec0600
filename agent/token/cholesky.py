"""Matrices as the token sums them. The Cholesky *factor* of a matrix H is an upper triangular R with RᵀR = H.

Plain sums merge factors. Masked sums need numbers that add, so they carry H itself, as T⁻ᵀ·H·T⁻¹. The basis T is the
last round's factor. That makes the sum nearly the identity, so nothing is lost to squaring the condition number.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf, dtpqrt, dtrtri

from agent.arrays import EMPTY, ROUNDING, Vector
from agent.privacy.dither import DITHER
from agent.privacy.fixed_point import LARGEST_WORD, WORD_ONE
from agent.problem.declared import Problem

MOST_NOISE = 1e-3  # in a masked Hessian with a unit diagonal. With more, only the diagonal is believed
_BLOCK_COLUMNS = 32  # of LAPACK's update


class Cholesky(NamedTuple):
    """Of the total Hessian, with l2 in it."""

    R: Vector
    blur: float = 0.0  # the relative rounding of its columns, beyond that of merging factors
    skew: float = 0.0  # the error in RᵀR, in its own norm. At 1 or more, RᵀR is only above the Hessian
    next_basis: Vector = EMPTY  # packed, for a masked run


class Gram(NamedTuple):
    """A masked total, in its basis."""

    upper: Vector  # its triangle, which each agent has rounded to words
    diagonal: Vector  # the same entries from wide numbers, so that they show an overflow of the words
    basis: Vector


def triangle_length(problem: Problem) -> int:
    return problem.features * (problem.features + 1) // 2


def packed_triangle(factor: Vector) -> Vector:
    """Its upper triangle, row by row."""
    return factor[np.tri(len(factor), dtype=bool).T]


def unpacked_triangle(packed: Vector) -> Vector:
    size = math.isqrt(2 * len(packed))
    factor = np.zeros((size, size))
    factor[np.tri(size, dtype=bool).T] = packed
    return factor


def merged_cholesky(factor: Vector, rows: Vector) -> Vector:
    """The factor of rootᵀ·factor + rowsᵀ·rows, by a QR update. Adding the two would square the condition number."""
    return np.triu(dtpqrt(0, min(_BLOCK_COLUMNS, len(factor)), factor, rows)[0]) if len(rows) else factor


def merged_packed_cholesky(ours: Vector, theirs: Vector) -> Vector:
    rows = unpacked_triangle(theirs)
    return packed_triangle(merged_cholesky(unpacked_triangle(ours), rows[rows.any(axis=1)]))


def gram_in(basis: Vector, rows: Vector) -> Vector:
    """T⁻ᵀ·rowsᵀ·rows·T⁻¹."""
    if not len(rows):
        return np.zeros(basis.shape)
    if not basis.diagonal().all():
        return np.full(basis.shape, math.inf)
    whitened = solve_triangular(basis, rows.T, trans="T", check_finite=False)
    return whitened @ whitened.T


def penalised_cholesky(total: Vector | Gram, l2: Vector, agents: int) -> Cholesky:
    """Of a Hessian's total plus diag(l2). A plain total is a packed factor."""
    penalty_rows = np.diag(np.sqrt(l2))[l2 > 0]
    if not isinstance(total, Gram):
        return Cholesky(merged_cholesky(unpacked_triangle(total), penalty_rows))
    factor = _cholesky_of_gram(total, gram_in(total.basis, penalty_rows), agents)
    return factor._replace(next_basis=packed_triangle(np.nan_to_num(factor.R)))


def _cholesky_of_gram(total: Gram, penalty: Vector, agents: int) -> Cholesky:
    """Where the basis is still far off, this only improves it."""
    size = len(penalty)
    lengths = np.sqrt(total.diagonal + penalty.diagonal())
    # Each agent has rounded each entry to a word, and dithered it. The Gram matrices and the factoring round too.
    noise = agents / WORD_ONE * float(np.sum(lengths**-2.0)) + size * (3 * ROUNDING + DITHER)
    unit = (total.upper + np.triu(penalty)) / np.outer(lengths, lengths)
    factor, failed = dpotrf(unit + 2 * noise * np.eye(size))
    # No entry of a Gram matrix is above its largest on the diagonal, at one agent or in the total.
    has_overflowed = not total.diagonal.max() < LARGEST_WORD / 2
    if has_overflowed or failed or not noise < MOST_NOISE:
        return Cholesky(lengths[:, None] * total.basis, skew=math.inf)
    R = (factor * lengths) @ total.basis
    growth = float((np.linalg.norm(total.basis, axis=0) / np.linalg.norm(R, axis=0)).max())
    blur = 2 * ROUNDING * float(np.linalg.norm(lengths)) * growth  # into the basis, and back
    return Cholesky(R, blur, 3 * noise * float(np.square(dtrtri(factor)[0]).sum()))
