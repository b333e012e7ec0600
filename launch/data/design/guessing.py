"""Guessing a recipe from the tables, where neither the options nor a file's own types say what a column means."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from agent.errors import InputError
from agent.problem.recipe import COMMA, GUESSED_POINT, NAMED, Recipe, indicator_names
from agent.problem.remarks import Remarks, listing
from launch.data.design import categories
from launch.data.design.categories import MOST_SPELLINGS, Unfit, is_missing, level_key
from launch.data.design.cells import numeric_columns
from launch.data.design.choice import Choice, with_more
from launch.data.design.complaints import Complaints
from launch.data.design.derived import with_formula
from launch.data.design.units import guess_units, say_units
from launch.data.formula.terms import parse
from launch.data.sheets.numbers import Kind
from launch.settings import TableSettings

# Marks of a missing cell that may well be levels. In typed text they are, since a gap has a mark of its own there.
MAY_BE_LEVELS = {"na", "n/a", "null", "-"}
MOST_SLIPS = 0.1  # the share of words, among labels that are numbers, up to which they are slips and no classes


class Column:
    """One column, at every site."""

    def __init__(self, choices: list[Choice], places: list[int], marks: list[str]) -> None:
        self.parts = list(zip(choices, places, strict=True))
        self._marked = set(map(level_key, marks))
        self.first, self.place = first, place = self.parts[0]
        self.listed = first.levels.get(place)
        self.reference = first.references.get(place)
        self.is_typed = any(i in choice.sheet.texts for choice, i in self.parts)
        self.is_padded = any(i in choice.sheet.padded for choice, i in self.parts)
        # A type of text says that the zeros in front of a code are meant.
        self.is_forced = place in first.forced or any(
            i in choice.sheet.categories or (i in choice.sheet.texts and i in choice.sheet.padded)
            for choice, i in self.parts
        )

    @classmethod
    def named(cls, choices: list[Choice], name: str, marks: list[str]) -> "Column":
        return cls(choices, [choice.features[name] for choice in choices], marks)

    def declared(self) -> set[str]:
        """The words that a data frame has as a feature's categories, or as codes in text."""
        return {word for words in self._declared_by_sheet() for word in words}

    def _declared_by_sheet(self) -> Iterator[set[str]]:
        for choice, i in self.parts:
            if i in choice.sheet.categories and i in choice.features.values():
                yield set(choice.words[i].spellings) - {""}
            elif i in choice.sheet.texts:
                yield {word for word in choice.words[i].spellings if word.isdigit()}

    def spellings(self) -> Counter[str]:
        return categories.spelling_counts([(choice.words[i], choice.rows) for choice, i in self.parts])

    def values(self, *known: str | None) -> Counter[str]:
        """How often each word occurs that is no gap. Those that are `known` are none."""
        counts = self.spellings()
        meant = {*known, self.reference, *self.declared()}
        if "+" in counts or "+" in meant:
            meant.add("-")
        if self.place == self.first.roles.get("split_by"):
            meant.add("NA")  # North America
        for choice, i in self.parts:
            if i in choice.sheet.texts and i not in choice.roles.values():
                meant |= {word for word in choice.words[i].spellings if word.lower() in MAY_BE_LEVELS}
        gaps = [word for word in counts if level_key(word) in self._marked or (is_missing(word) and word not in meant)]
        return counts - Counter({word: counts[word] for word in gaps})

    def levels(self) -> tuple[list[str], list[list[str]]]:
        """As `levels_of` gives them."""
        if self.listed:
            return categories.declared_levels(self.listed), []
        # Only a sheet that holds both 01 and 1 says that they differ. Two sheets may be two ways to write one level.
        groups = [group for words in self._declared_by_sheet() for group in categories.spelt_alike(words)]
        return categories.levels_of(self.values(), {word for group in groups for word in group})


