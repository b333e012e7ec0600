"""compare.png: a metric against a cost, with a panel for each cell, and a line and a band for each curve."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from launch.studies.compare import Study
from launch.studies.figures import words
from launch.studies.figures.page import Page, columns_for, styles_of
from launch.trials.metrics import METRICS, OF_AGENTS, column_of
from launch.trials.trial import AXES, ERROR, Trace

# Each metric's title, and the label of its axis.
WORDS = {
    "error": ("Relative error", "‖x − x*‖ / ‖x*‖"),
    "objective": ("Objective gap", "|F − F*| / |F*|"),
    "test": ("Test loss", "mean loss"),
    "accuracy": ("Test accuracy", "share right"),
    "worst": ("The worst agent's error", "max ‖xᵢ − x*‖ / ‖x*‖"),
    "consensus": ("Consensus error", "rms ‖xᵢ − mean‖ / ‖x*‖"),
}
NOT_CONVEX_WORDS = WORDS | {
    "error": ("Gradient norm", "‖∇F(x)‖ / ‖∇F(0)‖"),
    "objective": ("Objective", "F(x)"),
    "worst": ("The worst agent's gradient norm", "max ‖∇F(xᵢ)‖ / ‖∇F(0)‖"),
    "consensus": ("Consensus error", "rms ‖xᵢ − mean‖ / ‖mean‖"),
}
WIDE = 100  # a user's metric that is positive, and spans this ratio, goes on a logarithmic axis
SMALLEST = 1e-17  # that is drawn
LARGEST = 1e30  # likewise
HIGHEST_END = 1e4  # of agents that disagree, for which the frame makes room
SAMPLES = 400  # along each line
MARKS = 7  # likewise


def draw_courses(study: Study, means: bool) -> Figure:
    cells = study.cells
    axis = study.view.axis
    metric = study.metric
    gossips = any(curve.gossips for curve in study.curves)
    linear = study.view.x_scale == "linear" if study.view.x_scale else axis == "hops" and not gossips
    columns = columns_for(len(cells), len({str(list(cell.varied.values())[-1:]) for cell in cells}))
    wording = WORDS if study.is_convex else NOT_CONVEX_WORDS
    title, y_label = wording[metric] if isinstance(metric, str) else (metric.name, metric.name)
    page = Page(study, len(cells), columns, f"{title} against {words.COSTS[axis]}", _caption(study, means))
    by_ratio = metric in ("error", "objective", *OF_AGENTS) if isinstance(metric, str) else _is_wide(study)
    is_plain_objective = metric == "objective" and not study.is_convex  # no gap, so it is drawn as a test loss is
    by_ratio = by_ratio and not is_plain_objective
    lines = []
    for cell, axes in zip(cells, page.panels, strict=True):
        column = ERROR + [METRICS["error"], *cell.metrics.columns].index(column_of(metric))
        axes.set(xscale="linear" if linear else "log", yscale="log" if by_ratio else "linear")
        for k, (curve, style) in enumerate(zip(study.curves, styles_of(study), strict=True)):
            found = list(cell.traces.get(curve.name, {}).values())
            if words.is_off_axis(study, found):
                continue
            if traces := [trace for trace in found if trace.points[:, AXES.index(axis)].any()]:  # with some cost
                x, y = _resampled(traces, AXES.index(axis), column, linear, by_ratio)
                lines.append(middle := y.mean(axis=0) if means else np.median(y, axis=0))
                has_goal = metric == "error" and not cell.tracking
                if has_goal and middle[0] < cell.goal:  # as after a single wave; till then x was 0
                    x = np.full(SAMPLES, x[-1])
                    middle = np.geomspace(1, max(middle[0], cell.goal / 10), SAMPLES)
                axes.fill_between(x, *np.percentile(y, [10, 90], axis=0), color=style["color"], alpha=0.15, lw=0)
                first_mark = SAMPLES // MARKS * (k + 1) // (len(study.curves) + 1)
                axes.plot(x, middle, markevery=(first_mark, SAMPLES // MARKS), **style)
                _mark_divergence(axes, traces, AXES.index(axis), style["color"])
        if metric == "error" and not cell.tracking:
            axes.axhline(cell.goal, color="#999999", lw=0.6)
        axes.minorticks_off()
    if lines and isinstance(metric, str):
        page.panels[0].set_ylim(
            _limits("test" if is_plain_objective else metric, lines, min(cell.goal for cell in cells))
        )
    x_label = words.COSTS[axis] + (", or gossip's iterations" if gossips and axis == "hops" else "")
    page.label([words.settings_text(cell.varied) for cell in cells], x_label, y_label)
    return page.figure


def _is_wide(study: Study) -> bool:
    """Of a user's metric, which is the last column."""
    each = (trace.points[:, -1] for *_, traces in study.results() for trace in traces.values())
    values = np.concatenate([np.empty(0), *each])
    values = values[np.isfinite(values)]
    return bool(len(values) and values.min() > 0 and values.max() >= WIDE * values.min())


def _resampled(traces: list[Trace], axis: int, column: int, linear: bool, by_ratio: bool) -> tuple[Any, Any]:
    """A trial that has ended keeps its last value, and the line ends once more than half have."""
    end = max(sorted(trace.points[-1, axis] for trace in traces)[len(traces) // 2], 1e-9)
    start = min(end, *(np.min(t.points[:, axis], where=t.points[:, axis] > 0, initial=end) for t in traces))
    x = np.linspace(start, end, SAMPLES) if linear else np.geomspace(start, end, SAMPLES)
    if not by_ratio:
        return x, np.array(
            [np.interp(x, t.points[:, axis], t.points[:, column].clip(-LARGEST, LARGEST)) for t in traces]
        )
    logs = (np.log(np.abs(trace.points[:, column]).clip(SMALLEST, LARGEST)) for trace in traces)
    return x, np.exp([np.interp(x, trace.points[:, axis], log) for trace, log in zip(traces, logs, strict=True)])


def _mark_divergence(axes: Any, traces: list[Trace], axis: int, colour: str) -> None:
    """A cross on the top edge, where the median of such trials gave up."""
    if ends := [trace.points[-1, axis] for trace in traces if trace.has_diverged]:
        where = max(float(np.median(ends)), 1e-9)
        axes.plot([where], [1], "x", color=colour, ms=7, mew=1.8, transform=axes.get_xaxis_transform(), clip_on=False)


def _limits(metric: str, lines: list[Any], goal: float) -> tuple[float, float]:
    """A line that shoots up must not flatten the others."""
    least = min(line.min() for line in lines)
    first = float(np.median([line[0] for line in lines]))
    if metric == "error":
        return goal / 10, words.HIGHEST_ERROR
    if metric in OF_AGENTS:
        highest = max([words.HIGHEST_ERROR, *(2 * line[-1] for line in lines if line[-1] < HIGHEST_END)])
        return goal / 10, highest
    if metric == "objective":
        return max(least / 3, goal**2 / 10), 3 * max(first, 1.0)
    most = max(line.max() for line in lines) if metric == "accuracy" else first
    margin = (most - least) / 20 or 0.01
    return least - margin, most + margin


def _caption(study: Study, means: bool) -> str:
    middle = f"Lines are {'means' if means else 'medians'} of {words.trials_text(study)}"
    said = [words.problem_text(study), f"{middle}; bands run from the 10th to the 90th percentile."]
    if any(trace.has_diverged for *_, traces in study.results() for trace in traces.values()):
        said.append("A cross on the top edge marks where a method diverged.")
    return " ".join([*said, words.advantages_text(study)])
