"""A fitted model's predictions for a new table, whose columns are found by name."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit

from agent.arrays import Vector
from agent.errors import InputError
from agent.problem.remarks import Remarks, listing
from launch.data.arrays import from_arrays
from launch.data.design import categories
from launch.data.design.cells import check_numbers, gaps_in, refuse_unseen
from launch.data.design.choice import Choice
from launch.data.design.complaints import Complaints
from launch.data.sheets.sheet import Sheet
from launch.data.sources import read_file
from launch.data.table import Table, positions
from launch.settings import TableSettings
from topologies.names import folded

IN_MEMORY = "the table"


@dataclass(frozen=True)
class Model:
    loss: str
    features: list[str]
    coefficients: Vector
    intercept: float
    levels: dict[str, list[str]]
    offset: str | None  # its column

    @classmethod
    def from_result(cls, table: dict[str, Any]) -> "Model":
        known: dict[str, Any] = {name: table[name] for name in cls.__annotations__}
        known["coefficients"] = np.array(known["coefficients"])
        return cls(**known)

    def predict(self, given: Any, settings: TableSettings, remarks: Remarks) -> Vector:
        """The fitted mean for each row; NaN in those that --drop-missing skips."""
        if not self.loss:
            raise InputError("this run has an objective of your own, and no loss, so there is nothing to predict")
        found = self._read(given, settings)
        for note in found.notes:
            remarks.note(note)
        u = self._of_table(found) if isinstance(found, Table) else self._of_sheet(found, settings, remarks)
        with np.errstate(over="ignore"):
            return expit(u) if self.loss == "logistic" else np.exp(u) if self.loss == "poisson" else u

    @property
    def _numeric(self) -> dict[str, float]:
        """The coefficient of each column of numbers."""
        indicators = {name for item in self.levels.items() for name in categories.indicator_names(*item)}
        own = {name: c for name, c in zip(self.features, self.coefficients, strict=True) if name not in indicators}
        return own | ({self.offset: own.get(self.offset, 0.0) + 1.0} if self.offset else {})

    def _read(self, given: Any, settings: TableSettings) -> Sheet | Table:
        if isinstance(given, str | os.PathLike):
            known = next((name for name in (*self._numeric, *self.levels) if not name.isdigit()), self.features[-1])
            return read_file(Path(given), replace(settings, target=known), classifies=True, needs_target=False)
        if hasattr(given, "iloc") and hasattr(given, "columns"):
            from launch.data.sheets.frames import FrameSheet

            return FrameSheet(given, IN_MEMORY)
        if np.ndim(given) != 2 and not sparse.issparse(given):
            raise InputError("predict needs a data frame, a file, or an array with a row for each case")
        return from_arrays(given, np.zeros(np.shape(given)[0]), IN_MEMORY, False)

    def _of_table(self, table: Table) -> Vector:
        """Arrays have the features in the model's order, and then the offset."""
        A, needed, weights = table.A, list(self.features), self.coefficients
        if self.offset and table.offset is None:
            needed, weights = [*needed, self.offset], np.append(weights, 1.0)
        if not table.named and table.names[0] == "0":  # LIBSVM, where what a row does not list is 0
            if not all(name.isdigit() for name in needed):
                raise InputError(f"{table.source} has no column names; the model needs {listing(needed)}")
            if unknown := sorted(set(A.indices.tolist()) - set(map(int, needed))):
                raise InputError(f"{table.source} has the feature {unknown[0]}, which the model has not seen")
            A.resize((A.shape[0], max(A.shape[1], 1 + max(map(int, needed)))))
            table = replace(table, names=positions(A.shape[1], 0), named=True)
        places = _places(needed, table.names, table.named, table.source)
        return (
            A[:, places] @ weights + self.intercept + (table.offset if self.offset and table.offset is not None else 0)
        )

    def _of_sheet(self, sheet: Sheet, settings: TableSettings, remarks: Remarks) -> Vector:
        present, numeric = set(map(folded, sheet.names)), self._numeric
        levels = {name: found for name, found in self.levels.items() if len(found) > 1 or folded(name) in present}
        needed = [*numeric, *levels]
        columns = dict(zip(needed, _places(needed, sheet.names, sheet.headed, sheet.source), strict=True))
        choice, complaints = Choice(sheet, np.ones(len(sheet), dtype=bool), {}, columns, set()), Complaints(settings)
        worded = [columns[name] for name in levels]
        choice.words |= zip(worded, sheet.words(worded, categories.MOST_SPELLINGS), strict=True)
        check_numbers([choice], [[columns[name] for name in numeric]], remarks, bool(settings.decimal))
        u = sheet.values[:, [columns[name] for name in numeric]] @ np.array(list(numeric.values())) + self.intercept
        effects = dict(zip(self.features, self.coefficients, strict=True))
        for name, found in levels.items():
            refuse_unseen(choice, columns[name], found, "the model has seen only")
            own = [0.0, *(effects[indicator] for indicator in categories.indicator_names(name, found)), np.nan]
            u += np.array(own)[categories.level_codes(choice.words[columns[name]], found)]
        for column in sorted(columns.values()) if np.isnan(u).any() and not settings.drop_missing else ():
            if (gaps := gaps_in(choice, column) & np.isnan(u)).any():
                complaints.of_gap(choice, int(gaps.argmax()), column)
        complaints.raise_any()
        u = np.insert(u, sheet.blanks(), np.nan)
        if skipped := int(np.isnan(u).sum()):
            remarks.note(f"{skipped:,} rows have a missing or non-numeric cell, and get no prediction")
        return u


def _places(needed: list[str], names: list[str], named: bool, source: str) -> list[int]:
    """A model from a table with no header knows its columns by their numbers."""
    numbered = all(name.isdigit() for name in needed)
    if not named and len(names) == len(needed) and numbered:  # just those columns, in the order that they had
        place = {name: i for i, name in enumerate(sorted(needed, key=int))}
        return [place[name] for name in needed]
    if not named and not numbered:
        if source == IN_MEMORY and len(names) == len(needed):
            return list(range(len(names)))
        raise InputError(f"{source} has no column names; the model needs {listing(needed)}")
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for i, name in enumerate(names):
        exact.setdefault(name, []).append(i)
        loose.setdefault(folded(name), []).append(i)
    found = {name: exact.get(name) or loose.get(folded(name), []) for name in needed}
    if missing := [name for name, places in found.items() if not places]:
        raise InputError(
            f"{source} lacks the column{'s' * (len(missing) > 1)} {listing(missing)}, which the model needs"
        )
    if twice := [name for name, places in found.items() if len(places) > 1]:
        raise InputError(f"{source} has {listing(twice)} more than once; keep one")
    return [found[name][0] for name in needed]
