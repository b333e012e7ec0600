"""A study's tables and files."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from agent.errors import InputError
from agent.formats.results import csv_text, finite, write_json, write_whole
from launch.studies.compare import Study
from launch.trials.trial import AXES, GRADIENTS, median_costs, median_tracking_error

Table = Iterator[list[Any]]  # with its heading first
WORK = AXES[GRADIENTS:]
COUNTS = ("hop", "messages", "bytes", "payload", *WORK)


def trial_rows(study: Study) -> Table:
    """A trial that failed has one row, with no numbers."""
    early = list(dict.fromkeys(name for cell in study.cells for name in cell.metrics.early_columns))
    late = study.cells[0].metrics.late_columns
    columns = ["hop", "messages", "bytes", "seconds", "relative_error", *early, *_last_columns(study), *WORK, *late]
    yield [*study.cells[0].varied, "method", "trial", *map(study.cells[0].metrics.heading, columns)]
    for cell, curve, traces in study.results():
        names = ["hop", *AXES[1:], "relative_error", *cell.metrics.columns]
        walk = {_last_columns(study)[0]: cell.walk_of(curve)}
        for number, trace in traces.items():
            first = [*cell.varied.values(), curve.name, number]
            if not len(trace.points):
                yield [*first, *map(walk.get, columns)]
            for point in trace.points.tolist():
                found: dict[str, Any] = dict(zip(names, point, strict=True))
                found |= {name: int(found[name]) for name in COUNTS}
                found |= walk | {"seconds": round(found["seconds"], 9)}
                yield [*first, *map(found.get, columns)]


def summary_rows(study: Study) -> Table:
    tracked = ["tracking_error"] if study.tracks else []
    late = study.cells[0].metrics.late_columns
    costs = ["hops", "messages", "bytes", "seconds"]
    columns = ["trials", "reached", *costs, *_last_columns(study), *tracked, *WORK, *late]
    yield [*study.cells[0].varied, "method", *map(study.cells[0].metrics.heading, columns)]
    for cell, curve, by_number in study.results():
        traces = list(by_number.values())
        medians = zip(AXES, median_costs(traces).tolist(), strict=True)
        found: dict[str, Any] = {name: _plain(cost) for name, cost in medians if cost < math.inf}
        found["trials"] = len(traces)
        found["reached"] = sum(trace.reached is not None for trace in traces)
        found[_last_columns(study)[0]] = cell.walk_of(curve)
        if not math.isnan(error := median_tracking_error(traces)):
            found["tracking_error"] = error
        if late and (ends := [trace.points[-1, -len(late) :] for trace in traces if len(trace.points)]):
            found |= zip(late, np.median(ends, axis=0).tolist(), strict=True)
        yield [*cell.varied.values(), curve.name, *map(found.get, columns)]


def _last_columns(study: Study) -> list[str]:
    """Where the walk is varied, it has a column already."""
    return ["walk_used" if "walk" in study.cells[0].varied else "walk", "payload"]


def _plain(value: float) -> float:
    return int(value) if value.is_integer() else round(value, 9)


def _mean_rows(study: Study) -> Table:
    """These columns tell cells apart only by their rows, so any other varied setting joins the method's name."""
    yield ["rows", "method", "hop", "mean_" + study.cells[0].metrics.heading("relative_error")]
    for cell in study.cells:
        where = f" ({cell.label})" if cell.varied.keys() - {"rows"} else ""
        for curve, traces in cell.traces.items():
            means = np.mean([trace.padded(cell.hops) for trace in traces.values()], axis=0)
            yield from ([cell.rows, curve + where, hop, f"{mean:.6e}"] for hop, mean in enumerate(means, 1))


def write_study(study: Study, out: Path, means: bool = False) -> list[str]:
    """With `means`, the figure has those in place of medians. Returns the names of the figures."""
    from launch.studies.figures import save_figures

    tuning = [
        {"rows": cell.rows, "method": curve.name, "walk": cell.walk_of(curve)}
        | {"varied": {name: str(value) for name, value in cell.varied.items()}, **found}
        | {"errors": list(map(finite, found["errors"]))}
        for cell in study.cells
        for curve in study.curves
        if (found := cell.tuning.get(curve.name))
    ]
    try:
        for name, rows in (("summary", summary_rows), ("trials", trial_rows), ("compare", _mean_rows)):
            write_whole(out / f"{name}.csv", csv_text(map(_with_numbers, rows(study))))
        write_json(out / "tuning.json", {"format": 1, "baselines": tuning, "faults": study.faults})
        return save_figures(study, out, means)
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}; choose another --out") from None


def _with_numbers(row: list[Any]) -> list[Any]:
    """A typed value such as -1 is a number, and no text to guard."""
    return [float(cell) if isinstance(cell, str) and _NEGATIVE.fullmatch(cell) else cell for cell in row]


_NEGATIVE = re.compile(r"-([0-9]+\.?[0-9]*([eE][-+]?[0-9]+)?|inf)")
