"""The versions of the formats. The run folder, the saved state and the wire share one number.

To change a format: add a row to `RELEASES`, write the step to it in `old/`, and store a folder to test it on.
"""

import importlib
from pathlib import Path
from typing import Any, Literal

from agent.errors import InputError

RELEASES = {1: "0.1", 2: "0.2", 3: "0.3", 4: "0.4", 5: "0.5", 6: "0.6"}  # the first that wrote each version
VERSION = max(RELEASES)

# What a step can upgrade: the body of a saved state, config.toml, and problem.json. The step from version n is the
# module old/version<n>.py. It has a function of that name for each of them that the next version changed.
Part = Literal["state", "config", "problem"]


def upgraded(part: Part, content: Any, version: int, *context: Any) -> Any:
    """From that version to the present one."""
    for older in range(version, VERSION):
        step = getattr(importlib.import_module(f"agent.formats.old.version{older}"), part, None)
        if step:
            content = step(content, *context)
    return content


def take_version(table: dict[str, Any], path: Path) -> int:
    """Take it out of a file's table. A file that has none may be of the first."""
    version = table.pop("format", min(RELEASES))
    if type(version) is not int or version not in RELEASES:
        raise InputError(
            f"{path} has format {version!r}, and this release reads up to format {VERSION}; upgrade stochalm"
        )
    return version
