"""A result's model as rows for people: estimates, tests, 95% intervals, and ratios."""

import math
from typing import Any, NamedTuple

import numpy as np

from agent.formats import results
from agent.formats.model import student_freedom
from agent.formats.results import Estimate, ratio_name, ratio_of
from agent.losses.likelihood import Likelihood
from agent.privacy.disclosure import RULES_OFF
from agent.problem.plugins import loss_class
from agent.problem.remarks import listing
from launch.problem.labels import positive_name

SMALLEST_P = 1e-16  # that is shown
NEAR_ONE = 0.01  # nearer than this, four digits of a ratio would say little of its effect
VERY_NEAR_ONE = 1e-9  # and nearer than this, nobody could count its digits


class Row(NamedTuple):
    estimate: Estimate
    x: float | None  # in the units that were fitted, which make sizes comparable; None for the intercept


def rows_of(result: dict[str, Any], most: int, in_order_up_to: int) -> list[Row]:
    """The intercept, then the features: in their own order if they are few, else the largest."""
    found = results.estimates(result)
    if result.get("classes"):
        return _rows_of_classes(result, found, most, in_order_up_to)
    count = len(result["features"])
    x = np.array(result["x"][:count])
    first = len(found) - count
    order = range(count) if count <= in_order_up_to else np.argsort(-np.abs(x), kind="stable")[:most].tolist()
    return [*(Row(own, None) for own in found[:first]), *(Row(found[first + i], float(x[i])) for i in order)]


def _rows_of_classes(result: dict[str, Any], found: list[Estimate], most: int, in_order_up_to: int) -> list[Row]:
    classes, features = np.shape(result["coefficients"])
    by_class = np.reshape(result["x"][: classes * features], (features, classes)).T.tolist()
    sizes = [size for own in by_class for size in [None] * result["has_intercept"] + own]
    rows = list(map(Row, found, sizes))
    if classes * features <= in_order_up_to:
        return rows
    intercepts = [row for row in rows if row.x is None]
    effects = sorted((row for row in rows if row.x is not None), key=lambda row: -abs(row.x or 0.0))
    return intercepts[:most] + effects[:most]


def ratio_text(coefficient: float) -> str:
    """exp of it, with at least two digits of its distance from 1."""
    ratio = ratio_of(coefficient)
    if coefficient == 0 or not abs(coefficient) < NEAR_ONE:
        return f"{ratio:.4g}"
    distance = math.expm1(coefficient)
    if abs(distance) < VERY_NEAR_ONE:
        return f"1{distance:+.1e}"
    decimals = 1 - math.floor(math.log10(abs(distance)))
    return f"{ratio:.{decimals}f}"


def as_cells(result: dict[str, Any], rows: list[Row]) -> list[list[str]]:
    """With a heading."""
    ratio = ratio_name(result)
    errors = result["standard_errors"] is not None
    heading = ["feature", "coefficient", *(["standard error", "p-value", "95% interval"] if errors else [])]
    heading += [ratio, *(["ratio's 95% interval"] if errors else [])] if ratio else []
    lines = [heading]
    for (name, value, error, p_value, lower, upper), _ in rows:
        line = [name, f"{value + 0.0:.6g}"]
        if p_value is not None:
            chance = f"{p_value:.3g}" if p_value >= SMALLEST_P else f"<{SMALLEST_P:g}"
            line += [f"{error:.4g}", chance, f"{lower:.4g} to {upper:.4g}"]
        if ratio:
            line.append(ratio_text(value))
        if ratio and lower is not None and upper is not None:
            line.append(f"{ratio_text(lower)} to {ratio_text(upper)}")
        lines.append(line)
    return lines


def left_out(result: dict[str, Any], rows: list[Row]) -> list[str]:
    """A line on the coefficients that these rows lack, if there are any."""
    more = np.size(result["coefficients"]) - sum(row.x is not None for row in rows)
    return [f"those are the largest; coefficients.csv has {more:,} more"] if more else []


def title(result: dict[str, Any]) -> str:
    """The kind of model, and its outcome."""
    loss = loss_class(result["loss"])
    kind = loss.title if issubclass(loss, Likelihood) else "Model"
    target = result.get("target")
    if not target:
        return kind
    outcome = (
        f"{target} = {labels['positive']}" if (labels := result.get("labels")) and labels["positive"] != "1" else target
    )
    return f'{kind} of the time to "{outcome}"' if loss.is_survival else f'{kind} of "{outcome}"'


