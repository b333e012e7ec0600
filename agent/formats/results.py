"""An outcome as JSON, and its model as CSV."""

import csv
import io
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agent.data import far_cells
from agent.data.model import Model
from agent.errors import Cause
from agent.files import opened_for_owner
from agent.formats import likelihood
from agent.formats.model import describe_model, interval_reach, p_values_of
from agent.formats.path_result import UNFINISHED, describe_path, path_rows
from agent.formats.reasons import named_reason
from agent.formats.versions import VERSION
from agent.losses.likelihood import Likelihood
from agent.methods import proves
from agent.privacy.disclosure import OWN_SUMS_SHOW, RULES_OFF
from agent.problem.plugins import loss_class
from agent.problem.recipe import INTERCEPT, NAMED, name_in_class
from agent.problem.spec import Spec
from agent.protocol.messages import Outcome
from agent.token.token import Times


def finite(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None


def proven(bound: float | None, spec: Spec) -> dict[str, float | None]:
    """The bound under the name of what it bounds."""
    return {"certified_error": None, "certified_gap": None, proves(spec): finite(bound)}


def describe(outcome: Outcome, spec: Spec, model: Model) -> dict[str, Any]:
    """How the run ended."""
    if model.recipe.far and outcome.cause in (Cause.NO_MINIMUM, Cause.NOT_UNIQUE):
        outcome = outcome._replace(cause=Cause.PRECISION, reason=far_cells.why_undecided(model.recipe.far))
    return {
        "format": VERSION,
        "status": outcome.status,
        "cause": str(outcome.cause),
        "reason": named_reason(outcome, model, spec.problem),
        **proven(outcome.certified, spec),
        "absolute": outcome.absolute,
        "violation": finite(outcome.violation),
        "hops": outcome.hops,
        "seconds": outcome.seconds,
        "time_spent": time_spent(outcome.times, outcome.seconds),
        "agents": spec.member_count - len(outcome.removed),
        "left_out": list(outcome.removed),
        "revision": spec.revision.number,
        "labels": None if spec.problem.classes else model.labels,
        **({"classes": spec.problem.classes} if spec.problem.classes else {}),
    }


def time_spent(times: Times, seconds: float) -> dict[str, float]:
    computing, waiting, recovering = times
    travelling = max(0.0, seconds - sum(times))
    return {"computing": computing, "travelling": travelling, "waiting": waiting, "recovering": recovering}


def describe_fit(outcome: Outcome, spec: Spec, model: Model, rows: int, rows_left_out: bool) -> dict[str, Any]:
    """The model, alike under a launcher and at a site."""
    recipe = model.recipe
    notes = model.caveats() + (model.caveats_of_leaving_out(spec.problem) if rows_left_out else [])
    fit = describe_model(outcome, spec, model.scaling)
    warnings = recipe.doubts + [remark.text for remark in model.cautions if remark.warns]
    warnings += likelihood.doubts(fit, outcome) if fit["errors"] else []
    warnings += [OWN_SUMS_SHOW] if recipe.own_sums_show else []
    warnings += [UNFINISHED] if spec.problem.path and not len(outcome.path) else []
    return {
        "notes": notes + ([RULES_OFF] if spec.private and spec.min_count == 0 else []),
        "private": spec.private,
        "own_sums_show": recipe.own_sums_show,
        "warnings": warnings,
        "features": [] if spec.problem.intercept_alone else recipe.features,
        **{name: getattr(recipe, name) for name in ("levels", "units", "missing")},
        **{role: getattr(recipe, role) or None for role in NAMED},
        "rows": rows or None,
        "dropped_rows": recipe.dropped_rows,
        **fit,
        **describe_path(outcome, spec.problem, model.scaling, proves(spec)),
    }


class Estimate(NamedTuple):
    """A row of coefficients.csv, before its ratios."""

    feature: str
    coefficient: float
    standard_error: float | None = None
    p_value: float | None = None
    lower: float | None = None  # of the 95% interval
    upper: float | None = None


BY_CLASS = ("intercept", "coefficients", "intercept_standard_error", "standard_errors")


def fitted_classes(table: dict[str, Any]) -> list[str]:
    """Those of a result that have coefficients: all but a reference."""
    return table["classes"][-len(table["coefficients"]) :]


def _line(by_class: list[Any] | None, k: int) -> Any:
    return None if by_class is None else by_class[k]


def estimates(table: dict[str, Any]) -> list[Estimate]:
    """Of a result: the intercept if it has one, and then the features. With many classes, those of each in turn."""
    if table.get("classes"):
        return [
            estimate._replace(feature=name_in_class(label, estimate.feature))
            for k, label in enumerate(fitted_classes(table))
            for estimate in estimates(table | {"classes": None} | {name: _line(table[name], k) for name in BY_CLASS})
        ]
    first = slice(0 if table["has_intercept"] else 1, None)
    names = [INTERCEPT, *table["features"]][first]
    values = [table["intercept"], *table["coefficients"]][first]
    if table["standard_errors"] is None:
        return list(map(Estimate, names, values))
    errors = [table["intercept_standard_error"], *table["standard_errors"]][first]
    reach = interval_reach(table)
    p_values = p_values_of(table, np.array(values), np.array(errors))
    return [
        Estimate(name, value, error, p_value, value - reach * error, value + reach * error)
        for name, value, error, p_value in zip(names, values, errors, p_values, strict=True)
    ]


def ratio_name(table: dict[str, Any]) -> str:
    """What exp of a result's coefficient is called; empty if it means nothing."""
    loss = loss_class(table["loss"])
    return loss.ratio if issubclass(loss, Likelihood) else ""


def _coefficient_rows(table: dict[str, Any]) -> Iterator[Sequence[Any]]:
    """Of coefficients.csv, with its header."""
    has_ratios = bool(ratio_name(table))
    yield [*Estimate._fields, "ratio", "ratio_lower", "ratio_upper"]
    for estimate in estimates(table):
        logarithms = (estimate.coefficient, estimate.lower, estimate.upper)
        yield [*estimate, *(ratio_of(value) if has_ratios and value is not None else None for value in logarithms)]


def ratio_of(coefficient: float) -> float:
    try:
        return math.exp(coefficient)
    except OverflowError:
        return math.inf


def write_result(folder: Path, table: dict[str, Any]) -> None:
    """coefficients.csv, any path.csv, and last result.json, which others wait for."""
    if table["status"] == "stopped" and not np.any(table["x"]):  # it never moved, and zeros would pass for a fit
        (folder / "coefficients.csv").unlink(missing_ok=True)
    else:
        write_whole(folder / "coefficients.csv", csv_text(_coefficient_rows(table)), for_owner=True)
    if table.get("path"):
        write_whole(folder / "path.csv", csv_text(path_rows(table)), for_owner=True)
    write_json(folder / "result.json", table)


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """A spreadsheet would run text that starts like a formula, so such text gets an apostrophe first."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerows([_inert(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return out.getvalue()


def _inert(text: str) -> str:
    text = text.replace("\r", "\n")  # the writer quotes only the line break that it uses itself
    return "'" + text if re.match(r"\s*[-=+@]|[\t\n]", text) else text


def write_json(path: Path, table: dict[str, Any], allows_infinity: bool = False) -> None:
    write_whole(path, json.dumps(table, indent=1, allow_nan=allows_infinity) + "\n", for_owner=True)


def write_whole(path: Path, text: str, for_owner: bool = False) -> None:
    """Readers see the old file or the new one, never a part."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with opened_for_owner(draft) if for_owner else open(draft, "wb") as file:
            file.write(text.encode(errors="replace"))
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
