"""--standardize and --intercept under a launcher, which has everyone's rows and can warn of what it sees."""

from functools import reduce

import numpy as np

from agent.arrays import Vector, row_norms
from agent.problem.moments import Moments
from agent.problem.plugins import load_loss
from agent.problem.remarks import Remarks, listing
from agent.problem.scaling import Scaler, Scaling, constant_for, with_constant
from agent.problem.settings import ObjectiveSettings
from launch.data.table import Table
from launch.settings import ModelSettings

WARN_AT_RATIO = 1000.0  # of the largest column to the smallest
FAINT = 2e-7  # a column whose deviation is within this much of its size may differ by the rounding of float32


def intercept_kind(settings: ModelSettings, loss: str, frees: bool, dense: bool) -> str:
    """As a `Declaration` has it. `frees` says whether the method can move an entry that has no penalty."""
    if not settings.intercept:
        return "none"
    return "free" if frees else "centred" if loss == "squared" and dense else "charged"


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
    if evens and not (settings.standardize or settings.intercept):
        return Scaling([], [])
    moments = reduce(Moments.merged, (Moments.of(table.shard()) for table in tables))
    scaler = Scaler(moments, settings.standardize, settings.intercept, shifts)
    if not (settings.standardize or evens) and scaler.dense:
        _warn_of_scale(scaler.spread if scaler.centres else scaler.size, tables[0].names, remarks)
    if not (settings.standardize or settings.intercept):
        return Scaling([], [])
    _remark(scaler, tables[0].names, settings, remarks)
    if scaler.centres and not (shifts or settings.intercept or load_loss(objective.loss).classifies):
        remarks.warn(f"the target is not centred, as {objective.loss} is no function of u − y; add --intercept")
    for table in tables:
        table.A, table.y = scaler.scaled(table.A, intercept in ("free", "charged")), table.y - scaler.offset
    longest = max(float(row_norms(table.A).max(initial=0.0)) for table in tables) if intercept == "free" else 0.0
    constant = constant_for(intercept, objective, longest)
    for table in tables:
        table.A = with_constant(table.A, constant)
    return scaler.scaling(constant)


def _remark(scaler: Scaler, names: list[str], settings: ModelSettings, remarks: Remarks) -> None:
    spread, size, rounded = scaler.spread, scaler.size, scaler.rounded
    if settings.standardize and not scaler.dense and not settings.intercept:
        remarks.warn("sparse data is scaled but not centred, nor is its target; --intercept makes up for that")
    if flat := _named(names, (spread == 0) & ~rounded & (scaler.dense or size > 0)):
        remarks.note(f"{flat}: the same in every row, so it explains nothing that an intercept does not")
    if rounded.any():
        remarks.warn(f"{_named(names, rounded)}: the same in every row to 13 digits, so it is taken as constant")
    if settings.standardize and (faint := _named(names, (spread > 0) & (spread < FAINT * size))):
        remarks.warn(f"{faint}: varies only past its seventh digit; if that is rounding, --drop it")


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
