"""What a cell holds. It is read as a number only where that is certain."""

import re
import string
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from agent.problem.recipe import UNITS

MISSING = {"", "na", "n/a", "nan", "null", "?", "-", "#n/a", "<na>", ".", "\\n"}
UNCALCULATED = "#FORMULA, NEVER CALCULATED"
MISSING |= {
    "#null!",
    "#div/0!",
    "#value!",
    "#ref!",
    "#name?",
    "#num!",
    UNCALCULATED.lower(),
}  # spreadsheets' and SPSS's
MISSING |= {f".{letter}" for letter in string.ascii_lowercase}  # Stata's
PADDED = re.compile(r"0[0-9]+")  # as codes are written, and numbers seldom
_UNIT = re.compile(rf"([-+(]?) ?([{UNITS[1:]}]) ?(.*?)(\)?)|()(.*?)[ \u00a0\u202f]?([{UNITS}])")
_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|gesamt|mean|average|overall|all)\b.{0,30}"
    r"|.{1,60} (total|average|ergebnis)|(sd|std|st\.? ?dev|standard deviation|variance|median|min|max|count)[.:]?"
)
_GROUPS = "'’ \u00a0\u202f"


class Kind(IntEnum):
    """A number with a unit has the kind UNIT plus the unit's place in UNITS."""

    NUMBER = 0
    MISSING = 1
    WORD = 2
    TOTAL = 3  # a word that may label a row of totals
    DOUBTFUL = 4  # a number, if the marks for decimals and thousands were otherwise
    UNIT = 5


class Marks(NamedTuple):
    decimal: str = "."
    sure: bool = False  # whether the other mark is known to stand between thousands
    mixed: bool = False  # whether the other is a decimal mark too, wherever it cannot stand between thousands
    guessed: bool = False  # whether a point that could stand between thousands was taken as the decimal mark


def without_unit(cell: str) -> tuple[str, str]:
    """(the rest, a unit or nothing). Accountants write a negative sum in brackets."""
    found = _UNIT.fullmatch(cell) if len(cell) < 100 else None
    if not found or (found[2] and (found[1] == "(") != (found[4] == ")")):
        return cell, ""
    return (found[1].replace("(", "-") + found[3], found[2]) if found[2] else (found[6], found[7])


def read_cell(cell: str, marks: Marks) -> tuple[float, int]:
    """(its value or NaN, its kind)."""
    text = cell.strip().lower().replace("−", "-")
    if text in MISSING:
        return np.nan, Kind.MISSING
    if text in ("true", "false"):
        return float(text == "true"), Kind.NUMBER
    bare, unit = without_unit(text)
    other = "." if marks.decimal == "," else ","
    value = _number(bare, marks.decimal, marks.sure)
    if value is None and marks.mixed and _number(bare, marks.decimal, True) is None:
        value = _number(bare, other, False)
    if value is not None:
        return value, Kind.UNIT + UNITS.index(unit) if unit else Kind.NUMBER
    if _number(bare, other, True) is not None or _number(bare, marks.decimal, True) is not None:
        return np.nan, Kind.DOUBTFUL
    return np.nan, Kind.TOTAL if _TOTAL.fullmatch(text) else Kind.WORD


def _patterns(decimal: str, other: str) -> tuple[re.Pattern[str], ...]:
    point = re.escape(decimal)
    whole = r"[-+]?[1-9][0-9]{0,2}"
    return (
        re.compile(rf"[-+]?(?:[0-9]+(?:{point}[0-9]*)?|{point}[0-9]+)(?:e[-+]?[0-9]+)?"),
        re.compile(rf"{whole}(?:[{_GROUPS}{other}][0-9]{{3}})+(?:{point}[0-9]*)?"),
        re.compile(rf"{whole}[{other}][0-9]{{3}}"),
    )


_PATTERNS = {".": _patterns(".", ","), ",": _patterns(",", ".")}
_PLAIN = {".": str.maketrans("", "", _GROUPS + ","), ",": str.maketrans(",", ".", _GROUPS + ".")}


def _number(text: str, decimal: str, sure: bool) -> float | None:
    plain, grouped, either_way = _PATTERNS[decimal]
    if plain.fullmatch(text) or (grouped.fullmatch(text) and (sure or not either_way.fullmatch(text))):
        return float(text.translate(_PLAIN[decimal]))
    return None


def read_plain(cells: list[str], marks: Marks) -> np.ndarray | None:
    """The quick way, for cells that are all plain numbers. None if they are not."""
    joined = "".join(cells)
    if "_" in joined or (marks.decimal == "," and "." in joined):  # Python reads 1_000 as a number
        return None
    if marks.decimal == ",":
        cells = [cell.replace(",", ".") for cell in cells]
    try:
        values = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def read_any(cells: list[str], marks: Marks) -> tuple[np.ndarray, np.ndarray]:
    """(values, kinds). Each distinct cell is read once."""
    place = {cell: i for i, cell in enumerate(dict.fromkeys(cells))}
    read = np.array([read_cell(cell, marks) for cell in place]).reshape(-1, 2)
    which = np.fromiter(map(place.__getitem__, cells), np.intp, len(cells))
    return read[which, 0], read[which, 1].astype(np.uint8)
