"""Array types, and the few operations that dense and sparse matrices spell differently."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = Any  # a 2-D ndarray or a scipy.sparse.csr_array

EMPTY: Vector = np.zeros(0)
LARGEST = 1e50  # the limit on a number that a user gives, so that products of a few stay finite
MEDIAN_SAMPLE = 1000  # rows

# Relative allowance for the rounding of one inner product: eight units of float64 round-off.
ROUNDING = 4 * float(np.finfo(float).eps)


def norm(v: Vector) -> float:
    return math.sqrt(v.dot(v))


def two_sum(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    """a + b as float64 rounds it, and exactly what that rounding has lost (Knuth)."""
    total = a + b
    b_kept = total - a
    a_kept = total - b_kept
    return total, (a - a_kept) + (b - b_kept)


def middle_row(A: Vector) -> Vector:
    """Each column's median, over a sample of the rows. Unlike a mean, it stays among them if one is far out."""
    return np.median(A[:: len(A) // MEDIAN_SAMPLE + 1], axis=0) if len(A) else np.zeros(A.shape[1])


def is_dense(A: Matrix) -> bool:
    return isinstance(A, np.ndarray)


def dense(A: Matrix) -> Vector:
    return A if is_dense(A) else A.toarray()


def row_norms(A: Matrix) -> Vector:
    return np.sqrt(np.einsum("ij,ij->i", A, A) if is_dense(A) else A.multiply(A).sum(axis=1))


def scale_rows(A: Matrix, factors: Vector) -> Matrix:
    return A * factors[:, None] if is_dense(A) else A.multiply(factors[:, None]).tocsr()


def scale_columns(A: Matrix, factors: Vector) -> Matrix:
    return A * factors if is_dense(A) else A.multiply(factors).tocsr()


def column_sums(A: Matrix, weights: Vector | None = None) -> Vector:
    """Σ a and Σ a² down each column, as two rows."""
    if weights is not None:
        return np.array(
            [weights @ A, np.einsum("i,ij,ij->j", weights, A, A) if is_dense(A) else weights @ A.multiply(A)]
        )
    return np.array([A.sum(axis=0), np.einsum("ij,ij->j", A, A) if is_dense(A) else A.multiply(A).sum(axis=0)])


def stack(blocks: list[Matrix]) -> Matrix:
    if all(is_dense(block) for block in blocks):
        return np.vstack(blocks)
    from scipy import sparse

    return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")


def squared_norm(A: Matrix) -> float:
    """|A|₂²: exact when A is small in one direction, else estimated by power iteration."""
    m, p = A.shape
    if m == 0:
        return 0.0
    if min(m, p) <= 300:
        return float(np.linalg.eigvalsh(dense(A @ A.T if m < p else A.T @ A))[-1])
    v = np.cos(np.arange(p, dtype=float)) + 1
    size = 0.0
    for _ in range(50):
        v = A.T @ (A @ (v / norm(v)))
        if (size := norm(v)) == 0:
            break
    return size
