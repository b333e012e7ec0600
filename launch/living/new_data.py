"""The rows that a join or an update brings, read by the run's recipe and scaled as its first rows were."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from agent.arrays import dense
from agent.data.scaling import scaler_from, with_constant
from agent.data.shard import Shard, checked
from agent.errors import InputError
from agent.problem.recipe import Recipe
from agent.problem.remarks import Remarks
from agent.problem.spec import Spec
from launch.data.arrays import check_aligned
from launch.data.generated import generate
from launch.data.new_rows import NewRows, read_rows
from launch.data.objective_arrays import OwnArrays
from launch.data.row_checks import checked_rows
from launch.data.shards import read_shards, response_column
from launch.data.table import Table
from launch.problem.declaration import Declaration
from launch.problem.labels import signs_of
from launch.problem.spot_checks import Patience, try_own_function
from launch.settings import Settings

IN_MEMORY = "the new data"
OWN_TARGET = "(target)"  # for a y that comes apart from its data frame


def drawn_shard(agent: int, settings: Settings, spec: Spec) -> Shard:
    """The rows that this agent would have had from the start."""
    return generate(agent + 1, settings.generated, spec.seed, spec.problem.load_loss())[agent].shard()


def given_shard(
    data: Any, settings: Settings, spec: Spec, declared: Declaration, is_weighted: bool, remarks: Remarks
) -> Shard:
    """`data` is a path, or whatever a shard may be in Python. `is_weighted` is about the run's present rows."""
    if spec.problem.own_function:
        return _of_own_arrays(data, settings, spec, remarks)
    loss = spec.problem.load_loss()
    rows = _read(data, settings, spec, declared.recipe, remarks)
    if rows.y is None:
        raise InputError(f"{rows.source} has no target that this run can name; give a pair (A, y), or an .npz file")
    if not len(rows.y):
        raise InputError(f"{rows.source} has no rows")
    if skipped := int((~rows.kept).sum()):
        remarks.note(f"skipped {skipped:,} rows of {rows.source}, which are empty, are totals, or have a gap")
    if rows.weights is not None and not is_weighted:
        raise InputError(f"{rows.source} has weights, and this run's rows have none")
    if rows.weights is None and is_weighted:
        raise InputError(f"{rows.source} has no weights, and this run's rows have")
    A = sparse.csr_array(rows.A) if declared.sparse else np.ascontiguousarray(dense(rows.A))
    table = Table(rows.source, A, _targets(rows, spec, declared), declared.recipe, weights=rows.weights, time=rows.time)
    table.offset = np.zeros(len(rows.y)) + rows.offset if declared.recipe.offset else None
    (table,) = checked_rows([table], loss, remarks)
    shard = checked(table.shard(), rows.source)
    if not declared.moments:
        return shard
    scaler = scaler_from(declared.moments, declared.prepare)
    return with_constant(shard, scaler, declared.scaling.constant, are_new=True)


def _of_own_arrays(data: Any, settings: Settings, spec: Spec, remarks: Remarks) -> Shard:
    problem = spec.problem
    reader = OwnArrays(problem, spec.features, settings.table, remarks)
    table = reader.of_one(Path(data)) if isinstance(data, str | os.PathLike) else reader.table(data, IN_MEMORY)
    Patience(settings.run.timeout).check(problem.own_function, lambda: try_own_function(problem, table))
    return table.shard()


def _read(data: Any, settings: Settings, spec: Spec, recipe: Recipe, remarks: Remarks) -> NewRows:
    if isinstance(data, tuple | list) and len(data) == 2:
        data, recipe = _of_pair(data[0], data[1], settings, spec, recipe, remarks)
    elif not (isinstance(data, str | os.PathLike | Table) or hasattr(data, "assign")):
        raise InputError("the data must be a file, a pair (A, y), or a data frame with the target's column")
    return read_rows(data, recipe, replace(settings.table, missing=None), remarks, scored=True, fitted=True)


def _of_pair(A: Any, y: Any, settings: Settings, spec: Spec, recipe: Recipe, remarks: Remarks) -> tuple[Any, Recipe]:
    """A data frame with its target, or else a `Table`; and the recipe to read that by."""
    loss = spec.problem.load_loss()
    if not (hasattr(A, "assign") and recipe.named):
        plain = replace(settings.table, categorical=None, levels=None, reference=None, missing=None)
        (table,) = read_shards([(A, y)], plain, loss, remarks)
        if not (recipe.named or table.named) and table.names == recipe.features:  # as --columns has ordered them
            table.describe(named=True)
        return replace(table, source=IN_MEMORY), recipe
    check_aligned(A, y, IN_MEMORY)
    if np.shape(y) not in ((len(A),), (len(A), 1)):
        raise InputError(f"{IN_MEMORY}: y must have one entry for each of {len(A):,} rows, not {np.shape(y)}")
    if recipe.formula:
        return A.assign(**{response_column(recipe.formula): np.ravel(y)}), recipe
    name = recipe.target or OWN_TARGET
    is_worded = np.asarray(y).dtype.kind in "OUSb" and loss.classifies
    classes = recipe.classes or (sorted(map(str, set(np.ravel(y)))) if is_worded else [])
    return A.assign(**{name: np.ravel(y)}), replace(recipe, target=name, classes=classes)


def _targets(rows: NewRows, spec: Spec, declared: Declaration) -> np.ndarray:
    assert rows.y is not None
    are_numbers = rows.y.dtype.kind == "f"
    if not declared.labels:
        if not are_numbers:
            raise InputError(f"the target in {rows.source} must be numbers under {spec.problem.loss} loss")
        return rows.y
    has_trials = spec.problem.loss_class.takes_proportions and rows.weights is not None
    if has_trials and are_numbers and declared.labels == {"positive": "1", "negative": "0"}:
        is_per_cent = (declared.recipe.units or {}).get(declared.recipe.target) == "%"
        shares = rows.y / 100 if is_per_cent else rows.y
        if shares.min() >= 0 and shares.max() <= 1:
            return 2 * shares - 1
    return signs_of(rows.y, declared.labels, rows.source)
