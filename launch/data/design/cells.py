"""Checks on the cells of the columns in use: gaps, doubtful marks, units and sizes."""

import numpy as np

from agent.errors import InputError
from agent.problem.remarks import Remarks, listing
from launch.data.design.categories import is_missing, level_codes
from launch.data.design.choice import Choice
from launch.data.sheets.numbers import UNITS, Kind

LARGEST = 1e50


def gaps_in(choice: Choice, column: int) -> np.ndarray:
    """The rows in use that have no value there. A column that was read as words has one in any word."""
    if column not in choice.words:
        return choice.rows & np.isnan(choice.sheet.values[:, column])
    codes, spellings = choice.words[column]
    absent = [is_missing(word) and not (word == "-" and "+" in spellings) for word in spellings]
    if column == choice.roles.get("split_by"):
        absent = [gap and word != "NA" for gap, word in zip(absent, spellings, strict=True)]  # North America
    return choice.rows & np.array([*absent, False])[codes]


def refuse_negative(choice: Choice, role: str, what: str) -> None:
    if (column := choice.roles.get(role)) is not None and (
        below := choice.rows & (choice.sheet.values[:, column] < 0)
    ).any():
        raise InputError(
            f"{choice.sheet.what_is_wrong(int(below.argmax()), column, 'is negative')}, which {what} cannot be"
        )


def refuse_unseen(choice: Choice, column: int, levels: list[str], whose: str) -> None:
    unseen = choice.rows & ~gaps_in(choice, column) & (level_codes(choice.words[column], levels) < 0)
    if unseen.any():
        what = choice.sheet.what_is_wrong(int(unseen.argmax()), column, "is a new level")
        raise InputError(f"{what}; {whose} {listing(levels)}")


def share_signs(columns: list[tuple[Choice, int]]) -> None:
    """A dash is a gap, unless some site has a plus in that column."""
    words = [choice.words[i].spellings for choice, i in columns if i in choice.words]
    if any("+" in spellings for spellings in words):
        for spellings in words:
            spellings += ["+"] * ("+" not in spellings)


def check_numbers(choices: list[Choice], columns: list[list[int]], remarks: Remarks, marks_given: bool) -> None:
    """`columns` has each site's numeric ones, in one order."""
    guessed = next((choice for choice in choices if choice.sheet.marks.guessed), None)
    if guessed and (other := next((choice for choice in choices if choice.sheet.marks.decimal == ","), None)):
        raise InputError(
            f"{other.sheet.source} has decimal commas, so the points in {guessed.sheet.source} could be for decimals "
            "or thousands; use --decimal comma, or save all the files alike"
        )
    for choice, own in zip(choices, columns, strict=True):
        sheet = choice.sheet
        sizes = np.maximum(np.fmax.reduce(sheet.values, initial=0), -np.fmin.reduce(sheet.values, initial=0))
        for column in own:
            if sizes[column] >= LARGEST and (huge := choice.rows & (abs(sheet.values[:, column]) >= LARGEST)).any():
                what = sheet.what_is_wrong(int(huge.argmax()), column, f"is beyond the limit of {LARGEST:g}")
                raise InputError(f"{what}; correct it, or rescale the column")
            if (
                column in sheet.kinds
                and not marks_given
                and (odd := choice.rows & sheet.has(column, Kind.DOUBTFUL)).any()
            ):
                fix = f'the decimal mark seems to be "{sheet.marks.decimal}", so correct the cell or set --decimal'
                raise sheet.fault(int(odd.argmax()), column, fix)
    units: dict[str, list[str]] = {}
    for same in zip(*columns, strict=True):
        placed = list(zip(choices, same, strict=True))
        if any(i in choice.sheet.kinds for choice, i in placed) and (unit := _one_unit(placed)):
            units.setdefault(unit, []).append(choices[0].sheet.names[same[0]])
    for unit, names in units.items():
        remarks.note(f"{listing(names)}: read as numbers in {unit}" + ", so 3% is 3" * (unit == "%"))


def _one_unit(columns: list[tuple[Choice, int]]) -> str:
    """A bare number beside money is money; beside per cent, it could be a fraction."""
    first: dict[str, tuple[Choice, int, int]] = {}
    for choice, column in columns:
        kinds = choice.sheet.kinds.get(column, np.zeros(len(choice.rows), np.uint8))
        counted = choice.rows & (np.nan_to_num(choice.sheet.values[:, column]) != 0)
        for kind in np.unique(kinds[counted]).tolist():
            unit = UNITS[kind - Kind.UNIT] if kind >= Kind.UNIT else ""
            first.setdefault(unit, (choice, int((counted & (kinds == kind)).argmax()), column))
    if "%" not in first:
        first.pop("", None)
    if len(first) > 1:
        a, b = (f'"{c.sheet.cell(row, i)}" ({c.sheet.where(row, i)})' for c, row, i in list(first.values())[:2])
        raise InputError(f"{a} and {b} are in different units; write the column in one")
    return next(iter(first), "")
