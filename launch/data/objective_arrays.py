"""--objective and --decision: each agent's own arrays, from a dict in Python, an .npz file, or a table's row."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from agent.data.shard import own_arrays, read_arrays
from agent.decisions import DECISIONS
from agent.decisions.quadratic import NEEDED
from agent.errors import InputError
from agent.problem.remarks import Remarks
from agent.problem.settings import ObjectiveSettings
from launch.data.design.decision_table import FORM, decision_rows
from launch.data.folders import site_files, stem_of
from launch.data.sheets.sheet import Sheet
from launch.data.sources import read_file
from launch.data.table import Table, unnamed
from launch.settings import TableSettings


def objective_table(arrays: Any, features: int, source: str, is_decision: bool = False) -> Table:
    """A table with no rows, which carries the arrays."""
    if not isinstance(arrays, Mapping) or not all(isinstance(name, str) and name.isidentifier() for name in arrays):
        raise InputError(
            f"{source}: with an objective or a decision, each agent needs a dict from argument names to arrays"
        )
    own = {}
    for name, value in arrays.items():
        if name in ("slack", "value", "prox", "build") or (is_decision and name in ("cost", "use", "best")):
            what = "a decision" if is_decision else "an objective"
            raise InputError(f'{source}: "{name}" means something else to {what}; rename that array')
        try:
            own[name] = array = np.asarray(value)
        except ValueError:
            array = np.empty(0, dtype=object)
        if array.dtype.kind not in "biufU":
            raise InputError(f'{source}: "{name}" must be a dense array of real numbers or text, or one such value')
        if array.dtype.kind == "f" and np.isnan(array).any():
            raise InputError(f'{source}: "{name}" holds NaN')
    return Table(source, np.empty((0, features)), np.empty(0), unnamed(features), own=own)


class OwnArrays:
    """The reader for one problem."""

    def __init__(self, objective: ObjectiveSettings, features: int, settings: TableSettings, remarks: Remarks) -> None:
        self._objective = objective
        self._features = len(objective.amounts) or features
        self._settings = settings
        self._remarks = remarks

    def table(self, arrays: Any, source: str) -> Table:
        return objective_table(arrays, self._features, source, bool(self._objective.decision))

    def of_one(self, path: Path) -> Table:
        tables = self._in_file(path)
        if len(tables) > 1:
            raise InputError(f"{path} has {len(tables):,} rows, and one agent's file needs one")
        return next(iter(tables.values()))

    def of_all(self, path: Path) -> dict[str, Table]:
        """By the agents' names."""
        option = self._objective.own_flag
        if not path.is_dir() and self._is_table(path):
            return self._in_file(path)
        if not path.is_dir():
            raise InputError(f"with {option}, --data must be a folder with an .npz file for each agent; {path} is not")
        sites = site_files(path, self._remarks)
        if crowded := [name for name, files in sites.items() if len(files) > 1]:
            raise InputError(f"{path / crowded[0]} holds several files; with {option}, each agent has one")
        return {name: self.of_one(file) for name, (file,) in sites.items()}

    def _is_table(self, path: Path) -> bool:
        return self._objective.decision in DECISIONS and path.suffix.lower() != ".npz"

    def _in_file(self, path: Path) -> dict[str, Table]:
        if not self._is_table(path):
            arrays = read_arrays(path)
            own = own_arrays(arrays)  # as a run's folder has them
            return {stem_of(path): self.table(arrays if own is None else own, str(path))}
        sheet = read_file(path, replace(self._settings, target=NEEDED[-1]), classifies=False, needs_target=False)
        if not isinstance(sheet, Sheet):
            raise InputError(f"{path} is no table; {FORM}")
        for note in sheet.notes:
            self._remarks.note(note)
        rows = decision_rows(sheet, bool(self._settings.decimal), self._remarks)
        return {name: self.table(numbers, where) for name, (where, numbers) in rows.items()}
