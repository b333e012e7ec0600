"""Rows with a missing cell: refusing them or skipping them, and what is lost with them."""

import re
import shlex
from collections import Counter
from functools import reduce

import numpy as np

from agent.problem.levels import write_levels
from agent.problem.recipe import Recipe
from agent.problem.remarks import Remarks, listing
from launch.data.design import cells
from launch.data.design.categories import level_codes, sorted_levels, spelling_counts
from launch.data.design.choice import WORDED_ROLES, Choice
from launch.data.design.complaints import Complaints
from launch.data.sheets.numbers import Kind
from topologies.names import folded

MOST_NAMED = 10
Gaps = dict[int, np.ndarray]  # as `cells.gaps` gives them


def skip_gaps(choices: list[Choice], recipe: Recipe, complaints: Complaints, remarks: Remarks) -> None:
    """Under --drop-missing; else complain of them."""
    found = [cells.gaps(choice, recipe) for choice in choices]
    if not any(found):
        return
    kept = [without(choice, gaps) for choice, gaps in zip(choices, found, strict=True)]
    levels = _lost_levels(choices, kept, recipe)
    maybe_levels = _maybe_levels(choices, recipe)
    sites = [_lost_sites(choice, gaps, rows) for choice, gaps, rows in zip(choices, found, kept, strict=True)]
    values = _lost_values(choices, kept, recipe)
    if not complaints.settings.drop_missing:
        complain(choices, found, recipe, complaints)
        complaints.losses += [f"every row with {level}" for level in levels] + values
        for choice, rows, own in zip(choices, kept, sites, strict=True):
            had = int(choice.rows.sum())
            left = int(rows.sum())
            complaints.losses += [f"{had - left:,} of the {had:,} rows of {choice.name}"] if 2 * left < had else []
            complaints.losses += [f'{lost:,} of the {had:,} rows of the site "{name}"' for name, lost, had, _ in own]
        complaints.doubts += maybe_levels
        return
    for choice, gaps, rows, own in zip(choices, found, kept, sites, strict=True):
        if gaps:
            _say_skipped(choice, gaps, rows, own, remarks)
            choice.dropped = int(choice.rows.sum() - rows.sum())
            choice.rows = rows
    for level in levels[:MOST_NAMED]:
        remarks.warn(f"every row with {level} has a gap, so --drop-missing has removed that level")
    for rows_lost in values[:MOST_NAMED]:
        remarks.warn(f"--drop-missing has removed {rows_lost}")
    for doubt in maybe_levels:
        remarks.warn(doubt)


def without(choice: Choice, gaps: Gaps) -> np.ndarray:
    return reduce(lambda rows, lacking: rows & ~lacking, gaps.values(), choice.rows)


def complain(choices: list[Choice], found: list[Gaps], recipe: Recipe, complaints: Complaints) -> None:
    """Of the first gap in each column."""
    blamed = set()
    for choice, gaps in zip(choices, found, strict=True):
        worded = cells.worded_columns(choice, recipe)
        keys = {
            i: ("feature", name) for own in (choice.inputs, choice.compared, choice.features) for name, i in own.items()
        }
        keys |= {i: ("role", role) for role, i in choice.roles.items()}
        for column, lacking in gaps.items():
            if keys[column] not in blamed:
                blamed.add(keys[column])
                row = int(lacking.argmax())
                is_label = column in (*map(choice.roles.get, WORDED_ROLES), *choice.compared.values())
                is_marked = bool(recipe.missing) and choice.sheet.has(column, Kind.MISSING)[row]
                complaints.of_gap(choice, row, column, is_label or is_marked or column in worded)


def _say_skipped(
    choice: Choice, gaps: Gaps, kept: np.ndarray, sites: list[tuple[str, int, int, np.ndarray]], remarks: Remarks
) -> None:
    names = choice.sheet.names
    worst = sorted(gaps, key=lambda column: -gaps[column].sum())
    where = f"a missing or non-numeric cell in {listing([names[column] for column in worst])}"
    had = int(choice.rows.sum())
    left = int(kept.sum())
    if not left:
        remarks.warn(f"{choice.name} has no rows left, so its agent only relays: all {had:,} have {where}")
    else:
        say = remarks.warn if 2 * left < had else remarks.note
        say(f"{choice.name}: skipped {had - left:,} of {had:,} rows, with {where}")
    for name, lost, had, rows in sites:
        blamed = listing([names[column] for column in worst if gaps[column][rows].any()])
        fate = "has no rows left, and gets no agent" if lost == had else f"loses {lost:,} of its {had:,} rows"
        remarks.warn(f'the site "{name}" {fate}: each has a gap in {blamed}')


