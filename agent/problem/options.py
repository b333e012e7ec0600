"""How a setting is declared and checked. The command line, the files and the Python API all follow from that."""

import math
import numbers
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import MISSING, field, fields
from enum import Enum, auto
from typing import Any, NamedTuple

from agent.arrays import LARGEST
from agent.errors import InputError

MOST_IN_GRID = 1000


class Tag(Enum):
    """What a setting is, for code that treats all of a kind alike. It asks `names_with` for them."""

    WORLD = auto()  # it changes when things happen, and so no iterate of a method with a barrier
    EACH_MESSAGE = auto()  # of the world: it makes one message on a link fare unlike another
    SLOWS = auto()  # of the world: hops are then slow enough to trace every one
    TRIAL = auto()  # a study gives it to each trial, and its plan has no use for it
    RUN_ONLY = auto()  # it has no effect on a simulated trial
    PLUGIN = auto()  # it may name a user's class
    SITE_RULE = auto()  # a site keeps it from model to model
    ADDS_UP = auto()  # a site's own values join those that `deploy` gave
    APPLIED = auto()  # to Python's tables before a run stores them, so that it is not applied again
    FILE_FORM = auto()  # it says how a file is written


class Option(NamedTuple):
    group: str  # its heading in --help
    kind: str  # a key of `_CHECKS`; counts and numbers are never negative
    about: str
    value: str = ""  # what --help calls its value
    choices: Collection[str] = ()
    positive: bool = False
    most: float = 1e15
    # Whether a run keeps it: `resume` refuses an edit, and agents that differ in it refuse each other.
    fixed: bool = True
    commands: tuple[str, ...] | None = None  # that take it besides a run; by default, the `COMMANDS` of its class
    default: Any = None
    tags: tuple[Tag, ...] = ()
    # The rest are for figures.
    unit: str = ""  # as it follows a value
    label: str = ""  # in place of its name
    axis: str = ""  # in place of that, along an axis
    halves: tuple[str, ...] = ()  # the names of a pair's two numbers


def option(default: Any, group: str, kind: str, about: str, value: str = "", **more: Any) -> Any:
    """A dataclass field. An empty default, or 0 where that is not allowed, means that it is not set."""
    metadata = {"option": Option(group, kind, about, value, default=default, **more)}
    if default == []:
        return field(default_factory=list, metadata=metadata)
    return field(default=default, metadata=metadata)


def options_of(kind: type) -> dict[str, Option]:
    return {item.name: item.metadata["option"] for item in fields(kind) if item.metadata}


def names_with(tag: Tag, options: Mapping[str, Option]) -> tuple[str, ...]:
    return tuple(name for name, declared in options.items() if tag in declared.tags)


def defaults_of(kind: type) -> dict[str, Any]:
    return {
        item.name: item.default_factory() if callable(item.default_factory) else item.default
        for item in fields(kind)
        if not (item.default is item.default_factory is MISSING)
    }


def is_unset(declared: Option, value: Any) -> bool:
    return value is None or value in ("", []) or (declared.positive and not value)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def checked(declared: Option, value: Any, what: str) -> Any:
    """The value in its one form, from text or from Python. `what` names it in a message."""
    if declared.kind == "path" and not isinstance(value, str | os.PathLike):
        raise InputError(f"{what} must be a name or a path, not a {type(value).__name__}")
    if hasattr(value, "keys"):
        raise InputError(f"{what} must be a plain value or list, not a mapping or series")
    return _CHECKS[declared.kind](declared, value, what)


def _flag(declared: Option, value: Any, what: str) -> bool:
    if type(value).__name__ != "bool":  # Python's, or numpy's
        raise InputError(f"{what} must be true or false, not {value!r}")
    return bool(value)


def _text(declared: Option, value: Any, what: str) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{what} must be text, not {value!r:.80}")
    text = {".": "point", ",": "comma"}.get(str(value), str(value)) if "comma" in declared.choices else str(value)
    if not text or (declared.choices and text not in declared.choices):
        raise InputError(f'{what} cannot be "{text}"; use {", ".join(declared.choices) or "a value, or omit it"}')
    return text


