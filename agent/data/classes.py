"""A model's labels: each class under "positive" or "negative", or else under its place among many, from "0"."""

import numpy as np

from agent.arrays import Vector

_SIGNS = {"positive": 1.0, "negative": -1.0}


def y_of_class(key: str) -> float:
    return _SIGNS[key] if key in _SIGNS else float(key)


def many_classes(labels: dict[str, str] | None) -> list[str]:
    """In order; none unless the loss has many."""
    return [] if not labels or "positive" in labels else list(labels.values())


def rows_by_class(y: Vector, labels: dict[str, str] | None) -> list[tuple[str, np.ndarray]]:
    """Each label, and whether each row holds that class. A proportion holds both of two."""
    return [(label, y != -_SIGNS[key] if key in _SIGNS else y == float(key)) for key, label in (labels or {}).items()]
