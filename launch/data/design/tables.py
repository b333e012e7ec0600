"""From sheets to each site's A and y: choose the columns, guess the recipe once, and apply it to each."""

from collections.abc import Collection
from typing import Any

import numpy as np

from agent.errors import InputError
from agent.losses import Loss
from agent.problem.recipe import Recipe
from agent.problem.remarks import Remarks, listing
from launch.data.design import cells
from launch.data.design.categories import MOST_SPELLINGS, level_key, plain, spelt_alike
from launch.data.design.choice import Choice, choose
from launch.data.design.complaints import Complaints
from launch.data.design.derived import Derived
from launch.data.design.fold_column import fold_numbers
from launch.data.design.gaps import skip_gaps
from launch.data.design.guessing import draft_recipe, final_recipe
from launch.data.design.origin import SheetOrigin
from launch.data.design.units import guess_units
from launch.data.formula.terms import parse
from launch.data.row_checks import first_impossible
from launch.data.sheets.sheet import Sheet
from launch.data.survival import entry_doubts, time_as_feature
from launch.data.table import Table
from launch.settings import TableSettings
from topologies.errors import MAX_NODES


def design(
    sheets: list[Sheet],
    settings: TableSettings,
    loss: Loss,
    remarks: Remarks,
    positive: str | None = None,
    may_lack: Collection[str] = (),
) -> list[Table]:
    """`positive` is the class that the user has named, and the sheets `may_lack` some of the columns to drop."""
    choices = choose(sheets, settings, remarks, may_lack)
    complaints = Complaints(settings)
    matched: set[str] = set()
    for choice in choices:
        _read_labels(choice)
        matched |= cells.mark_missing(choice, settings.missing or [])
    draft = draft_recipe(choices, loss.classifies, positive, complaints)
    _check_target(choices, draft)
    for choice in choices:
        numeric = cells.numeric_columns(choice, draft, loss.classifies)
        cells.check_numbers(choice, list(numeric.values()), marks_given=bool(settings.decimal))
    _say_idle_marks(choices, draft, matched, remarks)
    skip_gaps(choices, draft, complaints, remarks)
    complaints.raise_any()
    for choice in choices:
        _check_rows(choice, loss, remarks)
    recipe = final_recipe(draft, choices, loss.classifies, settings, remarks)
    recipe = recipe.doubting([doubt for choice in choices for doubt in _time_doubts(choice, recipe)], remarks)
    cells.check_size(sum(int(choice.rows.sum()) for choice in choices), recipe)
    _say_what_is_used(choices, recipe, remarks)
    clusters: dict[str, int] = {}
    tables = [_table(choice, recipe, loss, clusters) for choice in choices]
    for alike in spelt_alike(clusters)[:1]:
        remarks.warn(f"{listing(alike)} are taken as separate clusters; if they are one, write it one way")
    if settings.fold:
        for table, fold in zip(tables, fold_numbers(choices), strict=True):
            table.fold = fold
    return tables


def _table(choice: Choice, recipe: Recipe, loss: Loss, clusters: dict[str, int]) -> Table:
    """`clusters` has the number of each that any sheet so far has named."""
    y = _words(choice, "target") if recipe.classes else _numbers(choice, "target")
    offset = _numbers(choice, "offset")
    if recipe.formula:
        derived = Derived(choice, recipe, "--levels has only")
        A = derived.matrix()
        offset = derived.offset() if offset is None else offset
        if y is None and (found := first_impossible(y := derived.target(), "target", loss)):
            raise derived.fault(found[0], list(choice.inputs), f"{recipe.target[:60]} {found[1]}")
    else:
        A = cells.matrix(choice, recipe, "--levels has only")
    if loss.takes_proportions and "weights" in choice.roles and _is_per_cent(choice):
        y = y / 100
    table = Table(choice.sheet.source, A, y, recipe, _words(choice, "split_by"), selected=True, offset=offset)
    table.weights = _numbers(choice, "weights")
    table.time = _numbers(choice, "time")
    table.dropped = choice.dropped
    table.origin = SheetOrigin(choice, recipe)
    table.places = np.arange(len(y))
    if "cluster" in choice.roles:
        codes, spellings = choice.words[choice.roles["cluster"]]
        numbers = [clusters.setdefault(plain(word), len(clusters)) for word in spellings]
        table.cluster = np.array(numbers, float)[codes[choice.rows]]
    return table