def _label(declared: Option, value: Any, what: str) -> str:
    return _text(declared, str(value) if isinstance(value, numbers.Real) else value, what)


def _names(declared: Option, value: Any, what: str) -> list[str]:
    return [str(item).strip() for item in _items(value)]


def _texts(declared: Option, value: Any, what: str) -> list[str]:
    return [_text(declared, item, what) for item in ([value] if isinstance(value, str) else _items(value))]


def _bounds(declared: Option, value: Any, what: str) -> list[float]:
    bounds = [_to_number(item) for item in _items(value)]
    if not bounds or any(math.isnan(bound) or LARGEST < abs(bound) < math.inf for bound in bounds):
        raise InputError(f"{what} must be a number up to {LARGEST:g}, or one for each feature, not {value!r:.80}")
    return bounds


def _pair(declared: Option, value: Any, what: str) -> str:
    """Two numbers, kept as the text A:B."""
    numbers = [_to_number(item) for item in (value.split(":") if isinstance(value, str) else _items(value))]
    if len(numbers) != 2 or not all(0 <= number <= declared.most for number in numbers):
        raise InputError(
            f"{what} must be {declared.value}, two numbers from 0 to {declared.most:,.10g}; got {value!s:.80}"
        )
    return ":".join(f"{number:.15g}" for number in numbers)


def numbers_in(pair: str) -> tuple[float, float]:
    first, second = map(float, pair.split(":"))
    return first, second


def _weights(declared: Option, value: Any, what: str) -> float | list[float]:
    """One number, or one for each feature."""
    plain = not isinstance(value, str | Iterable) or getattr(value, "ndim", 1) == 0
    weights = [_number(declared, item, what) for item in ([value] if plain else _items(value) or [None])]
    return weights[0] if len(weights) == 1 else weights


def _grid(declared: Option, value: Any, what: str) -> int | list[float]:
    """How many values there are to be; or the values, from the largest down."""
    is_digits = isinstance(value, str) and value.strip().isdecimal()
    if is_digits or isinstance(value, numbers.Integral):
        if not 2 <= _to_number(value) <= MOST_IN_GRID:
            wanted = f"a count from 2 to {MOST_IN_GRID:,}, or a list of values such as 1.0,0.1"
            raise InputError(f"{what} must be {wanted}; got {value!s:.80}")
        return int(value)
    given = _weights(declared._replace(positive=True), value, what)
    values = sorted(set(given if isinstance(given, list) else [given]), reverse=True)
    if len(values) > MOST_IN_GRID:
        raise InputError(f"{what} has {len(values):,} values, and the limit is {MOST_IN_GRID:,}")
    return values


def _number(declared: Option, value: Any, what: str) -> float:
    number = _to_number(value)
    whole = declared.kind == "count"
    if not (number > 0 if declared.positive else number >= 0) or (whole and number % 1 > 0):
        least = "above 0" if declared.positive else "of 0 or more"
        raise InputError(f"{what} must be a {'whole ' if whole else ''}number {least}; got {value!s:.80}")
    if number > declared.most:
        raise InputError(f"{what} is {value!s:.80}, and the limit is {declared.most:,.10g}; choose a smaller value")
    return int(number) if whole else number


def _items(value: Any) -> list[Any]:
    if isinstance(value, str):
        return value.split(",")
    return list(value) if isinstance(value, Iterable) else [value]


def _to_number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


_CHECKS = {
    "flag": _flag,
    "text": _text,
    "path": _text,  # in a file, it counts from that file's folder
    "label": _label,  # text, or in Python a number
    "names": _names,
    "texts": _texts,  # its option is repeated
    "bounds": _bounds,
    "pair": _pair,
    "weights": _weights,
    "grid": _grid,
    "count": _number,
    "number": _number,
}
