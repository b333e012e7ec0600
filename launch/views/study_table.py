"""What `compare` prints of a study."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from launch.studies.cells import Cell
from launch.studies.compare import Study
from launch.studies.tuning import GIVEN, THEORY, TUNED
from launch.trials.curves import Curve
from launch.trials.trial import ERROR, Trace, median_costs, median_tracking_error

HOW = {TUNED: "tuned", GIVEN: "given", THEORY: "the theory's"}


def summary_lines(study: Study) -> Iterator[str]:
    for cell in (cell for cell in study.cells if cell.traces):
        title = cell.plan.declared.title + (f"; {cell.label}" if cell.varied else "")
        when = f"at the end of each trial, or at hop {cell.hops:,}" if "tol" in cell.given else f"at hop {cell.hops:,}"
        when += " after the last change" if cell.faults.stages else ""
        if cell.tracking:
            yield f"{title}: median tracking error in the second half of {cell.tracking.horizon_s:.3g} virtual s"
        else:
            yield f"{title}: mean {'error' if study.is_convex else 'relative gradient norm'} {when}"
        rows = [_row(cell, curve, study.view.axis) for curve in study.curves if curve.name in cell.traces]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            yield "  " + "  ".join(text.ljust(width) for text, width in zip(row, widths, strict=True) if width).rstrip()
    yield from (f"warning: {text}" for text in study.warnings)


def last_means(cell: Cell, traces: list[Trace]) -> dict[str, float]:
    """Of the trials' last values, by heading: the error, and then any other measures."""
    means = {"relative_error": np.mean([trace.padded(cell.hops)[-1] for trace in traces])}
    if last := [trace.points[-1, ERROR + 1 :] for trace in traces if len(trace.points)]:
        means |= zip(cell.metrics.columns, np.mean(last, axis=0), strict=True)
    return {cell.metrics.heading(column): float(mean) for column, mean in means.items()}


def _row(cell: Cell, curve: Curve, axis: str) -> list[str]:
    traces = list(cell.traces[curve.name].values())
    tuning = cell.tuning.get(curve.name)
    (_, mean), *others = last_means(cell, traces).items()
    walk = cell.walk_of(curve)
    reached = sum(trace.reached is not None for trace in traces)
    costs = f"{reached} of {len(traces)} reached {cell.goal:g}"
    hops, messages, sent, seconds, payload, gradients, solves = median_costs(traces)
    if hops < math.inf:
        costs += f", at a median of {hops:,.0f} hops, {messages:,.0f} messages, {sent / 1e6:,.3g} MB"
        costs += f" ({payload / 1e6:,.3g} of payload), {seconds:{'.3g' if seconds < 100 else ',.0f'}} virtual s"
        costs += f", {gradients:,.0f} gradients, {solves:,.0f} solves" if axis == "gradients" else ""
    elif reached:
        costs += ", so the median is beyond the budget"
    if cell.tracking:
        mean = median_tracking_error(traces)
        costs = ""
    return [
        curve.name,
        f"{walk} walk" if walk else "gossip",
        "failed" if np.isnan(mean) else f"{mean:.1e}",
        ", ".join(f"{name.replace('_', ' ')} {value:.4g}" for name, value in others),
        tuning_text(tuning) if tuning else "",
        costs,
    ]


def tuning_text(tuning: dict[str, Any]) -> str:
    others = (f", {title} = {value:.3g} ({HOW[TUNED]})" for title, value in tuning.get("others", {}).items())
    return f"{tuning['parameter']} = {tuning['choice']:.3g} ({HOW[tuning['how']]})" + "".join(others)
