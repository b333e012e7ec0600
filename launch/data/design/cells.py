"""Applying a recipe: what each cell means, and the matrix that they make. A launcher, a site and `predict` share it."""

import contextlib

import numpy as np

from agent.arrays import LARGEST
from agent.errors import InputError
from agent.problem.recipe import Recipe, indicator_names
from agent.problem.remarks import listing
from launch.data.design.categories import GAP, UNSEEN, level_codes
from launch.data.design.choice import WORDED_ROLES, Choice
from launch.data.formula.terms import parse
from launch.data.sheets.numbers import Kind

MAX_ENTRIES = 2_500_000_000  # rows times features, which is 20 GB
BLOCK_ENTRIES = 1_000_000


def marked_numbers(marks: list[str]) -> dict[str, float]:
    """Those of the user's marks that are numbers match by value, so -9 matches -9.0."""
    numbers = {}
    for mark in marks:
        with contextlib.suppress(ValueError):
            numbers[mark] = float(mark)
    return numbers


def mark_missing(choice: Choice, marks: list[str]) -> set[str]:
    """Returns the marks that some number has matched."""
    columns = choice.used
    numbers = marked_numbers(marks).items()
    return {mark for mark, number in numbers for column in columns if choice.sheet.mark_missing(column, number)}


def overruled_marks(recipe: Recipe, marks: list[str]) -> list[str]:
    """Those that are levels too, and so mark no gap in that column."""
    levels = {level for own in recipe.levels.values() for level in own}
    return [mark for mark in marks if mark in levels]


def numeric_columns(choice: Choice, recipe: Recipe, classifies: bool) -> dict[str, int]:
    """The features and roles that are quantities, by their names in the recipe."""
    roles = ("weights", "offset", "time") if classifies else ("target", "weights", "offset")
    features = {name: column for name, column in choice.features.items() if name not in recipe.levels}
    return (
        features | choice.inputs | {getattr(recipe, role): choice.roles[role] for role in roles if role in choice.roles}
    )


def worded_columns(choice: Choice, recipe: Recipe) -> dict[int, list[str]]:
    """Each category's levels, and the target's classes, by their columns."""
    found = {choice.features[name]: levels for name, levels in recipe.levels.items() if name in choice.features}
    return found | ({choice.roles["target"]: recipe.classes} if recipe.classes and "target" in choice.roles else {})


def gaps(choice: Choice, recipe: Recipe) -> dict[int, np.ndarray]:
    """The rows in use that have no value, for each column with any, from left to right."""
    sheet = choice.sheet
    worded = worded_columns(choice, recipe)
    found = {}
    choice.read_words(worded)
    quantities = {*choice.inputs.values(), *(i for role, i in choice.roles.items() if role not in WORDED_ROLES)}
    labels = _labels(choice, recipe)
    for column in sorted(choice.used):
        if column in choice.inputs.values():
            lacking = np.isnan(sheet.values[:, column])
        elif column in worded:
            lacking = level_codes(choice.words[column], worded[column], recipe.missing) == GAP
        elif column in labels and column not in quantities and column not in choice.features.values():
            lacking = level_codes(choice.words[column], labels[column], recipe.missing) == GAP
        elif column in sheet.kinds:
            lacking = np.isnan(sheet.values[:, column])
        else:
            continue
        if (lacking := lacking & choice.rows).any():
            found[column] = lacking
    return found


def _labels(choice: Choice, recipe: Recipe) -> dict[int, list[str]]:
    """The columns that may hold any word, each with those that are known to be no gap."""
    found: dict[int, list[str]] = {column: [] for role, column in choice.roles.items() if role in WORDED_ROLES}
    found |= {choice.roles["split_by"]: ["NA"]} if "split_by" in choice.roles else {}  # North America
    for name, word in parse(recipe.formula).inputs(with_response=True) if choice.compared else ():
        if word is not None and name in choice.compared:
            found.setdefault(choice.compared[name], []).append(word)
    return found


def check_numbers(choice: Choice, columns: list[int], marks_given: bool) -> None:
    """Refuse those that are too large, or whose decimal mark is in doubt."""
    sheet = choice.sheet
    sizes = np.maximum(np.fmax.reduce(sheet.values, initial=0), -np.fmin.reduce(sheet.values, initial=0))
    for column in columns:
        if sizes[column] >= LARGEST and (huge := choice.rows & (abs(sheet.values[:, column]) >= LARGEST)).any():
            what = sheet.what_is_wrong(int(huge.argmax()), column, f"is beyond the limit of {LARGEST:g}")
            raise InputError(f"{what}; correct it, or rescale the column")
        if column in sheet.kinds and not marks_given and (odd := choice.rows & sheet.has(column, Kind.DOUBTFUL)).any():
            fix = f'the decimal mark seems to be "{sheet.marks.decimal}", so correct the cell or set --decimal'
            raise sheet.fault(int(odd.argmax()), column, fix)


def check_size(rows: int, recipe: Recipe) -> None:
    if rows * len(recipe.features) > MAX_ENTRIES:
        raise InputError(f"rows times features is over the limit of {MAX_ENTRIES:,}; use fewer columns or levels")


def matrix(choice: Choice, recipe: Recipe, whose_levels: str) -> np.ndarray:
    """Of the rows in use, which have no gaps. A new level is refused, and `whose_levels` leads into the known ones."""
    rows = np.flatnonzero(choice.rows)
    places = {name: place for place, name in enumerate(recipe.features)}
    check_size(len(rows), recipe)
    A = np.zeros((len(rows), len(places)))
    numeric = recipe.numeric
    to, columns = (np.array([side[name] for name in numeric], dtype=np.intp) for side in (places, choice.features))
    step = max(1, BLOCK_ENTRIES // len(choice.sheet.names))
    for first in range(0, len(rows), step):
        A[first : first + step, to] = choice.sheet.values[rows[first : first + step]][:, columns]
    for name, levels in recipe.levels.items():
        if name not in choice.features:  # `predict` does not need one that has a single level
            continue
        codes = levels_in(choice, recipe, name, whose_levels)
        indicators = np.array([places[indicator] for indicator in indicator_names(name, levels)], dtype=np.intp)
        A[np.flatnonzero(codes > 0), indicators[codes[codes > 0] - 1]] = 1.0
    return A


def levels_in(choice: Choice, recipe: Recipe, name: str, whose_levels: str) -> np.ndarray:
    """For each row in use, the place of its level of that category."""
    column = choice.features[name]
    levels = recipe.levels[name]
    codes = level_codes(choice.words[column], levels, recipe.missing)
    if (unseen := choice.rows & (codes == UNSEEN)).any():
        what = choice.sheet.what_is_wrong(int(unseen.argmax()), column, "is a new level")
        raise InputError(f"{what}; {whose_levels} {listing(levels)}")
    return codes[choice.rows]
