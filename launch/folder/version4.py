"""Reading a run folder of format 4 or before, whose problem.json lacks the settings that came later."""

from typing import Any

from launch.settings import Settings, fixed_settings


def upgrade(table: dict[str, Any]) -> dict[str, Any]:
    """The run began without those settings, so an edit that adds one to run.toml is noticed."""
    later = {name: value for name, value in fixed_settings(Settings()).items() if name not in table["settings"]}
    if {"loss", "standardize"} & set(later):
        raise KeyError("settings")
    return table | {"settings": later | table["settings"]}
