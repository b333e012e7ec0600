"""Columns of words: whether they are categories, and their levels over all sites."""

import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from agent.errors import InputError
from agent.problem.recipe import UNITS
from agent.problem.remarks import listing
from launch.data.sheets.numbers import MISSING
from launch.data.sheets.sheet import Words
from topologies.names import folded
from topologies.text.cells import looks_numeric

GAP = -1
UNSEEN = -2
MAX_LEVELS = 1000
MOST_SPELLINGS = 5 * MAX_LEVELS
_MONTH = r"(jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_TIME = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m|z|utc|[-+]\d\d:?\d\d)?"
_DAY = (
    r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.] ?\d{1,2}[-/.] ?\d{2,4}|\d{4}[-/](0[1-9]|1[0-2])|\d{1,2}/\d{4}"
    rf"|(\d{{1,2}}[-. ]*)?{_MONTH}[-, ]*(\d{{1,2}}[-, ]+)?\d{{2,4}}|\d{{1,2}}[-. ]*{_MONTH}"
)
_DATE = re.compile(rf"({_DAY})([t ,]+{_TIME})?|{_TIME}")
_MIDNIGHT = re.compile(r"(\d{4}-\d\d-\d\d)[ T]00:00(:00)?")
_TRUTH_VALUES = {"true": "1", "false": "0"}
_WITH_UNIT = re.compile(r"(\D{0,4}?) ?[-+]?\d[\d.,]* ?([^\d\s]{0,8})")


class Unfit(NamedTuple):
    why: str
    forcible: bool = True  # whether --categorical would take it


def spelling_counts(columns: list[tuple[Words, np.ndarray]]) -> Counter[str]:
    """Over the given rows of each site's column, without those past the most that were read."""
    counts: Counter[str] = Counter()
    for (codes, spellings), rows in columns:
        found = np.bincount(codes[rows] + 1, minlength=len(spellings) + 1)[1:].tolist()
        for word, count in zip(spellings, found, strict=True):
            if count:
                counts[word] += count
    return counts


def is_missing(word: str) -> bool:
    return word.lower() in MISSING


def is_numeric(counts: Counter[str]) -> bool:
    """Whether these are numbers with stray words among them."""
    numbers = [word for word in counts if looks_numeric(word.strip(f"{UNITS} ")) and not _DATE.fullmatch(word)]
    numbers += [word for word in counts if word.lower() in _TRUTH_VALUES]
    return 2 * len(numbers) >= len(counts) or 2 * sum(counts[word] for word in numbers) >= counts.total()


def why_unfit(counts: Counter[str], forced: bool) -> Unfit | None:
    """None if these words make a category."""
    levels = len(set(map(level_key, counts)))
    rows = counts.total()
    example = " ".join(next(iter(counts)).split())[:40]
    forcible = levels <= MAX_LEVELS
    such = f'such as "{example}"'
    if forced and forcible:
        return None
    if 2 * sum(bool(_DATE.fullmatch(word.lower())) for word in counts if len(word) < 60) > len(counts):
        return Unfit(f"holds dates or times, {such}", forcible)
    mostly_distinct = levels > max(2, rows / 2, min(10, 0.8 * rows))
    if levels > 2 and np.mean([len(word.split()) for word in counts]) > (2.5 if mostly_distinct else 8):
        return Unfit(f"holds free text, {such}", forcible)
    around = {found.groups() if (found := _WITH_UNIT.fullmatch(word[:60])) else None for word in counts}
    unit = next(iter(around)) if len(around) == 1 else None
    if unit and levels > 2 and (unit[1] or (unit[0] and not unit[0][0].isalpha())):
        return Unfit(f"holds numbers with a unit that is not known here, {such}", forcible)
    if mostly_distinct and not forced:
        return Unfit(f"holds identifiers, {such}: most rows have their own", forcible)
    if not forcible:
        return Unfit(f"has over {MAX_LEVELS:,} levels, which is the limit", False)
    short = Counter(folded(word) for word in counts if _is_code(word))
    if twice := [word for word in counts if short[folded(word)] > 1]:
        return Unfit(f'has "{twice[0]}" in several letter cases, which could be one level or several')
    return None


def _is_code(word: str) -> bool:
    """Too short for its letter case to be taken as a slip: the genotypes Aa and aa differ."""
    return len(word) < 3 and word.lower() != "no"


def level_key(word: str) -> str:
    """What the spellings of one level share. Programs write 1, 01, 1.0 and True for one code, and add times to days."""
    if day := _MIDNIGHT.fullmatch(word):
        return day[1]
    if word.lower() in _TRUTH_VALUES:
        return _TRUTH_VALUES[word.lower()]
    if whole := re.fullmatch(r"(-?)0*([0-9]+?)([.,]0+)?", word[:40]):
        return whole[1] + whole[2] if len(word) < 40 else word
    return word if _is_code(word) else folded(word)


def levels_of(counts: Counter[str], declared: Collection[str] = ()) -> tuple[list[str], list[list[str]]]:
    """(the levels, sorted, each in its commonest spelling; the groups of spellings that were merged).

    Those that are `declared` are never merged with each other.
    """
    groups: dict[str, list[str]] = {}
    for word in sorted(counts, key=lambda word: (-counts[word], word)):
        groups.setdefault(level_key(word), []).append(word)
    levels: list[str] = []
    merged = []
    for words in groups.values():
        apart = {plain(word) for word in words if word in declared}
        levels += apart or [plain(words[0])]
        if len(words) > 1 >= len(apart):
            merged.append(words)
    return sorted_levels(levels), merged


def spelt_alike(words: Collection[str]) -> list[list[str]]:
    """The groups of them that would be one level, were they not declared."""
    groups: dict[str, list[str]] = {}
    for word in words:
        groups.setdefault(level_key(word), []).append(word)
    return [group for group in groups.values() if len(group) > 1]


def plain(word: str) -> str:
    """A whole number without the zeros after its point."""
    return re.sub(r"^(-?[0-9]+)[.,]0+$", r"\1", word)


def sorted_levels(levels: list[str]) -> list[str]:
    try:
        return sorted(sorted(levels), key=lambda level: float(level.replace(",", ".")))
    except ValueError:
        return sorted(levels)


def level_codes(words: Words, levels: list[str], marks: list[str]) -> np.ndarray:
    """What each row's cell means: its place among the levels, GAP or UNSEEN. `marks` are the user's for a gap."""
    exact = {level: i for i, level in enumerate(levels)}
    marked = set(map(level_key, marks))
    loose: dict[str, int] = {}
    for level, i in exact.items():
        loose[level_key(level)] = UNSEEN if level_key(level) in loose else i

    def meaning(word: str) -> int:
        if (found := exact.get(word, exact.get(plain(word)))) is not None:
            return found
        key = level_key(word)
        return GAP if key in marked else loose.get(key, GAP if is_missing(word) else UNSEEN)

    return np.array([*map(meaning, words.spellings), UNSEEN], dtype=np.intc)[words.codes]


def reference_first(column: str, levels: list[str], wanted: str | None) -> list[str]:
    if wanted is None:
        return levels
    (place,) = level_codes(Words(np.zeros(1, np.intc), [wanted]), levels, [])
    if place < 0:
        raise InputError(
            f'--reference: the column "{column[:40]}" has no level "{wanted[:40]}"; choose one of {listing(levels)}, '
            "or list them all with --levels"
        )
    return [levels[place], *levels[:place], *levels[place + 1 :]]


def declared_levels(listed: list[str]) -> list[str]:
    """Those of --levels."""
    return levels_of(Counter(listed), listed)[0]
