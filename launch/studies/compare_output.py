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
from launch.studies.trials import AXES

Table = Iterator[list[Any]]  # with its heading first


def trial_rows(study: Study) -> Table:
    """A trial that failed has one row, with no numbers."""
    yield [*study.cells[0].varied, "method", "trial", "hop", *AXES[1:], "relative_error"]
    for cell in study.cells:
        for curve, traces in cell.traces.items():
            for number, trace in traces.items():
                for *counts, seconds, error in trace.points.tolist():
                    found = [None] * 5 if math.isnan(seconds) else [*map(int, counts), round(seconds, 9), error]
                    yield [*cell.varied.values(), curve, number, *found]


def summary_rows(study: Study) -> Table:
    yield [*study.cells[0].varied, "method", "trials", "reached", *AXES]
    for cell in study.cells:
        for curve, traces in cell.traces.items():
            there = [trace.reached[: len(AXES)] for trace in traces.values() if trace.reached is not None]
            medians = [_plain(value) for value in np.median(there, axis=0).tolist()] if there else [None] * len(AXES)
            yield [*cell.varied.values(), curve, len(traces), len(there), *medians]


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


def write_study(study: Study, out: Path, means: bool = False) -> None:
    """With `means`, the figure has those in place of medians."""
    from launch.studies.figure import save_figure

    tuning = [
        {"rows": cell.rows, "method": curve, "varied": {k: str(v) for k, v in cell.varied.items()}, **found}
        | {"errors": list(map(finite, found["errors"]))}
        for cell in study.cells
        for curve, found in cell.tuning.items()
    ]
    try:
        for name, rows in (("summary", summary_rows), ("trials", trial_rows), ("compare", _mean_rows)):
            write_whole(out / f"{name}.csv", csv_text(map(_with_numbers, rows(study))))
        write_json(out / "tuning.json", {"format": 1, "baselines": tuning, "faults": study.faults})
        save_figure(study, out, means)
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}; choose another --out") from None


def _with_numbers(row: list[Any]) -> list[Any]:
    """A typed value such as -1 is a number, and no text to guard."""
    return [float(cell) if isinstance(cell, str) and _NEGATIVE.fullmatch(cell) else cell for cell in row]


_NEGATIVE = re.compile(r"-([0-9]+\.?[0-9]*([eE][-+]?[0-9]+)?|inf)")
