"""Which column of each sheet is for what."""

import re
import shlex
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from agent.errors import InputError
from agent.problem.levels import read_levels, read_references
from agent.problem.options import flag
from agent.problem.remarks import Remarks, listing
from launch.data.design.categories import MOST_SPELLINGS, level_codes
from launch.data.design.totals import data_rows
from launch.data.formula.terms import Formula, parse
from launch.data.sheets.numbers import Kind
from launch.data.sheets.sheet import Sheet, Words
from launch.data.table import chosen_features, droppable, find_column, option_for
from launch.settings import TableSettings
from topologies.names import folded

ROLES = ("target", "split_by", "weights", "offset", "time", "cluster")
WORDED_ROLES = ("split_by", "cluster")  # whose cells are labels
_INDEX_NAMES = re.compile(r"index|idx|id|row|row[ ._]?(id|no|num|number|names?)|#|no\.?|nr\.?")
_UNNAMED = re.compile(r"|unnamed: \d+(\.\d+)?|__index_level_\d+__|\.\.\.\d+")
_IDENTIFIER = re.compile(r"(?i:(.*[ ._-])?(id|uuid|identifier)|id[ ._-].*)|.*[a-z](ID|Id)")


@dataclass
class Choice:
    sheet: Sheet
    rows: np.ndarray  # whether each is used
    roles: dict[str, int]  # the column for each of ROLES that has one
    features: dict[str, int]  # by a name that is the same at every site
    words: dict[int, Words] = field(default_factory=dict)  # for the columns that have been read as written
    # What the options say of some columns.
    forced: set[int] = field(default_factory=set)  # to be categories
    levels: dict[int, list[str]] = field(default_factory=dict)
    references: dict[int, str] = field(default_factory=dict)
    # The columns within a formula's expressions, by their names there.
    inputs: dict[str, int] = field(default_factory=dict)  # read as numbers
    compared: dict[str, int] = field(default_factory=dict)  # with a word
    dropped: int = 0  # rows, by --drop-missing

    @property
    def used(self) -> set[int]:
        return {i for columns in (self.features, self.roles, self.inputs, self.compared) for i in columns.values()}

    @property
    def name(self) -> str:
        return self.sheet.short or self.sheet.source

    def numbers(self, column: int) -> np.ndarray:
        return self.sheet.values[self.rows, column]

    def read_words(self, columns: Iterable[int], most: int = MOST_SPELLINGS) -> None:
        """It takes a pass over the file, so ask for all at once."""
        unread = [column for column in columns if column not in self.words]
        self.words |= zip(unread, self.sheet.words(unread, most), strict=True)

    def find_inputs(self, inputs: list[tuple[str, str | None]], column_of: Callable[[str], int]) -> None:
        """Those that `Formula.inputs` lists."""
        for name, word in inputs:
            (self.inputs if word is None else self.compared)[name] = column_of(name)
        self.read_words(self.compared.values(), len(self.sheet))


def choose(sheets: list[Sheet], settings: TableSettings, remarks: Remarks, may_lack: Collection[str]) -> list[Choice]:
    """All have the same features, in the first one's order and under its names."""
    present = {folded(name) for sheet in sheets for name in sheet.names} if settings.drop else set()
    optional = [name for name in settings.drop or () if folded(name) in present or name in may_lack]
    if absent := [name for name in optional if folded(name) not in present and not name.isdigit()]:
        remarks.warn(f"--drop has no effect on {listing(absent)}, as this table has no such column")
    choices = []
    for sheet in sheets:
        try:
            choices.append(_choose(sheet, droppable(settings, sheet.names, optional), remarks))
        except InputError as error:
            raise type(error)(f"{error}{sheet.advice}") from None
    if settings.formula:  # it has named them
        return choices
    first = choices[0]
    for other in choices[1:]:
        a = first.sheet
        b = other.sheet
        if a.headed != b.headed or (not a.headed and list(first.features) != list(other.features)):
            raise InputError(
                f"{b.source} has {len(other.features)} features and {a.source} has {len(first.features)}, "
                "and they cannot be matched by name; give all the same columns, under a header"
            )
    if not settings.columns:
        _leave_out_identifiers(choices, remarks)
    shared = set.intersection(*(set(choice.features) for choice in choices))
    if odd := {key: (c, i) for c in choices[::-1] for key, i in c.features.items() if key not in shared}:
        holder = next(iter(odd.values()))[0]
        lacking = next(c for c in choices if next(iter(odd)) not in c.features)
        raise InputError(
            f"{holder.sheet.source} and {lacking.sheet.source} differ in the columns "
            f"{listing([c.sheet.names[i] for c, i in odd.values()])}; "
            f"rename them, or use {with_more('drop', list(odd.values()), settings)}"
        )
    names = {key: first.sheet.names[i] for key, i in first.features.items()}
    for choice in choices:
        choice.features = {name: choice.features[key] for key, name in names.items()}
    return choices