def draft_recipe(choices: list[Choice], classifies: bool, positive: str | None, complaints: Complaints) -> Recipe:
    """Enough to tell the gaps. Features that can be neither numbers nor categories are taken out, with a complaint."""
    first = choices[0]
    marks = complaints.settings.missing or []
    levels = {name: column.levels()[0] for name, column in _find_categories(choices, marks, complaints).items()}
    named: dict[str, Any] = {
        role: first.sheet.names[i] or str(i + 1) for role, i in first.roles.items() if role in NAMED
    }
    if formula := complaints.settings.formula:
        named = {"formula": formula, "target": parse(formula).response.name} | named
    classes = _find_classes(choices, marks, positive) if classifies and "target" in first.roles else []
    return Recipe([], first.sheet.headed, levels, {}, marks, classes=classes, decimal=_decimal(choices), **named)


def final_recipe(
    draft: Recipe, choices: list[Choice], classifies: bool, settings: TableSettings, remarks: Remarks
) -> Recipe:
    """From the rows that are to be fitted."""
    features = []
    levels = {}
    for name in choices[0].features:
        if name in draft.levels:
            levels[name] = _levels(name, Column.named(choices, name, draft.missing), remarks)
        features += indicator_names(name, levels[name]) if name in levels else [name]
    units = guess_units(choices, [numeric_columns(choice, draft, classifies) for choice in choices])
    recipe = replace(draft, features=features, levels=levels, units=units)
    recipe = with_formula(recipe, remarks, choices) if draft.formula else recipe
    if not recipe.features:
        source = choices[0].sheet.source
        raise InputError(f"{source} has no feature that varies; check --columns, --drop and --delimiter")
    if twice := [name for name, count in Counter(recipe.features).items() if count > 1]:
        raise InputError(f"a column has the name of an indicator, {listing(twice)}; rename it")
    say_units(units, remarks)
    _say_codes(choices, draft, settings, remarks)
    return recipe


def _find_categories(choices: list[Choice], marks: list[str], complaints: Complaints) -> dict[str, Column]:
    first = choices[0]
    rows = sum(int(choice.rows.sum()) for choice in choices)
    odd = [{*choice.sheet.kinds, *choice.forced, *choice.sheet.categories, *choice.sheet.texts} for choice in choices]
    candidates: dict[str, Column] = {}
    unfit: dict[str, Unfit] = {}
    for name in first.features:
        if not any(choice.features[name] in own for choice, own in zip(choices, odd, strict=True)):
            continue
        column = Column.named(choices, name, marks)
        numbers = sum(int((~np.isnan(choice.numbers(i))).sum()) for choice, i in column.parts)
        missing = sum(int((choice.rows & choice.sheet.has(i, Kind.MISSING)).sum()) for choice, i in column.parts)
        if missing == rows and not column.listed:
            marker = first.sheet.cell(0, column.place)[:40] if len(unfit) < 20 and len(first.sheet) else ""
            unfit[name] = Unfit(f'is empty, or "{marker}"' if marker else "is empty", False)
        elif column.is_forced or 2 * numbers < rows - missing:
            candidates[name] = column
    for choice in choices:
        choice.read_words(choice.features[name] for name in candidates)
    found = {}
    for name, column in candidates.items():
        counts = column.values()
        plainly = Counter({word: count for word, count in counts.items() if not is_missing(word)})
        if not column.listed and (not counts or (not column.is_forced and plainly and categories.is_numeric(plainly))):
            continue
        if why := not column.listed and categories.why_unfit(counts, column.is_forced):
            unfit[name] = why
        elif any((choice.words[i].codes[choice.rows] < 0).any() for choice, i in column.parts):
            unfit[name] = Unfit(f"has over {MOST_SPELLINGS:,} spellings, the limit", False)
        else:
            found[name] = column
    for name in [name for name in first.features if name in unfit]:
        complaints.of_column(first, first.features[name], *unfit[name])
        for choice in choices:
            del choice.features[name]
    return found


