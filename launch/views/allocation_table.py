"""A result's prices and decisions, as rows for people."""

from typing import Any

import numpy as np

MOST_NUMBERS = 8  # on a line


def numbers(values: Any) -> str:
    flat = np.ravel(values)
    more = f", and {len(flat) - MOST_NUMBERS:,} more" if len(flat) > MOST_NUMBERS else ""
    return ", ".join(f"{value + 0.0:.7g}" for value in flat[:MOST_NUMBERS]) + more


def decision_cells(result: dict[str, Any], names: dict[int, str]) -> list[list[str]]:
    """A row for each agent whose decision the result has."""
    decisions = enumerate(result["decisions"] or ())
    return [[names.get(i) or str(i), numbers(u)] for i, u in decisions if u is not None]


def figures(result: dict[str, Any]) -> list[tuple[str, str]]:
    prices = ("price" if len(result["prices"]) == 1 else "prices", numbers(result["prices"]))
    return [prices] if result["cost"] is None else [("cost", f"{result['cost']:.7g}"), prices]


def as_text(result: dict[str, Any], names: dict[int, str], most: int = 12) -> list[str]:
    cells = decision_cells(result, names)
    shown = [["agent", "decision"], *([name[:40], u] for name, u in cells[:most])]
    width = max(len(name) for name, _ in shown)
    lines = [f"{name:<{width}}  {u}" for name, u in shown]
    lines += [f"result.json has {len(cells) - most:,} more"] if len(cells) > most else []
    return [*lines, *(f"{name} {value}" for name, value in figures(result))]
