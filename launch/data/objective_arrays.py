"""--objective: each agent's own arrays, from a dict in Python or from an .npz file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from agent.data.shard import own_arrays, read_arrays
from agent.errors import InputError
from agent.problem.remarks import Remarks
from launch.data.folders import site_files
from launch.data.table import Table, unnamed


def objective_table(arrays: Any, features: int, source: str) -> Table:
    """A table with no rows, which carries the arrays."""
    if not isinstance(arrays, Mapping) or not all(isinstance(name, str) and name.isidentifier() for name in arrays):
        raise InputError(f"{source}: with an objective, each agent needs a dict from argument names to arrays")
    own = {}
    for name, value in arrays.items():
        if name in ("slack", "value", "prox", "build"):
            raise InputError(f'{source}: "{name}" means something else to an objective; rename that array')
        try:
            own[name] = array = np.asarray(value)
        except ValueError:
            array = np.empty(0, dtype=object)
        if array.dtype.kind not in "biufU":
            raise InputError(f'{source}: "{name}" must be a dense array of real numbers or text, or one such value')
        if array.dtype.kind == "f" and np.isnan(array).any():
            raise InputError(f'{source}: "{name}" holds NaN')
    return Table(source, np.empty((0, features)), np.empty(0), unnamed(features), own=own)


def read_objective_file(path: Path, features: int) -> Table:
    arrays = read_arrays(path)
    own = own_arrays(arrays)  # as a run's folder has them
    return objective_table(arrays if own is None else own, features, str(path))


def read_objective_folder(path: Path, features: int, remarks: Remarks) -> dict[str, Table]:
    if not path.is_dir():
        raise InputError(f"with --objective, --data must be a folder with an .npz file for each agent; {path} is not")
    sites = site_files(path, remarks)
    if crowded := [name for name, files in sites.items() if len(files) > 1]:
        raise InputError(f"{path / crowded[0]} holds several files; with --objective, each agent has one")
    return {name: read_objective_file(file, features) for name, (file,) in sites.items()}
