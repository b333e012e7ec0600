"""The features, the target and the offset that a formula makes of one sheet's columns."""

from dataclasses import replace
from itertools import chain

import numpy as np

from agent.arrays import LARGEST, Vector
from agent.errors import InputError
from agent.problem.recipe import A_COLUMN, BARE, INTERCEPT, UNSEEN, Recipe
from agent.problem.remarks import Remarks, listing
from launch.data.design import cells
from launch.data.design.categories import level_codes, level_key
from launch.data.design.choice import Choice
from launch.data.formula.coding import TRUTH_LEVELS, Feature, features_of
from launch.data.formula.expressions import columns_in, evaluate, without_names
from launch.data.formula.r_model import difference_from_r
from launch.data.formula.steps import Steps, sides
from launch.data.formula.terms import Factor, Formula, parse
from topologies.names import folded


class Derived:
    """Of the rows in use, which have no gaps. `whose_levels` is as in `cells.matrix`."""

    def __init__(self, choice: Choice, recipe: Recipe, whose_levels: str) -> None:
        self._choice = choice
        self._recipe = recipe
        self._formula = parse(recipe.formula)
        self._whose_levels = whose_levels
        self._rows = np.flatnonzero(choice.rows)
        self._known: dict[str, np.ndarray] = {}

    def matrix(self) -> Vector:
        cells.check_size(len(self._rows), self._recipe)
        A = np.ones((len(self._rows), len(self._recipe.features)))
        for k, feature in enumerate(_fitted_features(self._recipe)):
            product = np.ones(len(A))
            with np.errstate(all="ignore"):
                for factor, level in feature.parts:
                    product *= self._values(factor) if level is None else self._values(factor) == level
            if (wrong := ~(np.abs(product) < LARGEST)).any():
                raise self.fault(int(wrong.argmax()), [], f"{feature.name[:60]} is beyond the limit of {LARGEST:g}")
            A[:, k] = product
        return A

    def target(self) -> Vector | None:
        """None if it is a column."""
        return self._values(self._formula.response) if self._formula.response.tree else None

    def offset(self) -> Vector | None:
        return (
            np.sum([self._values(factor) for factor in self._formula.offsets], axis=0)
            if self._formula.offsets
            else None
        )

    def steps(self) -> Steps:
        steps = Steps.none()
        formula = self._formula
        if formula.response.tree:
            steps.add_expression(formula.response.tree, self, is_target=True)
        for factor in dict.fromkeys([*formula.offsets, *chain(*formula.terms)]):
            if factor.tree:
                steps.add_expression(factor.tree, self, is_target=False)
        for feature in _fitted_features(self._recipe):
            if len(feature.parts) > 1:
                self._add_gate_of(feature, steps)
        return steps

    def _add_gate_of(self, feature: Feature, steps: Steps) -> None:
        """In g:age, the rows with g let age through."""
        switch = np.ones(len(self._rows))
        names = []
        for factor, level in feature.parts:
            values = self._values(factor) if level is None else 1.0 * (self._values(factor) == level)
            if level is not None or sides(factor.name, values):
                switch = switch * values
                names.append(factor.name if level is None else _level_name(factor, level, self._recipe))
        if 0 < len(names) < len(feature.parts):
            steps.add_gate(":".join(names), switch)

    def _values(self, factor: Factor) -> np.ndarray:
        """A category's are the places of its levels."""
        if factor.name not in self._known:
            choice = self._choice
            recipe = self._recipe
            name = factor.name
            if factor.tree:
                self._known[name] = evaluate(factor.tree, self)
            elif name in recipe.levels:
                self._known[name] = cells.levels_in(choice, recipe, name, self._whose_levels)
            else:
                self._known[name] = choice.numbers(choice.features[name])
        return self._known[factor.name]

    # What an expression asks for.

    def numbers(self, column: str) -> Vector:
        return self._choice.numbers(self._choice.inputs[column])

    def equal(self, column: str, word: str) -> np.ndarray:
        return _matches(self._choice, column, word)

    def fault(self, row: int, columns: list[str], what: str) -> InputError:
        sheet = self._choice.sheet
        at = int(self._rows[row])
        inputs = self._choice.inputs
        held = [
            f'"{name[:40]}" is {sheet.cell(at, inputs[name])[:40]}' for name in dict.fromkeys(columns) if name in inputs
        ]
        where = f", where {' and '.join(held[:3])}" if held else ""
        return InputError(f"{sheet.source}, {sheet.place(at)}: {what}{where}; correct that row, or change the formula")


def _level_name(factor: Factor, level: int, recipe: Recipe) -> str:
    return f"{factor.name}={recipe.levels.get(factor.name, TRUTH_LEVELS)[level]}"


