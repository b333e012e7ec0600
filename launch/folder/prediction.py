"""A fitted model's predictions for a new table, whose columns are found by name."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit

from agent.arrays import Matrix, Vector, dense
from agent.errors import InputError
from agent.problem.recipe import UNITS, Recipe, positions
from agent.problem.remarks import Remarks, listing
from launch.data.arrays import from_arrays
from launch.data.design import cells, gaps
from launch.data.design.choice import Choice
from launch.data.design.complaints import Complaints
from launch.data.design.units import check_units, pass_for_per_cent, say_units
from launch.data.sheets.numbers import Kind
from launch.data.sheets.sheet import Sheet
from launch.data.sources import read_file, say_unheeded
from launch.data.table import Table
from launch.settings import TableSettings
from topologies.names import folded

IN_MEMORY = "the table"


@dataclass(frozen=True)
class Predictor:
    loss: str
    recipe: Recipe
    coefficients: Vector
    intercept: float

    @classmethod
    def from_result(cls, table: dict[str, Any]) -> "Predictor":
        try:
            return cls(table["loss"], Recipe.from_table(table), np.array(table["coefficients"]), table["intercept"])
        except (TypeError, KeyError) as error:
            raise InputError(f"result.json is damaged: {error}") from None

    def predict(self, given: Any, settings: TableSettings, remarks: Remarks) -> Vector:
        """The fitted mean for each row; NaN in those that --drop-missing skips."""
        if not self.loss:
            raise InputError("this run has an objective of your own, and no loss, so there is nothing to predict")
        found = self._read(given, settings)
        for note in found.notes:
            remarks.note(note)
        say_unheeded([found], settings, remarks)
        if isinstance(found, Table) and settings.missing:
            raise InputError(f"--missing is for tables and data frames, and {found.source} is neither")
        if isinstance(found, Table):
            u = self._of_table(found, settings, remarks)
        else:
            u = self._of_sheet(found, settings, remarks)
        if skipped := int(np.isnan(u).sum()):
            remarks.note(f"{skipped:,} rows have a missing or non-numeric cell, and get no prediction")
        with np.errstate(over="ignore"):
            return expit(u) if self.loss == "logistic" else np.exp(u) if self.loss == "poisson" else u

    def _read(self, given: Any, settings: TableSettings) -> Sheet | Table:
        if isinstance(given, str | os.PathLike):
            columns = (*self.recipe.numeric, *self.recipe.levels)
            known = next((name for name in columns if not name.isdigit()), self.recipe.features[-1])
            return read_file(Path(given), replace(settings, target=known), classifies=True, needs_target=False)
        if hasattr(given, "iloc") and hasattr(given, "columns"):
            from launch.data.sheets.frames import FrameSheet

            return FrameSheet(given, IN_MEMORY)
        if np.ndim(given) != 2 and not sparse.issparse(given):
            raise InputError("predict needs a data frame, a file, or an array with a row for each case")
        return from_arrays(given, np.zeros(np.shape(given)[0]), IN_MEMORY, False)

    def _of_table(self, table: Table, settings: TableSettings, remarks: Remarks) -> Vector:
        """Arrays have the features in the model's order, and then the offset."""
        A, needed, weights, offset = table.A, list(self.recipe.features), self.coefficients, self.recipe.offset
        if offset and table.offset is None:
            needed, weights = [*needed, offset], np.append(weights, 1.0)
        if not table.named and table.names[0] == "0":  # LIBSVM, where what a row does not list is 0
            if not all(name.isdigit() for name in needed):
                raise InputError(f"{table.source} has no column names; the model needs {listing(needed)}")
            if unknown := sorted(set(A.indices.tolist()) - set(map(int, needed))):
                raise InputError(f"{table.source} has the feature {unknown[0]}, which the model has not seen")
            A.resize((A.shape[0], max(A.shape[1], 1 + max(map(int, needed)))))
            table.describe(features=positions(A.shape[1], 0), named=True)
        places = _places(needed, table.names, table.named, table.source)
        u = A[:, places] @ weights + self.intercept + (table.offset if offset and table.offset is not None else 0)
        u[self._check_columns(A, dict(zip(needed, places, strict=True)), table.source, settings, remarks)] = np.nan
        return u

    def _check_columns(
        self, A: Matrix, places: dict[str, int], source: str, settings: TableSettings, remarks: Remarks
    ) -> np.ndarray:
        """Hold an array to the recipe's marks and units. Returns whether each row is to be skipped."""
        recipe, skipped = self.recipe, np.zeros(A.shape[0], dtype=bool)
        marks, units = list(cells.marked_numbers(recipe.missing).values()), recipe.units or {}
        for name in [name for name in (*recipe.numeric, recipe.offset) if name in places and (marks or name in units)]:
            values = dense(A[:, [places[name]]]).ravel()
            marked = np.isin(values, marks)
            if marked.any() and not settings.drop_missing:
                raise InputError(
                    f'{source}, row {marked.argmax() + 1}, column "{name[:40]}": {values[marked][0]:g} marks a missing '
                    "value; use --drop-missing to skip such rows"
                )
            if (
                units.get(name) == "%"
                and values[~marked].any()
                and not pass_for_per_cent(name, values[~marked], remarks)
            ):
                raise InputError(
                    f'{source}, column "{name[:40]}" could hold fractions, and the model was fitted to that column '
                    "in %; give a table or a data frame, with cells such as 0.3%"
                )
            skipped |= marked
        return skipped

    def _of_sheet(self, sheet: Sheet, settings: TableSettings, remarks: Remarks) -> Vector:
        recipe = replace(self.recipe, missing=[*self.recipe.missing, *(settings.missing or ())])
        choice, complaints = _locate(recipe, sheet), Complaints(settings)
        numeric = cells.numeric_columns(choice, recipe, classifies=True)
        cells.mark_missing(choice, recipe.missing)
        if overruled := cells.overruled_marks(recipe, settings.missing or []):
            remarks.warn(f"--missing has no effect on {listing(overruled)} where the model has it as a level")
        cells.check_numbers(choice, list(numeric.values()), bool(settings.decimal))
        lacking = cells.gaps(choice, recipe)
        if not settings.drop_missing:
            gaps.complain([choice], [lacking], recipe, complaints)
            complaints.raise_any()
        choice.rows = gaps.without(choice, lacking)
        if recipe.units is None:
            _as_first_read(sheet, numeric, remarks)
        else:
            check_units(choice, numeric, recipe.units, remarks)
            say_units({name: unit for name, unit in recipe.units.items() if name in numeric}, remarks)
        u = np.full(len(sheet), np.nan)
        u[choice.rows] = cells.matrix(choice, recipe, "the model has seen only") @ self.coefficients + self.intercept
        if recipe.offset:
            u += sheet.values[:, choice.roles["offset"]]
        return np.insert(u, sheet.blanks(), np.nan)


