"""A new table, read by a stored recipe. Its columns are found by name."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from agent.arrays import Matrix, Vector, dense, is_dense
from agent.errors import InputError
from agent.problem.recipe import NAMED, UNITS, Recipe, positions
from agent.problem.remarks import Remarks, listing
from launch.data.arrays import from_arrays
from launch.data.design import cells, gaps
from launch.data.design.choice import Choice, may_be_index
from launch.data.design.complaints import Complaints
from launch.data.design.derived import Derived, units_of_columns
from launch.data.design.totals import data_rows
from launch.data.design.units import check_units, pass_for_per_cent, say_units
from launch.data.formula.terms import Formula, parse
from launch.data.sheets.numbers import Kind
from launch.data.sheets.sheet import Sheet
from launch.data.sources import read_file, say_unheeded
from launch.data.table import Table
from launch.settings import TableSettings
from topologies.names import folded

IN_MEMORY = "the table"


class NewRows(NamedTuple):
    source: str
    kept: np.ndarray  # for each of the table's rows, whether it is among the rest
    A: Matrix  # with the recipe's features, in the data's own units
    offset: Vector | float
    y: np.ndarray | None = None  # numbers, or labels as text. This and the next only if they are asked for
    weights: Vector | None = None
    time: Vector | None = None


def read_rows(
    given: Any, recipe: Recipe, settings: TableSettings, remarks: Remarks, scored: bool = False, fitted: bool = False
) -> NewRows:
    """From a file, a data frame, an array or a `Table`. Rows that are to be `scored` need their target too.

    Those that are to be `fitted` as well must not have a column that a new run would have fitted beside the recipe's.
    """
    found = given if isinstance(given, Table) else _read(given, recipe, settings, scored)
    for note in found.notes:
        remarks.note(note)
    say_unheeded([found], settings, remarks)
    if fitted:
        _check_fits(found, recipe, settings)
    if isinstance(found, Sheet):
        return _of_sheet(found, recipe, settings, remarks, scored)
    if recipe.formula:
        raise InputError(f"a model from a formula needs a table or a data frame, and {found.source} is neither")
    if settings.missing:
        raise InputError(f"--missing is for tables and data frames, and {found.source} is neither")
    return _of_table(found, recipe, settings, remarks)


def _check_fits(found: Sheet | Table, recipe: Recipe, settings: TableSettings) -> None:
    if isinstance(found, Table):
        if found.constraints:
            raise InputError(f"{found.source} has constraints, which are fixed as a run starts; give only its rows")
        if recipe.offset and found.offset is None and not found.named:
            raise InputError(f"{found.source} has no offset, and this run's rows have")
        if found.offset is not None and not recipe.offset:
            raise InputError(f"{found.source} has an offset, and this run's rows have none")
        if not found.named and is_dense(found.A) and len(found.names) != len(recipe.features):
            raise InputError(
                f"{found.source} has {len(found.names):,} features, and this run has {len(recipe.features):,}"
            )
    elif (site := folded(settings.split_by or "")) and site in (names := list(map(folded, found.names))):
        sites = {folded(cell) for cell in found.text(names.index(site))} - {"", "total"}
        if len(sites) > 1:
            raise InputError(
                f'{found.source} has several values of "{settings.split_by}"; give only this agent\'s rows'
            )
    is_named = found.headed if isinstance(found, Sheet) else found.named
    if is_named and not (recipe.formula or settings.columns):
        known = [*recipe.features, *recipe.levels, *(getattr(recipe, role) for role in NAMED), *(settings.drop or ())]
        others = set(map(folded, [*known, settings.split_by or ""]))
        if unknown := [name for name in found.names if folded(name) not in others and not may_be_index(name)]:
            raise InputError(f"{found.source} has other columns than this run's: {listing(unknown)}; take them out")


def _read(given: Any, recipe: Recipe, settings: TableSettings, scored: bool) -> Sheet | Table:
    if isinstance(given, str | os.PathLike):
        names = _read_by(parse(recipe.formula), scored) if recipe.formula else [*recipe.numeric, *recipe.levels]
        known = next((name for name in names if not name.isdigit()), (recipe.features or [recipe.target])[-1])
        return read_file(
            Path(given), replace(settings, target=known, formula=None), classifies=True, needs_target=scored
        )
    if hasattr(given, "iloc") and hasattr(given, "columns"):
        from launch.data.sheets.frames import FrameSheet

        return FrameSheet(given, IN_MEMORY)
    if np.ndim(given) != 2 and not sparse.issparse(given):
        raise InputError("predict needs a data frame, a file, or an array with a row for each case")
    return from_arrays(given, np.zeros(np.shape(given)[0]), IN_MEMORY, False)


def _of_table(table: Table, recipe: Recipe, settings: TableSettings, remarks: Remarks) -> NewRows:
    """Arrays have the features in the model's order, and then the offset."""
    A = table.A
    count = len(recipe.features)
    needed = [*recipe.features, recipe.offset] if recipe.offset and table.offset is None else recipe.features
    if not table.named and table.names[0] == "0":  # LIBSVM, where what a row does not list is 0
        if not all(name.isdigit() for name in needed):
            raise InputError(f"{table.source} has no column names; the model needs {listing(needed)}")
        if unknown := sorted(set(A.indices.tolist()) - set(map(int, needed))):
            raise InputError(f"{table.source} has the feature {unknown[0]}, which the model has not seen")
        A.resize((A.shape[0], max(A.shape[1], 1 + max(map(int, needed)))))
        table.describe(features=positions(A.shape[1], 0), named=True)
    places = _places(needed, table.names, table.named, table.source)
    kept = _unmarked_rows(table, dict(zip(needed, places, strict=True)), recipe, settings, remarks)
    table = table if kept.all() else table.take(np.flatnonzero(kept))
    offset = table.offset if recipe.offset and table.offset is not None else 0.0
    offset = dense(table.A[:, places[count:]]).ravel() if len(places) > count else offset
    return NewRows(table.source, kept, table.A[:, places[:count]], offset, table.y, table.weights, table.time)