def with_more(option: str, columns: list[tuple[Choice, int]], settings: TableSettings) -> str:
    """The option as the user should type it, with these columns beside those that it has."""
    words = list(getattr(settings, option) or ())
    for choice, i in columns:
        name = choice.sheet.names[i]
        fits = name and name.isprintable() and "," not in name and choice.sheet.names.count(name) == 1
        words.append(name if fits else str(i + 1))
    text = ",".join(dict.fromkeys(words))
    return f"{flag(option)}{'=' if text.startswith('-') else ' '}{shlex.quote(text)}"


def declared_categories(settings: TableSettings) -> dict[str, dict[str, Any]]:
    """For each option that makes a column a category, what it says of each such column."""
    return {
        "--categorical": dict.fromkeys(settings.categorical or ()),
        "--levels": read_levels(settings.levels or []),
        "--reference": read_references(settings.reference or []),
    }


def _choose(sheet: Sheet, settings: TableSettings, remarks: Remarks) -> Choice:
    names = sheet.names
    source = sheet.source
    if not (settings.target or settings.formula):
        raise InputError(f"say which column of {source} to predict, with --target and one of {listing(names)}")
    formula = parse(settings.formula) if settings.formula else None
    given = {role: getattr(settings, role) for role in ROLES}
    roles = {role: find_column(name, names, option_for(role), source) for role, name in given.items() if name}
    if formula and not formula.response.tree:
        roles["target"] = find_column(formula.response.name, names, "--formula", source)
    if "target" in roles and roles["target"] in (roles.get("weights"), roles.get("offset"), roles.get("time")):
        raise InputError(f'"{names[roles["target"]]}" is the target, so it cannot be the weights, offset or time too')
    said = {
        option: {find_column(name, names, option, source): value for name, value in values.items()}
        for option, values in declared_categories(settings).items()
    }
    choice = Choice(sheet, np.ones(len(sheet), dtype=bool), roles, {})
    choice.forced = set().union(*said.values())
    choice.levels = said["--levels"]
    choice.references = said["--reference"]
    choice.rows = data_rows(sheet, remarks, _has_declared_level(choice))
    features = _named_by(formula, choice, settings) if formula else _features(choice, settings, remarks)
    for option, columns in said.items():
        if idle := [names[i] for i in columns if i not in features]:
            remarks.warn(f"{option} has no effect on {listing(idle)}, which is not among the features")
    if formula:
        return choice
    keys = [folded(names[i]) for i in features]
    counts = Counter(keys)
    for key, i in zip(keys, features, strict=True):
        if choice.features.setdefault(key if counts[key] == 1 else names[i], i) != i:
            fix = with_more("drop", [(choice, i)], settings)
            raise InputError(f'{source} has two columns named "{names[i]}"; rename one, or use {fix}')
    return choice


def _named_by(formula: Formula, choice: Choice, settings: TableSettings) -> list[int]:
    """Find the formula's columns. Returns those that are factors by themselves."""
    names = choice.sheet.names
    source = choice.sheet.source
    column_of = partial(find_column, names=names, option="--formula", source=source)
    choice.features = {name: column_of(name) for name in formula.columns}
    choice.forced |= {choice.features[name] for name, is_category in formula.columns.items() if is_category}
    choice.find_inputs(formula.inputs(with_response=True), column_of)
    features = list(choice.features.values())
    for i in (i for i in features if features.count(i) > 1 or i == choice.roles.get("target")):
        raise InputError(f'--formula has the column "{names[i][:40]}" in two spellings, or on both sides')
    for name in (name for name in settings.drop or () if find_column(name, names, "--drop", source) in choice.used):
        raise InputError(f'"{name[:40]}" is both in the model and in --drop; take it out of one')
    return features