def _lost_sites(choice: Choice, gaps: Gaps, kept: np.ndarray) -> list[tuple[str, int, int, np.ndarray]]:
    """Those of --split-by that lose most of their rows: (the name, how many it loses, how many it had, its rows)."""
    if (column := choice.roles.get("split_by")) is None:
        return []
    codes, spellings = choice.words[column]
    placed = choice.rows & ~gaps.get(column, np.zeros_like(kept))
    had, left = (np.bincount(codes[rows], minlength=len(spellings)) for rows in (placed, kept))
    return [
        (spellings[k][:40], int(had[k] - left[k]), int(had[k]), codes == k)
        for k in np.flatnonzero(2 * left < had)[: 2 * MOST_NAMED]
    ]


def _lost_levels(choices: list[Choice], kept: list[np.ndarray], recipe: Recipe) -> list[str]:
    """As "COLUMN=LEVEL"."""
    lost = []
    for name, levels in recipe.levels.items():
        had = set()
        left = set()
        for choice, rows in zip(choices, kept, strict=True):
            codes = level_codes(choice.words[choice.features[name]], levels, recipe.missing)
            had |= set(np.unique(codes[choice.rows]).tolist())
            left |= set(np.unique(codes[rows]).tolist())
        lost += [f'"{name[:40]}={levels[k][:40]}"' for k in sorted(had - left) if k >= 0]
    return lost


def _lost_values(choices: list[Choice], kept: list[np.ndarray], recipe: Recipe) -> list[str]:
    """All that made a column of numbers vary, and most of the rows of either value of a target that has two."""
    had = [choice.rows for choice in choices]
    lost = []
    names = [name for name in choices[0].features if name not in recipe.levels]
    (low, high), (kept_low, kept_high) = (_ranges(choices, rows, names) for rows in (had, kept))
    for k in np.flatnonzero((low < high) & (kept_low == kept_high)):
        lost.append(f'every row in which "{names[k][:40]}" is not {kept_low[k]:g}')
    before, after = (_classes(choices, rows, recipe) for rows in (had, kept))
    for name, count in before.items() if len(before) == 2 else ():
        if 2 * after[name] < count:
            lost.append(f'{count - after[name]:,} of the {count:,} rows with "{recipe.target[:40]}={name[:40]}"')
    return lost


def _ranges(choices: list[Choice], rows: list[np.ndarray], names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest number in these rows of each of these features."""
    low = np.full(len(names), np.inf)
    high = np.full(len(names), -np.inf)
    for choice, own in zip(choices, rows, strict=True):
        values = choice.sheet.values
        columns = np.array([choice.features[name] for name in names], np.intp)
        low = np.minimum(low, np.fmin.reduce(values, where=own[:, None], initial=np.inf)[columns])
        high = np.maximum(high, np.fmax.reduce(values, where=own[:, None], initial=-np.inf)[columns])
    return low, high


def _classes(choices: list[Choice], rows: list[np.ndarray], recipe: Recipe) -> Counter[str]:
    """How many of these rows have each value of the target. Of numbers, only each site's lowest three are counted."""
    counts: Counter[str] = Counter()
    for choice, own in zip(choices, rows, strict=True):
        if (target := choice.roles.get("target")) is None:  # it is an expression
            break
        if recipe.classes:
            words = spelling_counts([(choice.words[target], own)])
            counts.update({word: count for word, count in words.items() if word in recipe.classes})
        else:
            numbers = choice.sheet.values[own, target]
            values, found = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
            counts.update({f"{value:g}": int(count) for value, count in zip(values[:3], found, strict=False)})
    return counts


def _maybe_levels(choices: list[Choice], recipe: Recipe) -> list[str]:
    """NA among other codes in capitals, and a dash among grades, are more likely levels than gaps."""
    doubts = []
    marked = set(map(folded, recipe.missing))
    for name, levels in recipe.levels.items():
        if choices[0].features[name] in choices[0].levels:
            continue
        words = spelling_counts([(choice.words[choice.features[name]], choice.rows) for choice in choices])
        looks_like = {
            "NA": all(re.fullmatch(r"[A-Z]{2,5}", level) for level in levels),
            "-": any(re.fullmatch(r"[-+/±]+|\d\+|trace", level.lower()) for level in levels),
        }
        for mark in (mark for mark, alike in looks_like.items() if alike and folded(mark) not in marked):
            if mark in words and mark not in levels:
                (option,) = write_levels({name: sorted_levels([*levels, mark])})
                doubts.append(
                    f'"{mark}" in the column "{name[:40]}" may be a whole level, and no gap: '
                    f"--levels {shlex.quote(option[:300])} keeps its {words[mark]:,} rows"
                )
    return doubts
