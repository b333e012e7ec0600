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
from launch.trials.trial import AXES, median_costs, median_tracking_error

Table = Iterator[list[Any]]  # with its heading first


def trial_rows(study: Study) -> Table:
    """A trial that failed has one row, with no numbers."""
    metrics = _metric_columns(study)
    yield [
        *study.cells[0].varied,
        "method",
        "trial",
        "hop",
        *AXES[1:-1],
        "relative_error",
        *metrics,
        *_last_columns(study),
    ]
    for cell, curve, traces in study.results():
        own = cell.metrics.columns
        for number, trace in traces.items():
            first = [*cell.varied.values(), curve.name, number]
            walk = cell.walk_of(curve)
            if not len(trace.points):
                yield [*first, *[None] * (len(AXES) + len(metrics)), walk, None]
            for hop, messages, sent, seconds, payload, error, *others in trace.points.tolist():
                measured = map(dict(zip(own, others, strict=True)).get, metrics)
                yield [
                    *first,
                    int(hop),
                    int(messages),
                    int(sent),
                    round(seconds, 9),
                    error,
                    *measured,
                    walk,
                    int(payload),
                ]


def summary_rows(study: Study) -> Table:
    tracked = ["tracking_error"] if study.tracks else []
    yield [*study.cells[0].varied, "method", "trials", "reached", *AXES[:-1], *_last_columns(study), *tracked]
    for cell, curve, traces in study.results():
        reached = sum(trace.reached is not None for trace in traces.values())
        *costs, payload = (
            _plain(cost) if cost < math.inf else None for cost in median_costs(list(traces.values())).tolist()
        )
        error = median_tracking_error(list(traces.values()))
        steady = [None if math.isnan(error) else error] if tracked else []
        yield [*cell.varied.values(), curve.name, len(traces), reached, *costs, cell.walk_of(curve), payload, *steady]


def _metric_columns(study: Study) -> list[str]:
    return list(dict.fromkeys(name for cell in study.cells for name in cell.metrics.columns))


def _last_columns(study: Study) -> list[str]:
    """Where the walk is varied, it has a column already."""
    return ["walk_used" if "walk" in study.cells[0].varied else "walk", "payload"]


def _plain(value: float) -> float:
    return int(value) if value.is_integer() else round(value, 9)


def _mean_rows(study: Study) -> Table:
    """These columns tell cells apart only by their rows, so any other varied setting joins the method's name."""
    yield ["rows", "method", "hop", "mean_relative_error"]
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
