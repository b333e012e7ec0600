"""A result's model as rows for people: estimates, 95% intervals, and odds or rate ratios."""

from typing import Any, NamedTuple

import numpy as np

from agent.formats.model import INTERCEPT
from agent.problem.disclosure import RULES_OFF

RATIOS = {"logistic": "odds ratio", "poisson": "rate ratio"}


class Estimate(NamedTuple):
    name: str
    value: float
    x: float | None  # in the units that were fitted, which make sizes comparable; None for the intercept
    error: float | None
    low: float | None
    high: float | None


def estimates(result: dict[str, Any], most: int, in_order_up_to: int) -> list[Estimate]:
    """The intercept, then the features: in their own order if they are few, else the largest."""
    names, errors = result["features"], result["standard_errors"]
    x, reach = np.array(result["x"][: len(names)]), _quantile(result) if errors else 0.0
    order = range(len(names)) if len(names) <= in_order_up_to else np.argsort(-np.abs(x), kind="stable")[:most].tolist()
    found: list[Any] = (
        [(INTERCEPT, result["intercept"], None, result["intercept_standard_error"])] if result["has_intercept"] else []
    )
    found += [(names[i], result["coefficients"][i], float(x[i]), errors[i] if errors else None) for i in order]
    return [
        Estimate(
            name,
            value,
            size,
            error,
            *((None, None) if error is None else (value - reach * error, value + reach * error)),
        )
        for name, value, size, error in found
    ]


def _quantile(result: dict[str, Any]) -> float:
    """Student's where the noise is estimated, and else the normal's."""
    from scipy.special import ndtri, stdtrit

    return float(stdtrit(result["degrees_of_freedom"], 0.975) if result["loss"] == "squared" else ndtri(0.975))


def as_cells(result: dict[str, Any], rows: list[Estimate]) -> list[list[str]]:
    """With a heading."""
    ratio, errors = RATIOS.get(result["loss"]), bool(result["standard_errors"])
    heading = ["feature", "coefficient", *(["standard error", "95% interval"] if errors else [])]
    heading += [ratio, *(["95% interval"] if errors else [])] if ratio else []
    lines = [heading]
    for row in rows:
        line = [row.name, f"{row.value + 0.0:.6g}"]
        if errors:
            line += [f"{row.error:.4g}", f"{row.low:.4g} to {row.high:.4g}"]
        if ratio:
            with np.errstate(over="ignore"):
                value, low, high = np.exp([row.value, row.low or 0.0, row.high or 0.0])
            line += [f"{value:.4g}", *([f"{low:.4g} to {high:.4g}"] if errors else [])]
        lines.append(line)
    return lines


def about(result: dict[str, Any]) -> list[str]:
    """What a reader needs beside the numbers."""
    facts = [f"{result['rows']:,} rows"] if result["rows"] else []
    facts += [f"deviance {result['deviance']:.6g}"] if result["deviance"] is not None else []
    if zeros := len(result["features"]) - np.count_nonzero(result["coefficients"]):
        facts.append(f"{zeros:,} of {len(result['features']):,} features have a coefficient of 0")
    said = [*(f"warning: {text}" for text in result.get("warnings", ())), *([", ".join(facts)] if facts else [])]
    if result.get("private"):
        said.append("every sum was masked, so the sites learnt only totals")
    said += [note for note in result.get("notes", ()) if note == RULES_OFF]
    if result.get("target"):
        said.append(f'the target is "{result["target"]}"')
    if labels := result.get("labels"):
        said.append(f'the positive class is "{labels["positive"]}"')
    if references := [f"{name}={levels[0]}" for name, levels in result["levels"].items() if len(levels) > 1]:
        said.append(f"the levels are set against {', '.join(references[:20])}")
    if result["offset"]:
        said.append(f'the offset is "{result["offset"]}"')
    if result["loss"] and not result["has_intercept"]:
        said.append("there is no intercept; --intercept fits one")
    if result["loss"] and (why := result["why_no_standard_errors"]):
        said.append(f"no standard errors: {why}")
    return said


def as_text(result: dict[str, Any], most: int = 12, in_order_up_to: int = 25) -> list[str]:
    rows = estimates(result, most, in_order_up_to)
    cells = [[line[0][:40], *line[1:]] for line in as_cells(result, rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]) for line in cells]
    more = len(result["features"]) - sum(row.x is not None for row in rows)
    return [*lines, *([f"those are the largest; coefficients.csv has {more:,} more"] if more else []), *about(result)]