def _find_classes(choices: list[Choice], marks: list[str], positive: str | None) -> list[str]:
    """The target's words; none if it holds numbers."""
    target = Column(choices, [choice.roles["target"] for choice in choices], marks)
    if not any(np.isnan(choice.numbers(i)).any() for choice, i in target.parts):
        return []
    for choice, i in target.parts:
        choice.read_words([i])
    classes = target.values(positive)
    has_words = False
    for choice, i in target.parts:
        codes, spellings = choice.words[i]
        own = np.array([*(word in classes for word in spellings), True])
        words = choice.rows & own[codes] & np.isnan(choice.sheet.values[:, i])
        has_words |= bool(words.any() and (own.sum() <= 3 or words.sum() > MOST_SLIPS * choice.rows.sum()))
    return sorted(classes) if has_words else []


def _decimal(choices: list[Choice]) -> str:
    guessed = next((choice.sheet for choice in choices if choice.sheet.marks.guessed), None)
    commas = next((choice.sheet for choice in choices if choice.sheet.marks.decimal == ","), None)
    if guessed is not None and commas is not None:
        raise InputError(
            f"{commas.source} has decimal commas, so the points in {guessed.source} could be for decimals "
            "or thousands; use --decimal comma, or save all the files alike"
        )
    return COMMA if commas is not None else GUESSED_POINT if guessed is not None else ""


def _levels(name: str, column: Column, remarks: Remarks) -> list[str]:
    (levels, merged) = column.levels()
    title = f'column "{name[:40]}"'
    levels = categories.reference_first(name, levels, column.reference)
    for spellings in merged[:5]:
        if len({categories.plain(word) for word in spellings if word[0].isdigit()}) > 1 and spellings[0].isdigit():
            remarks.warn(f"{title}: {listing(spellings)} are taken as one level; --levels can keep them apart")
        else:
            remarks.note(f"{title}: {listing(spellings)} are taken as one level")
    bare: dict[str, list[str]] = {}
    for level in levels:
        bare.setdefault(re.sub(r"[\s.,;:_'\"]|(?<=[a-z])-(?=[a-z])", "", level.lower()), []).append(level)
    for alike in [alike for word, alike in bare.items() if len(alike) > 1 and word.isalpha() and len(word) > 2][:5]:
        remarks.warn(f"{title}: {listing(alike)} differ only in punctuation or letter case, but are separate levels")
    for alike in [alike for alike in categories.spelt_alike(column.listed or ()) if not alike[0].isalpha()][:5]:
        remarks.warn(f"{title}: --levels keeps {listing(alike)} apart; if they are one level, list it only once")
    meant = {*(column.listed or column.declared()), column.reference, *(["-"] if "+" in levels else [])}
    if column.is_typed and (marks := [level for level in levels if is_missing(level) and level not in meant]):
        remarks.warn(f"{title}: the text {listing(marks)} is taken as a level; if it marks a gap, give it to --missing")
    if len(levels) > 1:
        choose = "" if column.reference else "; --reference chooses another"
        remarks.note(
            f'{title} is a category: the effects of {listing(levels[1:])} are against "{levels[0][:40]}"{choose}'
        )
    elif levels:
        remarks.note(f'{title} is "{levels[0][:40]}" in every row, and is left out')
    return levels


def _say_codes(choices: list[Choice], draft: Recipe, settings: TableSettings, remarks: Remarks) -> None:
    """Of columns that are fitted as quantities, and look like codes."""
    first = choices[0]
    hinted = {i for choice in choices for i in (*choice.sheet.padded, *choice.sheet.texts)}
    for name in (name for name in first.features if hinted and name not in draft.levels):
        column = Column.named(choices, name, [])
        if not (column.is_padded or column.is_typed):
            continue
        has_unit = any((choice.sheet.kinds.get(i, np.zeros(0)) >= Kind.UNIT).any() for choice, i in column.parts)
        if not (has_unit or any((choice.numbers(i) % 1).any() for choice, i in column.parts)):
            looks = "has codes with leading zeros" if column.is_padded else "is typed as text"
            fix = with_more("categorical", [(first, column.place)], settings)
            remarks.warn(f'column "{name[:40]}" {looks}, but is fitted as a number; for a category, use {fix}')
