"""--standardize and --intercept, and the way back to the original units."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from agent.arrays import Matrix, Vector, is_dense
from agent.losses import Loss, has_kink
from launch.data.table import Table
from launch.settings import Settings

WARN_AT_RATIO = 1000.0  # of the largest column to the smallest
WARN_AT_KINK = 10_000.0  # the largest column, squared, over l2


@dataclass(frozen=True)
class Scaling:
    """Agents see (A − centre)/scale, then a column of `constant` if that is not 0, and y − offset."""

    centre: list[float]
    scale: list[float]
    offset: float = 0.0
    constant: float = 0.0

    def original(self, x: Vector) -> tuple[Vector, float]:
        """(coefficients, intercept) for the data as given."""
        coefficients = (x[:-1] if self.constant else x) / np.array(self.scale or 1.0)
        shift = coefficients.dot(self.centre) if self.centre else 0.0
        return coefficients, float(self.offset + self.constant * x[-1] - shift)


def rescale(tables: list[Table], settings: Settings, loss: Loss, notes: list[str]) -> Scaling:
    """Replace each table's A and y."""
    rows, dense = sum(len(table.y) for table in tables), all(is_dense(table.A) for table in tables)
    mean = np.sum([table.A.sum(axis=0) for table in tables], axis=0) / rows
    squares = np.sum([_squares(table.A, mean) for table in tables], axis=0) / rows
    spread, size = np.sqrt(squares), np.sqrt(squares + mean**2)
    spread[spread <= 1e-14 * size] = 0.0
    kinked = has_kink(loss)
    centres = dense and (settings.standardize or settings.intercept)
    if not settings.standardize and dense:
        _warn_of_scale(spread if centres else size, tables[0].names, notes)
        if kinked and size.max() ** 2 > WARN_AT_KINK * settings.l2:
            notes.append(f"warning: {settings.loss} loss can stall on features this large; --standardize cures that")
    if not (settings.standardize or settings.intercept):
        return Scaling([], [])
    if settings.standardize and not dense and not settings.intercept:
        notes.append("warning: sparse data is scaled but not centred, nor is its target; --intercept makes up for that")
    scale = np.where(spread > 0, spread, 1.0) if settings.standardize else np.ones(len(mean))
    offset = 0.0 if loss.classifies or not (centres or settings.intercept) else sum(t.y.sum() for t in tables) / rows
    constant = 0.0
    if settings.intercept and not (dense and settings.loss == "squared"):  # there, centring is exact
        # A larger constant lightens f0's charge on the intercept, but slows the run: most of all at a kink.
        constant = (1 if kinked else 5) * max(10 * settings.l2**0.5, 100 * settings.l1)
    for table in tables:
        A, ones = table.A, np.full((len(table.y), 1), constant)
        A = (A - mean) * (spread > 0) / scale if dense else sparse.csr_array(A).multiply(1 / scale).tocsr()
        if constant:
            A = np.hstack([A, ones]) if dense else sparse.hstack([A, sparse.csr_array(ones)], format="csr")
        table.A, table.y = A, table.y - offset
    return Scaling(mean.tolist() if centres else [], scale.tolist(), float(offset), constant)


def _squares(A: Matrix, mean: Vector) -> Vector:
    """Σ (a − mean)² down each column."""
    if is_dense(A):
        away = A - mean
        return np.einsum("ij,ij->j", away, away)
    stored = np.bincount(A.indices, minlength=len(mean))
    return np.bincount(A.indices, (A.data - mean[A.indices]) ** 2, len(mean)) + (A.shape[0] - stored) * mean**2


def _warn_of_scale(size: Vector, names: list[str], notes: list[str]) -> None:
    if size.any():
        large, small = int(size.argmax()), int(np.where(size > 0, size, np.inf).argmin())
        if (ratio := size[large] / size[small]) > WARN_AT_RATIO:
            notes.append(
                f'warning: column "{names[large]}" is {ratio:.2g} times the size of column "{names[small]}", '
                "which can make the run very slow; --standardize cures that"
            )
