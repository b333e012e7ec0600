"""An outcome as JSON, and its model as CSV."""

import csv
import io
import json
import math
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from agent.formats.model import INTERCEPT, describe_model
from agent.formats.reasons import named_reason
from agent.methods import proves
from agent.problem.disclosure import RULES_OFF
from agent.problem.model import Model
from agent.problem.recipe import ROLES
from agent.problem.spec import Spec
from agent.protocol.messages import Outcome

FORMAT = 5


def finite(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None


def proven(bound: float | None, spec: Spec) -> dict[str, float | None]:
    """The bound under the name of what it bounds."""
    return {"certified_error": None, "certified_gap": None, proves(spec): finite(bound)}


def describe(outcome: Outcome, spec: Spec, model: Model) -> dict[str, Any]:
    """How the run ended."""
    return {
        "format": FORMAT,
        "status": outcome.status,
        "cause": str(outcome.cause),
        "reason": named_reason(outcome, model),
        **proven(outcome.certified, spec),
        "absolute": outcome.absolute,
        "violation": finite(outcome.violation),
        "hops": outcome.hops,
        "seconds": outcome.seconds,
        "time_spent": _time_spent(outcome),
        "agents": spec.agents - len(outcome.removed),
        "left_out": list(outcome.removed),
        "labels": model.labels,
    }


def _time_spent(outcome: Outcome) -> dict[str, float]:
    computing, waiting, recovering = outcome.times
    travelling = max(0.0, outcome.seconds - sum(outcome.times))
    return {"computing": computing, "travelling": travelling, "waiting": waiting, "recovering": recovering}


def describe_fit(outcome: Outcome, spec: Spec, model: Model, rows: int, rows_left_out: bool) -> dict[str, Any]:
    """The model, alike under a launcher and at a site."""
    recipe = model.recipe
    notes = model.caveats() + (model.caveats_of_leaving_out(spec.problem) if rows_left_out else [])
    return {
        "notes": notes + ([RULES_OFF] if spec.private and spec.min_count == 0 else []),
        "private": spec.private,
        "warnings": [remark.text for remark in model.cautions if remark.warns],
        **{name: getattr(recipe, name) for name in ("features", "levels", "units", "missing")},
        **{role: getattr(recipe, role) or None for role in ROLES},
        "rows": rows or None,
        **describe_model(outcome, spec, model.scaling),
    }


def write_result(folder: Path, table: dict[str, Any]) -> None:
    """coefficients.csv, and last result.json, which others wait for."""
    errors = table["standard_errors"] or [None] * len(table["features"])
    first = [(INTERCEPT, table["intercept"], table["intercept_standard_error"])] if table["has_intercept"] else []
    rows = [*first, *zip(table["features"], table["coefficients"], errors, strict=True)]
    write_whole(folder / "coefficients.csv", csv_text([("feature", "coefficient", "standard_error"), *rows]))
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


def write_json(path: Path, table: dict[str, Any]) -> None:
    write_whole(path, json.dumps(table, indent=1, allow_nan=False) + "\n")


def write_whole(path: Path, text: str) -> None:
    """Readers see the old file or the new one, never a part."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_text(text, encoding="utf-8", errors="replace")
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