def _time_doubts(choice: Choice, recipe: Recipe) -> list[str]:
    if (time := choice.roles.get("time")) is None:
        return []
    names = choice.sheet.names
    taken = (time, choice.roles.get("target"), choice.roles.get("weights"))
    others = {name or str(i + 1): choice.numbers(i) for i, name in enumerate(names) if i not in taken}
    doubts = entry_doubts(others, recipe.time, choice.numbers(time))
    fitted = set(choice.features.values())
    if recipe.formula:
        read = parse(recipe.formula).inputs(with_response=False)
        fitted |= {choice.inputs[name] for name, word in read if word is None}
    return [*doubts, time_as_feature(recipe.time)] if time in fitted else doubts


def _is_per_cent(choice: Choice) -> bool:
    """Whether the target is a column of numbers that are written so."""
    if (column := choice.roles.get("target")) is None or np.isnan(choice.numbers(column)).any():
        return False
    return list(guess_units([choice], [{"target": column}]).values()) == ["%"]


def _read_labels(choice: Choice) -> None:
    for role in ("cluster", "fold"):
        if choice.roles.get(role) not in (None, choice.roles.get("split_by")):
            choice.read_words([choice.roles[role]], len(choice.sheet))
    if (site := choice.roles.get("split_by")) is not None:
        choice.read_words([site], 2 * MAX_NODES)
        if (choice.words[site].codes < 0).any():
            raise InputError(f"--split-by gives over {MAX_NODES:,} agents, the limit; choose another column")


def _check_target(choices: list[Choice], recipe: Recipe) -> None:
    if "target" not in choices[0].roles:  # it is an expression
        return
    if not recipe.classes and all(np.isnan(choice.numbers(choice.roles["target"])).all() for choice in choices):
        first = choices[0]
        fix = "the column holds no numbers, so check --target, or --loss if it holds classes"
        if len(first.sheet):
            raise first.sheet.fault(int(first.rows.argmax()), first.roles["target"], fix)


def _check_rows(choice: Choice, loss: Loss, remarks: Remarks) -> None:
    """Refuse a weight, a time or a target that cannot be, and leave out the rows whose weight is 0."""
    values = choice.sheet.values
    for role, column in choice.roles.items():
        if found := first_impossible(choice.numbers(column), role, loss):
            raise InputError(choice.sheet.what_is_wrong(int(np.flatnonzero(choice.rows)[found[0]]), column, found[1]))
    if "weights" in choice.roles and (idle := choice.rows & (values[:, choice.roles["weights"]] == 0)).any():
        remarks.note(f"{choice.name}: {int(idle.sum()):,} rows have a weight of 0, and are left out")
        choice.rows = choice.rows & ~idle


def _numbers(choice: Choice, role: str) -> Any:
    return choice.numbers(choice.roles[role]) if role in choice.roles else None


def _words(choice: Choice, role: str) -> Any:
    if role not in choice.roles:
        return None
    codes, spellings = choice.words[choice.roles[role]]
    return np.array([*spellings, "..."], dtype=object)[codes[choice.rows]]


def _say_idle_marks(choices: list[Choice], recipe: Recipe, matched: set[str], remarks: Remarks) -> None:
    if overruled := cells.overruled_marks(recipe, recipe.missing):
        remarks.warn(f"--missing has no effect on {listing(overruled)} where --levels lists it")
    unmet = {level_key(mark): mark for mark in recipe.missing if mark not in {*matched, *overruled}}
    for choice in (choice for choice in choices if unmet):
        for codes, spellings in choice.sheet.words(list(cells.gaps(choice, recipe)), MOST_SPELLINGS):
            for word in spellings if codes.min() >= 0 else list(unmet.values()):  # too many to tell
                unmet.pop(level_key(word), None)
    if unmet:
        remarks.warn(f"--missing has no effect with {listing(list(unmet.values()))}, which no cell in use holds")


def _say_what_is_used(choices: list[Choice], recipe: Recipe, remarks: Remarks) -> None:
    first = choices[0]
    idle = {name for name, levels in recipe.levels.items() if len(levels) < 2}
    unused: dict[str, None] = {}
    for choice in choices:
        used = choice.used - ({choice.features[name] for name in idle} - {*choice.roles.values()})
        unused |= {name or str(i + 1): None for i, name in enumerate(choice.sheet.names) if i not in used}
    files = [f"{choice.name} ({int(choice.rows.sum()):,} rows)" for choice in choices]
    read = ", ".join(files[:15]) + (f" and {len(files) - 15:,} more files" if len(files) > 15 else "")
    read += "" if first.sheet.headed else ", with no header"
    features = recipe.features if recipe.formula else [name for name in first.features if name not in idle]
    not_used = f"; not used: {listing(list(unused))}" if unused else ""
    remarks.note(f'read {read}: "{recipe.target[:40]}" is fitted on {listing(features)}{not_used}')
