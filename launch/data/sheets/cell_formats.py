"""A workbook's cell as text, with what its number format declares: a unit, or the zeros in front of a code."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

from openpyxl.utils.escape import unescape

from agent.problem.recipe import UNITS

_LOCALE = re.compile(r"\[\$([^\]-]*)[^\]]*\]")  # [$€-407] shows a currency, and [$-409] only names a language
_UNSEEN = re.compile(r"\[[^\]]*\]|[_*].")  # colours, conditions, and padding as wide as a character
_LITERAL = re.compile(r'"[^"]*"|\\.')


class Format(NamedTuple):
    unit: str = ""
    hundredfold: bool = False  # whether 0.34 is shown as 34
    digits: int = 0  # the least, with zeros in front


@lru_cache(maxsize=1000)
def format_of(code: str | None) -> Format:
    """By the code's first section, which is the one for positive numbers."""
    shown = _UNSEEN.sub("", _LOCALE.sub(r"\1", code or "")).partition(";")[0]
    if re.fullmatch(r"0{2,30}", shown):
        return Format(digits=len(shown))
    return Format(next((unit for unit in UNITS if unit in shown), ""), "%" in _LITERAL.sub("", shown))


def cell_text(value: Any, shown_as: Format, decimal: str) -> str:
    """A number keeps all its digits, however few the cell shows."""
    if type(value) not in (int, float):
        return "" if value is None else re.sub(r"\r\n|[\r\n]", " ", unescape(str(value))).strip()
    text = str(Decimal(repr(value)).scaleb(2)) if shown_as.hundredfold else repr(value)
    text = text.removesuffix(".0").replace(".", decimal)
    return text.zfill(shown_as.digits) if text.isdigit() and shown_as.digits else text + shown_as.unit