def _locate(recipe: Recipe, sheet: Sheet) -> Choice:
    """The recipe's columns in a new sheet. A category with a single level need not be there."""
    present = set(map(folded, sheet.names))
    worded = [name for name, levels in recipe.levels.items() if len(levels) > 1 or folded(name) in present]
    features = [*recipe.numeric, *worded]
    needed = list(dict.fromkeys([*recipe.numeric, *([recipe.offset] if recipe.offset else []), *worded]))
    try:
        places = dict(zip(needed, _places(needed, sheet.names, sheet.headed, sheet.source), strict=True))
    except InputError as error:
        raise InputError(f"{error}{sheet.advice}") from None
    roles = {"offset": places[recipe.offset]} if recipe.offset else {}
    return Choice(sheet, np.ones(len(sheet), dtype=bool), roles, {name: places[name] for name in features})


def _as_first_read(sheet: Sheet, numeric: dict[str, int], remarks: Remarks) -> None:
    """A model that has no units is from a release that took a workbook's 34% as 0.34, and the text 34% as 34."""
    for name, column in numeric.items():
        is_stored = column in sheet.percentages
        if is_stored:
            sheet.values[:, column] /= 100
        if is_stored or sheet.has(column, Kind.UNIT + UNITS.index("%")).any():
            remarks.warn(
                f'this model does not say in which unit "{name[:40]}" was fitted, and 3% is read as '
                f"{0.03 if is_stored else 3}; fit it again to be sure"
            )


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
            f"{source} lacks the column{'s' if len(missing) > 1 else ''} {listing(missing)}, which the model needs"
        )
    if twice := [name for name, places in found.items() if len(places) > 1]:
        raise InputError(f"{source} has {listing(twice)} more than once; keep one")
    return [found[name][0] for name in needed]
