"""A result that is already in a folder. It may be moved aside, and is never deleted or overwritten."""

import itertools
import json
from pathlib import Path
from typing import Any

RESULT = "result.json"
FILES = ("coefficients.csv", "path.csv", RESULT)


def at_start(folder: Path, remembers_one: bool) -> str:
    """Return what to tell the user, if anything. `remembers_one` is whether the saved state has a result."""
    found = _read(folder)
    if found is None or remembers_one:
        return ""
    if found.get("status") != "stopped":
        return (
            f"{RESULT} is here, but no saved state of its run; this agent keeps it, and takes part again. "
            f"If that gives another result, this one is kept as {_free_prefix(folder)}{RESULT}"
        )
    try:  # the run goes on, so this would pass for its end
        return set_aside(folder)
    except OSError as error:
        return f"cannot move the stopped run's {RESULT} aside: {error.strerror}"


def make_way(folder: Path, table: dict[str, Any]) -> str:
    """Before this result is written. Return what to tell the user, if anything."""
    is_same = _read(folder) == json.loads(json.dumps(table))
    if is_same or not any((folder / name).exists() for name in FILES):
        return ""
    return set_aside(folder)


def set_aside(folder: Path) -> str:
    """Return what to tell the user. Raises OSError."""
    prefix = _free_prefix(folder)
    present = [name for name in FILES if (folder / name).exists()]
    for name in present:
        (folder / name).replace(folder / f"{prefix}{name}")
    return f"the earlier result is kept as {' and '.join(prefix + name for name in present)}"


def _free_prefix(folder: Path) -> str:
    prefixes = itertools.chain(["earlier-"], (f"earlier-{k}-" for k in itertools.count(2)))
    return next(prefix for prefix in prefixes if not any((folder / f"{prefix}{name}").exists() for name in FILES))


def _read(folder: Path) -> dict[str, Any] | None:
    """None if there is none that can be read."""
    try:
        table = json.loads((folder / RESULT).read_bytes())
    except (OSError, ValueError):
        return None
    return table if isinstance(table, dict) else None
