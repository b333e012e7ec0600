"""What a site tells its neighbours of its recipe, so that they can name the column in which they differ."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from agent.data.findings import Findings, choice_text
from agent.data.shard import Shard
from agent.problem.recipe import A_COLUMN, ROLES, Recipe, common_unit, unit_text
from agent.problem.remarks import listing
from agent.problem.spec import digest

MOST_CHARACTERS = 50_000  # beyond, the columns are left out: digests and the first round still catch any difference
MOST_COLUMNS = 500  # of one expression, whose names are compared


class Outline(NamedTuple):
    choices: dict[str, str]  # its column for each role, and its marks of a missing cell
    numbers: dict[str, list[str]]  # each column's unit; or none, where it holds only zeros
    categories: dict[str, str]  # a digest of each one's levels
    expressions: dict[str, list[str]]  # digests of the recipe's

    @classmethod
    def of(cls, recipe: Recipe, shard: Shard | None) -> "Outline":
        """With no shard it has no units, which would show the columns that hold only zeros."""
        if not (recipe.named and recipe.features):
            return cls({}, {}, {}, _expressions(recipe) if recipe.formula else {})
        found = shard and Findings.of(shard, recipe)
        numeric = set(recipe.numeric)
        units = (sorted(found.units_of(k)) if found else [] for k in range(len(recipe.features)))
        outline = cls(
            {name: choice_text(recipe, name)[:200] for name in (*ROLES, "missing")},
            {name.casefold(): own for name, own in zip(recipe.features, units, strict=True) if name in numeric},
            {name.casefold(): digest(repr(levels).casefold()) for name, levels in recipe.levels.items()},
            _expressions(recipe),
        )
        return outline if len(outline.text) <= MOST_CHARACTERS else outline._replace(numbers={}, categories={})

    @classmethod
    def read(cls, text: str) -> "Outline":
        """One that cannot be read says nothing."""
        try:
            choices, numbers, categories, expressions = json.loads(text)
            units: Any = {name: [str(unit) for unit in found] for name, found in numbers.items()}
            digests = {role: [str(part) for part in parts] for role, parts in expressions.items()}
            return cls({name: str(value) for name, value in choices.items()}, units, dict(categories.items()), digests)
        except (ValueError, TypeError, AttributeError, RecursionError):
            return cls({}, {}, {}, {})

    @property
    def text(self) -> str:
        return json.dumps(self) if any(self) else ""

    def clashing_units(self, theirs: "Outline") -> list[str]:
        return [
            f'the column "{name[:40]}" is written {unit_text(ours[0])} here and {unit_text(there[0])} there'
            for name, ours in self.numbers.items()
            if ours and (there := theirs.numbers.get(name)) and common_unit({*ours, *there}) is None
        ][:10]

    def clashing_expressions(self, theirs: "Outline") -> Iterator[str]:
        """A site may have its own name for a column. It may not work out something else from it."""
        for role, ours in self.expressions.items():
            if _same_but_for_names(ours, theirs.expressions.get(role, ours)):
                continue
            if role == "terms":
                yield "the terms of the formulas compare columns with other words here than there"
            else:
                here = self.choices.get(role, "")
                there = theirs.choices.get(role, "")
                yield f'the {role} is "{here:.80}" here and "{there:.80}" there, which is another expression'

    def other_columns(self, theirs: "Outline") -> Iterator[str]:
        here, there = (side.numbers | side.categories for side in (self, theirs))
        if not (here and there):
            return
        for where, only in (("here", here.keys() - there.keys()), ("there", there.keys() - here.keys())):
            if only:
                yield f"{listing(sorted(only))} is fitted only {where}"
        shared = [name for name in here if name in there]
        if odd := [name for name in shared if self.categories.get(name) != theirs.categories.get(name)]:
            yield f"the sites differ in the levels of {listing(odd)}, so deploy again with --levels, each once"

    def doubts(self, theirs: "Outline") -> Iterator[str]:
        """What may be two names for one thing. "{peer}" stands for the other site."""
        for name, ours in self.choices.items():
            there = theirs.choices.get(name, ours)
            if there != ours and (name == "missing" or (there and ours)):
                has = "fits" if name == "target" else f"has --{name}"
                differ = f'{{peer}} {has} "{there:.80}" and this agent "{ours:.80}"'
                yield f"{differ}; unless they mean the same, the model is wrong"


def _expressions(recipe: Recipe) -> dict[str, list[str]]:
    """A formula that an earlier release has read has none, and so has no say."""
    if recipe.formula and not recipe.expressions:
        return {}
    plain = {role: [A_COLUMN, name] for role in ROLES if (name := getattr(recipe, role))}
    return {
        role: [digest(parts[0]), *(digest(name.casefold()) for name in parts[1 : 1 + MOST_COLUMNS])]
        for role, parts in (plain | recipe.expressions).items()
        if parts
    }


def _same_but_for_names(ours: list[str], theirs: list[str]) -> bool:
    """Each name must stand for one other throughout, and one that both sites use for itself: a - b is not b - a."""
    if ours[:1] != theirs[:1] or len(ours) != len(theirs):
        return False
    pairs = set(zip(ours[1:], theirs[1:], strict=True))
    shared = set(ours) & set(theirs)
    is_one_to_one = len(pairs) == len(set(ours[1:])) and len(pairs) == len(set(theirs[1:]))
    return is_one_to_one and all(here == there for here, there in pairs if here in shared)