def figures(result: dict[str, Any]) -> list[tuple[str, str]]:
    """Of the fit as a whole."""
    names = {"rows": "rows", "dropped_rows": "dropped for a gap", "event_count": "events", "clusters": "clusters"}
    if not (loss_class(result["loss"]).is_survival or result.get("classes")):
        names["degrees_of_freedom"] = "residual degrees of freedom"
    counts = [(name, f"{result[key]:,.10g}") for key, name in names.items() if result.get(key)]
    names = {"deviance": "deviance", "null_deviance": "null deviance", "aic": "AIC"}
    if result.get("dispersion") != 1:
        names["dispersion"] = "dispersion"
    return counts + [(name, f"{result[key]:.6g}") for key, name in names.items() if result.get(key) is not None]


def warnings_of(result: dict[str, Any]) -> list[str]:
    return [f"warning: {text}" for text in result.get("warnings", ())]


def about(result: dict[str, Any]) -> list[str]:
    """What a reader needs beside the numbers."""
    said = []
    if path := result.get("path"):
        how = f"has the least held-out loss over {result['folds']} folds" if result["folds"] else "is the last"
        said.append(f"this fit's l1, {result['l1']:.4g}, {how}, of the {len(path['l1']):,} values in path.csv")
        if result["folds"] and len(path["l1"]) > 1 and result["l1"] == path["l1"][-1]:
            said.append("that is the end of the path, so a smaller l1 may do better")
    count = np.size(result["coefficients"])
    if zeros := count - np.count_nonzero(result["coefficients"]):
        what = "coefficients are" if result.get("classes") else "features have a coefficient of"
        said.append(f"{zeros:,} of {count:,} {what} 0")
    if result.get("own_sums_show"):
        said.append("every sum was masked, but this model may show a site's own sums")
    elif result.get("private"):
        said.append("every sum was masked, so the sites learnt only totals")
    said += [note for note in result.get("notes", ()) if note == RULES_OFF]
    if result.get("dropped_rows") and result.get("dropped_rows_are_own"):
        said.append("only this site's dropped rows are counted, and no other site is told of them")
    if result.get("formula"):
        said.append(f"the formula is {result['formula']}")
    elif result.get("target"):
        said.append(f'the target is "{result["target"]}"')
    if labels := result.get("labels"):
        said.append(f'{positive_name(result["loss"])} is "{labels["positive"]}"')
    if classes := result.get("classes"):
        has_reference = len(results.fitted_classes(result)) < len(classes)
        against = f'; each is set against "{classes[0]}"' if has_reference else ""
        said.append(f"the classes are {listing(classes)}{against}")
    if references := [f"{name}={levels[0]}" for name, levels in result["levels"].items() if len(levels) > 1]:
        said.append(f"the levels are set against {', '.join(references[:20])}")
    said += [f'the {role} is "{result[role]}"' for role in ("time", "offset") if result.get(role)]
    if loss_class(result["loss"]).is_survival:
        said.append("each site has a baseline hazard of its own")
    elif result["loss"] and not (result["has_intercept"] or result.get("formula")):
        said.append("there is no intercept; --intercept fits one")
    if result["loss"] and (why := result["why_no_standard_errors"]):
        said.append(f"no standard errors: {why}")
    elif result["loss"]:
        said.append(_of_errors(result))
    return said


def _of_errors(result: dict[str, Any]) -> str:
    kinds = {
        "quasi": "scaled by Pearson's dispersion",
        "robust": "robust (HC0)",
        "cluster": f'clustered by "{result.get("cluster") or "cluster"}"',
    }
    by = "Student's t" if student_freedom(result) else "the normal distribution"
    kind = kinds.get(result.get("errors") or "model", "the model's own")
    return f"the standard errors are {kind}, and the tests are Wald's, by {by}"


def as_text(result: dict[str, Any], most: int = 12, in_order_up_to: int = 25) -> list[str]:
    rows = rows_of(result, most, in_order_up_to)
    cells = [[line[0][:40], *line[1:]] for line in as_cells(result, rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]) for line in cells]
    lines += left_out(result, rows)
    facts = [f"{value} {name}" if name in _COUNTED else f"{name} {value}" for name, value in figures(result)]
    return [*lines, *warnings_of(result), *([", ".join(facts)] if facts else []), *about(result)]


_COUNTED = ("rows", "dropped for a gap", "events", "clusters", "residual degrees of freedom")