def _has_declared_level(choice: Choice) -> np.ndarray:
    """The rows with a word such as "all" or "mean" that --levels lists. They are no totals."""
    found = np.zeros(len(choice.sheet), dtype=bool)
    for column, levels in choice.levels.items():
        if (labelled := choice.sheet.has(column, Kind.TOTAL)).any():
            choice.read_words([column])
            found |= labelled & (level_codes(choice.words[column], levels, []) >= 0)
    return found


def _features(choice: Choice, settings: TableSettings, remarks: Remarks) -> list[int]:
    sheet = choice.sheet
    names = choice.sheet.names
    site = choice.roles.get("split_by")
    site_effect = site is not None and site in choice.forced and list(choice.roles.values()).count(site) == 1
    taken = {i: option_for(role) for role, i in choice.roles.items() if not (site_effect and i == site)}
    if site_effect and settings.columns:
        settings = replace(settings, columns=[*settings.columns, str(settings.split_by)])
    features = chosen_features(names, taken, settings, sheet.source, remarks)
    if settings.columns:
        return features
    indexes = [i for i in features if i in sheet.index and i not in choice.forced][: len(features) - 1]
    features = [i for i in features if i not in indexes]
    while len(features) > 1 and features[0] not in choice.forced and _is_row_index(choice, features[0], settings):
        indexes.append(features.pop(0))
    for index in indexes:
        shown = f'"{names[index][:40]}"' if names[index] else index + 1
        remarks.note(f"column {shown} of {choice.name} is a row index, and is left out; --columns can keep it")
    return features


def _is_row_index(choice: Choice, column: int, settings: TableSettings) -> bool:
    """Whether this leading column only numbers the rows."""
    name = choice.sheet.names[column]
    values = choice.numbers(column)
    distinct = np.isnan(values).all() or _whole_and_distinct(values)
    if _UNNAMED.fullmatch(folded(name)):
        if len(values) > 1 and np.isnan(values[-1]) and not np.isnan(values[:-1]).any():
            raise choice.sheet.fault(int(np.flatnonzero(choice.rows)[-1]), column, "if that row is a total, delete it")
        return distinct or bool(np.isnan(values).any()) or (column == 0 and not (values % 1).any())
    if _INDEX_NAMES.fullmatch(folded(name)) and distinct:
        return True
    counts = len(values) > 4 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())
    # R names a nameless index X when it reads one.
    if counts and (column == 0 or re.fullmatch(r"X(\.\d+)?", name)) and not _IDENTIFIER.fullmatch(name):
        raise InputError(
            f'{choice.sheet.source}, column "{name}": it counts the rows, so it may be an index and not a feature; '
            f"use {with_more('drop', [(choice, column)], settings)}, or list the features with --columns"
        )
    return False


def may_be_index(name: str) -> bool:
    """By its name alone, whether it could have been left out of a model unasked."""
    return bool(_INDEX_NAMES.fullmatch(folded(name)) or _UNNAMED.fullmatch(folded(name)))


def _whole_and_distinct(values: np.ndarray) -> bool:
    return not (values % 1).any() and len(np.unique(values)) == len(values)


def _leave_out_identifiers(choices: list[Choice], remarks: Remarks) -> None:
    """A column that is named as one, and has a value of its own in each row of each site."""
    named = {
        k: c.sheet.names[i] for c in choices for k, i in c.features.items() if _IDENTIFIER.fullmatch(c.sheet.names[i])
    }
    for key, name in named.items():
        holders = [choice for choice in choices if key in choice.features and choice.features[key] not in choice.forced]
        numbers = [choice.numbers(choice.features[key]) for choice in holders]
        if not holders or any(len(choice.features) == 1 for choice in holders):
            continue
        if all(_is_distinct(choice, choice.features[key]) for choice in holders):
            remarks.note(f'column "{name[:40]}" is an identifier, and is left out; --columns can keep it')
            for choice in holders:
                del choice.features[key]
        elif not any((np.nan_to_num(values) % 1).any() for values in numbers):
            remarks.warn(
                f'column "{name[:40]}" is named like an identifier, but is fitted, as its values repeat; '
                "--drop leaves it out, and --categorical gives each value an effect of its own"
            )


def _is_distinct(choice: Choice, column: int) -> bool:
    values = choice.numbers(column)
    if not np.isnan(values).all():
        return _whole_and_distinct(values[~np.isnan(values)])
    codes = choice.sheet.words([column], 10_000)[0].codes[choice.rows]
    return len(np.unique(codes[codes >= 0])) == (codes >= 0).sum()
