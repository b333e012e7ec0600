"""Tables from arrays: .npz files, and what the Python API is handed."""

import contextlib
import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from agent.data.shard import ROW_ARRAYS, Constraints, Shard, checked, matrix_in, read_arrays
from agent.errors import InputError
from agent.problem.levels import read_levels
from agent.problem.recipe import Recipe
from launch.data.table import Table, unnamed
from topologies.text.source import Source


def read_npz(source: Source, classifies: bool, needs_target: bool = True) -> Table:
    path = Path(source.name)
    with source.open() as file:
        arrays = read_arrays(path, file)
    if "X" in arrays:
        arrays.setdefault("A", arrays["X"])
    if ("y" not in arrays and needs_target) or not {"A", "A_data"} & set(arrays):
        raise InputError(f"{path} holds {', '.join(arrays) or 'nothing'}; save it as numpy.savez(file, A=A, y=y)")
    try:
        A = matrix_in(arrays)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: A is not a matrix of real numbers ({error})") from None
    table = from_arrays(A, arrays["y"] if needs_target else np.zeros(A.shape[:1]), str(path), classifies)
    if (names := arrays.get("features")) is not None and names.dtype.kind == "U" and names.shape == (A.shape[1],):
        table.describe(features=names.tolist(), named=True)
    for name in set(ROW_ARRAYS) & set(arrays):
        setattr(table, name, values := _real(arrays[name], f"{path}: {name}"))
        if values.shape != table.y.shape:
            raise InputError(f"{path}: {name} must be one number for each row")
    if (levels := arrays.get("levels")) is not None and levels.dtype.kind == "U" and levels.ndim == 1:
        table.describe(levels=read_levels(levels.tolist()))
    if table.offset is not None:
        table.describe(offset=str(arrays.get("offset_name", "offset")))
    if "recipe" in arrays:  # as a run keeps the tables that Python gave it
        table.recipe = _stored_recipe(str(arrays["recipe"]), table)
    if "C" in arrays:
        table.constraints = constraints_of(arrays["C"], arrays.get("d"), arrays.get("equal", False), str(path))
    return table


def _stored_recipe(text: str, table: Table) -> Recipe:
    with contextlib.suppress(ValueError, TypeError, AttributeError, RecursionError):
        if len((recipe := Recipe.from_table(json.loads(text))).features) == table.A.shape[1]:
            return recipe
    raise InputError(f"{table.source}: the array recipe does not describe A; delete it")


def check_aligned(frame: Any, y: Any, source: str) -> None:
    if hasattr(y, "iloc") and len(frame) == len(y) and not frame.index.equals(y.index):
        raise InputError(f"{source}: A and y have different indexes; align them, or pass y.to_numpy()")


def from_arrays(A: Any, y: Any, source: str, classifies: bool) -> Table:
    """Never copies a float64 matrix, so later steps must not write to it."""
    names = [str(name) for name in A.columns] if hasattr(A, "columns") else None
    if names:
        check_aligned(A, y, source)
    if names and len(set(names)) < len(names):
        raise InputError(f"{source}: two columns have the same name; rename one")
    A = _compressed(A, f"{source}: A") if sparse.issparse(A) else _real(A, f"{source}: A")
    labels = np.asarray(y) if classifies else _real(y, f"{source}: y")
    labels = labels[:, 0] if labels.ndim == 2 and labels.shape[1] == 1 else labels
    if labels.dtype.kind in "fiub":
        labels = labels.astype(float)
    elif labels.ndim == 1:
        if any(str(label) in ("None", "nan", "<NA>", "") for label in labels):
            raise InputError(f"{source}: y has a missing label; drop those rows")
        labels = labels.astype(str)
    checked(Shard(A, labels if labels.dtype.kind == "f" else np.zeros(labels.shape)), source)
    return Table(source, A, labels, Recipe(names) if names else unnamed(A.shape[1]))


def constraints_of(C: Any, d: Any, equal: Any, source: str) -> Constraints:
    if hasattr(C, "keys"):
        raise InputError(f"{source}: C must be a plain array, with its columns in the order of the features")
    C = np.atleast_2d(_real(C.toarray() if sparse.issparse(C) else C, f"{source}: C"))
    d = np.atleast_1d(_real(d, f"{source}: d"))
    if np.shape(equal) not in ((), d.shape) or np.asarray(equal).dtype.kind not in "biuf":
        raise InputError(f"{source}: equal must be True or False, or one of those for each constraint")
    return Constraints(C, d, np.broadcast_to(equal, d.shape).astype(bool))


def _compressed(A: Any, what: str) -> Any:
    """Compressed rows with each cell stored once. scipy allows several, and means their sum."""
    A = sparse.csr_array(A)
    if not A.has_canonical_format:
        A = A.copy()
        A.sum_duplicates()
    return sparse.csr_array((_real(A.data, what), A.indices, A.indptr), shape=A.shape)


def _real(values: Any, what: str) -> np.ndarray:
    try:
        if np.ma.is_masked(values) or np.asarray(values).dtype.kind in "cmM":
            raise TypeError("they are masked, complex or dates")
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold real numbers only: {error}") from None