def with_formula(recipe: Recipe, remarks: Remarks, choices: list[Choice]) -> Recipe:
    """From the recipe of the columns to that of the features that are made of them."""
    formula = parse(recipe.formula)
    features = _features(recipe)
    units = dict(recipe.units or {})
    zeros = {name for name in choices[0].inputs if not any(own.numbers(own.inputs[name]).any() for own in choices)}
    made = {feature.name: [factor for factor, _ in feature.parts] for feature in features}
    for name, factors in (made | {recipe.target: [formula.response], formula.offset: formula.offsets}).items():
        if unit := _inherited_unit(_numeric_columns(factors), units, zeros):
            units[name] = unit
    for column, word in formula.inputs(with_response=True):
        if word is not None:
            _check_word(column, word, choices, remarks)
    names = [feature.name for feature in features] if formula.terms else [INTERCEPT]
    recipe = replace(recipe, features=names, units=units, offset=formula.offset or recipe.offset)
    recipe = replace(recipe, expressions=_expressions(formula))
    if doubt := difference_from_r(formula, recipe.levels, _truth_columns(choices, recipe), _spans_constant(recipe)):
        recipe = recipe.doubting([doubt], remarks)
    return recipe


def _expressions(formula: Formula) -> dict[str, list[str]]:
    """As a recipe has them."""
    trees = (factor.tree for term in formula.terms for factor in term if factor.tree)
    words = [level_key(word) for tree in trees for _, word in columns_in(tree) if word is not None]
    found = {"terms": [repr(words)], "target": _sum_of([formula.response])}
    return found | {"offset": _sum_of(formula.offsets)} if formula.offsets else found


def _sum_of(factors: list[Factor]) -> list[str]:
    """In an order that does not depend on the formula's."""
    parts = sorted(
        (without_names(factor.tree), [name for name, _ in columns_in(factor.tree)])
        if factor.tree
        else (A_COLUMN, [factor.name])
        for factor in factors
    )
    return [" + ".join(text for text, _ in parts), *(name for _, names in parts for name in names)]


def units_of_columns(recipe: Recipe) -> dict[str, str]:
    """A site learns the others' units by feature. Where a feature has one column of numbers, that has its unit."""
    units = dict(recipe.units or {})
    for feature in (feature for feature in _fitted_features(recipe) if feature.name in units):
        if len(columns := _numeric_columns([factor for factor, level in feature.parts if level is None])) == 1:
            units.setdefault(columns[0], units[feature.name])
    return units


def _numeric_columns(factors: list[Factor]) -> list[str]:
    read = (found for f in factors for found in (columns_in(f.tree) if f.tree else [(f.name, None)]))
    return list(dict.fromkeys(column for column, word in read if word is None))


def _check_word(column: str, word: str, choices: list[Choice], remarks: Remarks) -> None:
    compares = f'the formula compares "{column[:40]}" with "{word[:40]}"'
    if not any(_matches(choice, column, word).any() for choice in choices):
        remarks.warn(f"{compares}, which no row in use has")
    spellings = {found for choice in choices for found in choice.words[choice.compared[column]].spellings}
    if alike := sorted(
        found for found in spellings if folded(found) == folded(word) and level_key(found) != level_key(word)
    ):
        remarks.warn(f"{compares}, and takes {listing(alike)} as another word")


def _spans_constant(recipe: Recipe) -> bool:
    """A baseline hazard, which is what a time brings, takes the place of an intercept."""
    return parse(recipe.formula).has_intercept or bool(recipe.time)


def _features(recipe: Recipe) -> list[Feature]:
    return features_of(parse(recipe.formula), recipe.levels, _spans_constant(recipe))


def _fitted_features(recipe: Recipe) -> list[Feature]:
    """A stored model may have an intercept against its formula, since version 0.5 passed over a - 1 in brackets."""
    found = _features(recipe)
    if not found or len(found) == len(recipe.features):
        return found
    return features_of(parse(recipe.formula), recipe.levels, not _spans_constant(recipe))


def _truth_columns(choices: list[Choice], recipe: Recipe) -> set[str]:
    """Those in the formula that are fitted as numbers, and written as TRUE and FALSE."""
    found = set()
    for choice in choices:
        numeric = {name: column for name, column in choice.features.items() if name not in recipe.levels}
        for name, column in (numeric | choice.inputs).items():
            values = choice.numbers(column)
            is_binary = len(values) > 0 and np.isin(values, (0, 1)).all()
            if is_binary and choice.sheet.cell(int(choice.rows.argmax()), column).lower() in ("true", "false"):
                found.add(name)
    return found


def _inherited_unit(columns: list[str], units: dict[str, str], zeros: set[str]) -> str:
    """So that sites compare it. Per cent comes first, as the one that clashes with bare numbers."""
    found = [units[column] for column in columns if column in units]
    return "%" if "%" in found else found[0] if found else UNSEEN if zeros.intersection(columns) else BARE


def _matches(choice: Choice, column: str, word: str) -> np.ndarray:
    return level_codes(choice.words[choice.compared[column]], [word], [])[choice.rows] == 0
