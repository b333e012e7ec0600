"""From a formula's terms and the categories' levels to features, none of which is a combination of the others.

A category in a term leaves out its first level where the model already spans the term without that category.
"""

import itertools
import math
from typing import NamedTuple

from launch.data.formula.expressions import refusal
from launch.data.formula.terms import Factor, Formula

MOST_FEATURES = 10_000
TRUTH_LEVELS = ["FALSE", "TRUE"]


class Feature(NamedTuple):
    """A product. Each part is a factor, with the place of one of its levels if it is a category."""

    name: str
    parts: tuple[tuple[Factor, int | None], ...]


def features_of(formula: Formula, levels: dict[str, list[str]], spans_constant: bool) -> list[Feature]:
    """`spans_constant` says whether the model has an intercept, or something in its place."""
    spanned: set[frozenset[str]] = {frozenset()} if spans_constant else set()
    found: list[Feature] = []
    levels = levels_of_factors(formula, levels)
    for term in formula.terms:
        categories = [factor.name for factor in term if factor.name in levels]
        numbers = {factor.name for factor in term} - set(categories)
        for firsts in _pieces(categories, numbers, spanned):
            factors = [factor for factor in term if factor.name in numbers or factor.name in firsts]
            places = [range(firsts[f.name], len(levels[f.name])) if f.name in firsts else [None] for f in factors]
            if len(found) + math.prod(map(len, places)) > MOST_FEATURES:
                raise refusal(f"gives more than {MOST_FEATURES:,} features, which is the limit; use fewer levels")
            for chosen in itertools.product(*reversed(places)):  # the first factor's level changes fastest
                parts = tuple(zip(factors, reversed(chosen), strict=True))
                names = (f.name if k is None else f"{f.name}={levels[f.name][k]}" for f, k in parts)
                found.append(Feature(":".join(names), parts))
    return found


def levels_of_factors(formula: Formula, of_columns: dict[str, list[str]]) -> dict[str, list[str]]:
    """Of each of its factors that is a category, by name."""
    found = {}
    for factor in formula.written:
        if factor.tree and factor.is_category:
            found[factor.name] = TRUTH_LEVELS
        elif not factor.tree and factor.name in of_columns:
            found[factor.name] = of_columns[factor.name]
    return found


def _pieces(categories: list[str], numbers: set[str], spanned: set[frozenset[str]]) -> list[dict[str, int]]:
    """What a term adds to the model, as products of some of its categories, each with the first level that it has.

    The term spans the product of the contrasts of each subset of them. Two of those that differ by just one category
    are together one product, with all that category's levels.
    """
    pieces: list[dict[str, int]] = []
    for size in range(len(categories) + 1):
        for subset in itertools.combinations(categories, size):
            if (key := frozenset({*numbers, *subset})) not in spanned:
                spanned.add(key)
                pieces.append(dict.fromkeys(subset, 1))
    for name in reversed(categories):
        for piece in [piece for piece in pieces if piece.get(name) == 1]:
            if (without := {other: first for other, first in piece.items() if other != name}) in pieces:
                pieces.remove(without)
                piece[name] = 0
    return pieces
