"""Reading a run folder of format 2 or 3, whose problem.json lacks the settings that came later, and the cautions.

It has no units either. The recipe leaves them unknown, and `predict` then reads a table as those releases did.
"""

from typing import Any

from launch.settings import Settings, fixed_settings


def upgrade(table: dict[str, Any]) -> dict[str, Any]:
    """The run began without those settings, so an edit that adds one to run.toml is noticed."""
    later = {name: value for name, value in fixed_settings(Settings()).items() if name not in table["settings"]}
    if {"loss", "standardize"} & set(later):
        raise KeyError("settings")
    return table | {"settings": later | table["settings"], "cautions": {"notes": [], "warnings": []}}