def _unmarked_rows(
    table: Table, places: dict[str, int], recipe: Recipe, settings: TableSettings, remarks: Remarks
) -> np.ndarray:
    """Hold an array to the recipe's marks and units."""
    kept = np.ones(table.A.shape[0], dtype=bool)
    source = table.source
    marks = list(cells.marked_numbers(recipe.missing).values())
    units = recipe.units or {}
    for name in [name for name in (*recipe.numeric, recipe.offset) if name in places and (marks or name in units)]:
        values = dense(table.A[:, [places[name]]]).ravel()
        marked = np.isin(values, marks)
        if marked.any() and not settings.drop_missing:
            raise InputError(
                f'{source}, row {marked.argmax() + 1}, column "{name[:40]}": {values[marked][0]:g} marks a missing '
                "value; use --drop-missing to skip such rows"
            )
        if units.get(name) == "%" and values[~marked].any() and not pass_for_per_cent(name, values[~marked], remarks):
            raise InputError(
                f'{source}, column "{name[:40]}" could hold fractions, and the model was fitted to that column '
                "in %; give a table or a data frame, with cells such as 0.3%"
            )
        kept &= ~marked
    return kept


def _of_sheet(sheet: Sheet, recipe: Recipe, settings: TableSettings, remarks: Remarks, scored: bool) -> NewRows:
    if overruled := cells.overruled_marks(recipe, settings.missing or []):
        remarks.warn(f"--missing has no effect on {listing(overruled)} where the model has it as a level")
    recipe = replace(recipe, missing=[*recipe.missing, *(settings.missing or ())])
    recipe = replace(recipe, units=units_of_columns(recipe)) if recipe.formula else recipe
    choice = _locate(recipe, sheet, scored)
    if scored:
        choice.rows = data_rows(sheet, remarks, _has_known_level(choice, recipe))
    complaints = Complaints(settings)
    numeric = cells.numeric_columns(choice, recipe, classifies=bool(recipe.classes) or not scored)
    cells.mark_missing(choice, recipe.missing)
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
    by_role = {role: choice.numbers(column) for role, column in choice.roles.items()}
    if scored and recipe.classes:
        by_role["target"] = np.array(sheet.text(choice.roles["target"]), dtype=object)[choice.rows]
    kept = np.insert(choice.rows, sheet.blanks(), False)
    if recipe.formula:
        derived = Derived(choice, recipe, "the model has seen only")
        A = derived.matrix()
        made = {"offset": derived.offset(), "target": derived.target() if scored else None}
        by_role |= {role: values for role, values in made.items() if values is not None}
    else:
        A = cells.matrix(choice, recipe, "the model has seen only")
    asked = (by_role.get(role) for role in ("target", "weights", "time"))
    return NewRows(sheet.source, kept, A, by_role.get("offset", 0.0), *asked)


def _has_known_level(choice: Choice, recipe: Recipe) -> np.ndarray:
    """Whether each row has a word such as "Total" that the model knows as a level. It is then no total."""
    found = np.zeros(len(choice.sheet), dtype=bool)
    for name, column in choice.features.items():
        if name in recipe.levels and (looks := choice.sheet.has(column, Kind.TOTAL)).any():
            known = set(map(folded, recipe.levels[name]))
            found |= looks & [folded(cell) in known for cell in choice.sheet.text(column)]
    return found


def _locate(recipe: Recipe, sheet: Sheet, scored: bool) -> Choice:
    """The recipe's columns in a new sheet. A category with a single level need not be there."""
    present = set(map(folded, sheet.names))
    worded = [name for name, levels in recipe.levels.items() if len(levels) > 1 or folded(name) in present]
    wanted = ("offset", "target", "weights", "time") if scored else ("offset",)
    roles = {role: name for role in wanted if (name := getattr(recipe, role))}
    features = [*recipe.numeric, *worded]
    inputs = list[tuple[str, str | None]]()
    if recipe.formula:
        formula = parse(recipe.formula)
        features = list(formula.columns)
        inputs = formula.inputs(with_response=scored)
        is_made = {"offset": formula.offsets, "target": formula.response.tree}
        roles = {role: name for role, name in roles.items() if not is_made.get(role)}
    numbers = [name for name in features if name not in recipe.levels]
    needed = list(dict.fromkeys([*numbers, *roles.values(), *features, *(name for name, _ in inputs)]))
    try:
        places = dict(zip(needed, _places(needed, sheet.names, sheet.headed, sheet.source), strict=True))
    except InputError as error:
        raise InputError(f"{error}{sheet.advice}") from None
    by_role = {role: places[name] for role, name in roles.items()}
    choice = Choice(sheet, np.ones(len(sheet), dtype=bool), by_role, {name: places[name] for name in features})
    choice.find_inputs(inputs, places.__getitem__)
    return choice


def _read_by(formula: Formula, scored: bool) -> list[str]:
    return [*formula.columns, *(name for name, _ in formula.inputs(with_response=scored))]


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
