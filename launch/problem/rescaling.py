"""--standardize and --intercept under a launcher, which has everyone's rows and so scales them before agents start."""

from dataclasses import replace
from functools import reduce

import numpy as np

from agent.arrays import Vector, row_norms
from agent.data.moments import Moments
from agent.data.scaling import Scaler, Scaling, constant_for, set_constant
from agent.methods import takes
from agent.problem.plugins import loss_class
from agent.problem.remarks import Remarks
from agent.problem.rules import Use, refuse_clashes, uses_if
from launch.data.table import Table
from launch.settings import Settings

WARN_AT_RATIO = 1000.0  # of the largest column to the smallest


def intercept_kind(settings: Settings, dense: bool) -> str:
    """As a `Model` has it."""
    solving = settings.solving
    if not settings.model.intercept:
        return "none"
    if takes(solving.method, Use.FREE_INTERCEPT):
        return "free"
    if not loss_class(settings.objective.loss).is_quadratic or not dense:
        return "charged"
    its_intercept = f"--intercept under --method {solving.method}"
    refuse_clashes(uses_if(give_up=bool(solving.give_up), centred_intercept=its_intercept))
    return "centred"


def pooled_scaler(tables: list[Table], settings: Settings, shifts: bool, remarks: Remarks) -> Scaler | None:
    """None if the data is to be fitted as it is. `shifts` says whether the loss depends on u − y alone."""
    model = settings.model
    takes_any_sizes = takes(settings.solving.method, Use.FREE_INTERCEPT) and not settings.objective.penalty
    scales = model.standardize or model.intercept
    if takes_any_sizes and not scales:
        return None
    moments = reduce(Moments.merged, (Moments.of(table.shard()) for table in tables))
    scaler = Scaler(
        moments, model.standardize, model.intercept, shifts, loss_class(settings.objective.loss).is_survival
    )
    if not (model.standardize or takes_any_sizes) and scaler.dense:
        _warn_of_scale(scaler.fitted_size, tables[0].names, remarks)
    return scaler if scales else None


def rescale(tables: list[Table], scaler: Scaler, settings: Settings, intercept: str) -> Scaling:
    """Replace each table's rows."""
    has_column = intercept in ("free", "charged")
    for table in tables:
        shard = scaler.scaled(replace(table.shard(), constraints=None), has_column)
        table.A = shard.A
        table.y = shard.y
        table.offset = shard.offset
    constant = constant_for(intercept, settings.objective, _longest_row(tables) if intercept == "free" else 0.0)
    if has_column:
        for table in tables:
            set_constant(table.A, constant)
    return scaler.scaling(constant)


def _longest_row(tables: list[Table]) -> float:
    """Without the intercept's column, which it clears."""
    for table in tables:
        set_constant(table.A, 0.0)
    return max(float(row_norms(table.A).max(initial=0.0)) for table in tables)


def _warn_of_scale(size: Vector, names: list[str], remarks: Remarks) -> None:
    if size.any():
        large = int(size.argmax())
        small = int(np.where(size > 0, size, np.inf).argmin())
        if (ratio := size[large] / size[small]) > WARN_AT_RATIO:
            remarks.warn(
                f'column "{names[large]}" is {ratio:.2g} times the size of column "{names[small]}", '
                "which can make the run very slow; --standardize cures that"
            )
