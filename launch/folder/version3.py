"""Reading a run folder of format 2 or 3, whose problem.json lacks the cautions.

It has no units either. The recipe leaves them unknown, and `predict` then reads a table as those releases did.
"""

from typing import Any

from launch.folder import version4


def upgrade(table: dict[str, Any]) -> dict[str, Any]:
    return version4.upgrade(table) | {"cautions": {"notes": [], "warnings": []}}
