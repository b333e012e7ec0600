"""A method's or a walk's own parameters. They are written after its name, as in "mine:Noisy(sigma=0.5)", and so they go
wherever the name does. They are parsed, and never run.
"""

import functools
import math
import re
from collections.abc import Mapping
from typing import Any

from agent.errors import InputError

Values = dict[str, float]

SETTINGS = ("step", "beta")  # the two parameters that are options too. An object gets them from its spec
DECLARATIONS = ("extra", "usual")  # class attributes that are numbers, and no parameters
_CALL = re.compile(r"([^()]*)\(([^()]*)\)\s*")
_WHOLE = re.compile(r"[-+]?[0-9]{1,18}")
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^()]*\))")


def split_list(text: str) -> list[str]:
    """Names, or labels, with commas between them."""
    return [name.strip() for name in _COMMA_OUTSIDE_BRACKETS.split(text)]


def parsed(name: str) -> tuple[str, Values]:
    """The bare name, and the parameters."""
    if "(" not in name and ")" not in name:
        return name, {}
    call = _CALL.fullmatch(name)
    if not call:
        raise InputError(f'cannot read "{name:.80}"; write NAME(PARAMETER=NUMBER,...)')
    values: Values = {}
    for item in filter(str.strip, call[2].split(",")):
        title, equals, text = (part.strip() for part in item.partition("="))
        if not (equals and title.isidentifier()):
            raise InputError(f'"{name:.80}" has "{item.strip():.40}"; write each parameter as PARAMETER=NUMBER')
        if title in values:
            raise InputError(f'"{name:.80}" sets {title} twice')
        values[title] = number(text, f'{title} in "{name:.80}"')
    return call[1].strip(), values


def number(given: Any, what: str) -> float:
    """A whole number stays an int, since it may be a count."""
    text = str(given).strip()
    try:
        value = int(text) if _WHOLE.fullmatch(text) else float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f'{what} must be a number, not "{text:.40}"')
    return value


def written(bare: str, values: Mapping[str, float]) -> str:
    """One name for each meaning, so that agents can compare them."""
    listed = ",".join(f"{title}={values[title]!r}" for title in sorted(values))
    return f"{bare}({listed})" if listed else bare


def parameters_of(kind: type) -> list[str]:
    """Its public class attributes that are numbers, but for the `SETTINGS`."""
    names = (name for name in dir(kind) if not name.startswith("_") and name not in (*SETTINGS, *DECLARATIONS))
    return [name for name in names if _is_number(getattr(kind, name, None))]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def check_parameters(kind: type, titles: list[str], who: str, settings: tuple[str, ...] = ()) -> None:
    """`settings` are those that it reads."""
    if not titles:  # looking at every attribute would give each forked agent its own copy of their pages
        return
    known = [*settings, *parameters_of(kind)]
    if unknown := [title for title in titles if title not in known]:
        has = (
            f"it has {', '.join(known)}" if known else "it has none. A parameter is a class attribute that is a number"
        )
        raise InputError(f'{who} has no parameter "{unknown[0]}"; {has}')


@functools.cache
def with_values(kind: Any, values: tuple[tuple[str, float], ...]) -> Any:
    """A subclass. Where the class has a float, so does that."""
    own = {title: float(value) if isinstance(getattr(kind, title), float) else value for title, value in values}
    return type(kind.__name__, (kind,), {"__module__": kind.__module__, **own})
