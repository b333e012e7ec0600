"""What the report draws of a path."""

from typing import Any

import numpy as np

MOST_LINES = 60


def path_content(result: dict[str, Any]) -> dict[str, Any] | None:
    """The lines are those of the features that leave zero first."""
    if not (path := result.get("path")):
        return None
    coefficients = np.array(path["coefficients"])
    moved = np.flatnonzero(coefficients.any(axis=0))
    entry = (coefficients[:, moved] != 0).argmax(axis=0)
    drawn = moved[np.argsort(entry, kind="stable")][:MOST_LINES]
    return {
        "l1": path["l1"],
        "chosen": result["l1"],
        "held_out": path["held_out_loss"],
        "lines": [(result["features"][k], coefficients[:, k].tolist()) for k in drawn],
        "undrawn": len(moved) - len(drawn),
    }
