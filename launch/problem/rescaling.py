"""--standardize and --intercept, and the way back to the original units."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from agent.arrays import Matrix, Vector, is_dense, row_norms
from agent.losses import has_kink
from agent.problem.plugins import load_loss
from agent.problem.settings import ObjectiveSettings
from launch.data.remarks import Remarks
from launch.data.table import Table, listing
from launch.settings import ModelSettings

WARN_AT_RATIO = 1000.0  # of the largest column to the smallest
EXACT = 1e-21  # a column whose deviation is within this much of its size has one value
CONSTANT = 1e-13  # within this much, it differs by rounding alone, which --standardize must not blow up
FAINT = 2e-7  # and within this much, perhaps by the rounding of float32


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


def intercept_kind(tables: list[Table], settings: ModelSettings, loss: str, frees: bool) -> str:
    """As a `Declaration` has it. `frees` says whether the method can move an entry that has no penalty."""
    if not settings.intercept:
        return "none"
    if frees:
        return "free"
    return "centred" if loss == "squared" and all(is_dense(table.A) for table in tables) else "charged"


def rescale(
    tables: list[Table],
    settings: ModelSettings,
    objective: ObjectiveSettings,
    intercept: str,
    shifts: bool,
    evens: bool,
    remarks: Remarks,
) -> Scaling:
    """Replace each table's A and y. `shifts` says whether the loss depends on u − y alone, and `evens`
    whether the method copes with columns of any size.
    """
    loss, l1, l2 = load_loss(objective.loss), float(np.max(objective.l1)), float(np.max(objective.l2))
    names, dense = tables[0].names, all(is_dense(table.A) for table in tables)
    mean, spread = _moments([table.A for table in tables])
    size, kinked = np.hypot(spread, mean), has_kink(loss)
    rounded = (spread > EXACT * size) & (spread <= CONSTANT * size) & settings.standardize
    spread[rounded | (spread <= EXACT * size)] = 0.0
    centres = dense and (settings.standardize or settings.intercept)
    if not (settings.standardize or evens) and dense:
        _warn_of_scale(spread if centres else size, names, remarks)
    if not (settings.standardize or settings.intercept):
        return Scaling([], [])
    if settings.standardize and not dense and not settings.intercept:
        remarks.warn("sparse data is scaled but not centred, nor is its target; --intercept makes up for that")
    if flat := _named(names, (spread == 0) & ~rounded & (dense or size > 0)):
        remarks.note(f"{flat}: the same in every row, so it explains nothing that an intercept does not")
    if rounded.any():
        remarks.warn(f"{_named(names, rounded)}: the same in every row to 13 digits, so it is taken as constant")
    if settings.standardize and (faint := _named(names, (spread > 0) & (spread < FAINT * size))):
        remarks.warn(f"{faint}: varies only past its seventh digit; if that is rounding, --drop it")

    scale = np.where(spread > 0, spread, 1.0) if settings.standardize else np.ones(len(mean))
    offset = 0.0
    if shifts and (centres or settings.intercept):
        offset = float(np.concatenate([table.y for table in tables]).mean())
    elif centres and not (settings.intercept or loss.classifies):
        remarks.warn(f"the target is not centred, as {objective.loss} is no function of u − y; add --intercept")
    for table in tables:
        A = table.A
        table.A = (A - mean) * (spread > 0) / scale if dense else sparse.csr_array(A).multiply(1 / scale).tocsr()
        table.y = table.y - offset
    constant = 0.0
    if intercept == "free":  # the longest row, so that the entry needs no more digits than the coefficients
        constant = max(2 * l2**0.5, *(float(row_norms(table.A).max(initial=0.0)) for table in tables)) or 1.0
    elif intercept == "charged":  # a larger one lightens the charge, but slows the run: most of all at a kink
        constant = (1 if kinked else 5) * max(10 * l2**0.5, 100 * l1) or 1.0
    for table in tables if constant else ():
        A, ones = table.A, np.full((len(table.y), 1), constant)
        table.A = np.hstack([A, ones]) if dense else sparse.hstack([A, sparse.csr_array(ones)], format="csr")
    return Scaling(mean.tolist() if centres else [], scale.tolist(), offset, constant)


def _moments(blocks: list[Matrix]) -> tuple[Vector, Vector]:
    """Each column's mean and deviation. A second pass takes the rounding of the first sum out of the mean."""
    rows = sum(A.shape[0] for A in blocks)
    mean = np.sum([A.sum(axis=0) for A in blocks], axis=0) / rows
    slip, squares = np.sum([_sums_about(A, mean) for A in blocks], axis=0) / rows
    return mean + slip, np.sqrt(np.maximum(squares - slip**2, 0))


def _sums_about(A: Matrix, mean: Vector) -> tuple[Vector, Vector]:
    """Σ (a − mean) and Σ (a − mean)² down each column."""
    if is_dense(A):
        away = A - mean
        return away.sum(axis=0), np.einsum("ij,ij->j", away, away)
    p, away = len(mean), A.data - mean[A.indices]
    zeros = A.shape[0] - np.bincount(A.indices, minlength=p)
    return np.bincount(A.indices, away, p) - zeros * mean, np.bincount(A.indices, away**2, p) + zeros * mean**2


def _named(names: list[str], chosen: np.ndarray) -> str:
    found = [names[i] for i in np.flatnonzero(chosen)]
    return f"column{'s' * (len(found) > 1)} {listing(found)}" if found else ""


def _warn_of_scale(size: Vector, names: list[str], remarks: Remarks) -> None:
    if size.any():
        large, small = int(size.argmax()), int(np.where(size > 0, size, np.inf).argmin())
        if (ratio := size[large] / size[small]) > WARN_AT_RATIO:
            remarks.warn(
                f'column "{names[large]}" is {ratio:.2g} times the size of column "{names[small]}", '
                "which can make the run very slow; --standardize cures that"
            )
