"""A result that is about to be outdated keeps its files, under other names."""

import contextlib
import itertools
import os
from pathlib import Path

FILES = ("result.json", "coefficients.csv")


def set_aside(folder: Path) -> str:
    """As earlier-NAME, or else earlier-2-NAME and so on. Returns the result's new name, or raises OSError."""
    prefixes = itertools.chain(["earlier-"], (f"earlier-{k}-" for k in itertools.count(2)))
    prefix = next(prefix for prefix in prefixes if not any(os.path.lexists(folder / (prefix + name)) for name in FILES))
    for name in FILES:
        with contextlib.suppress(FileNotFoundError):
            (folder / name).rename(folder / (prefix + name))
    return prefix + FILES[0]
