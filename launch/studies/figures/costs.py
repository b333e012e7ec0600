"""summary.png: the cost to the goal, or the tracking error, against a varied number; a panel for other settings."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from agent.problem.options import numbers_in
from launch.settings import OPTIONS
from launch.studies.cells import Cell
from launch.studies.compare import Study
from launch.studies.figures import words
from launch.studies.figures.page import Page, columns_for, styles_of
from launch.trials.trial import AXES, Trace, median_costs, median_tracking_error

WIDE = 20  # values that span this ratio go on a logarithmic axis


def draw_costs(study: Study) -> Figure | None:
    """None unless some varied setting is a number."""
    numeric = (name for name in study.cells[0].varied if len(set(_numbers(study.cells, name))) > 1)
    if (name := next(numeric, None)) is None:
        return None
    groups: dict[str, list[Cell]] = {}
    number_of = dict(zip(study.cells, _numbers(study.cells, name), strict=True))
    for cell in sorted(study.cells, key=lambda cell: number_of[cell]):
        others = {other: value for other, value in cell.varied.items() if other != name}
        groups.setdefault(words.settings_text(others), []).append(cell)
    cost = words.COSTS[study.view.axis]
    goals = {cell.goal for cell in study.cells}
    measure = "an error" if study.is_convex else "a relative gradient norm"
    goal = f"{measure} of {goals.pop():g}" if len(goals) == 1 else "the tolerance"
    title = f"{cost.capitalize()} to {goal}"
    about = "A median beyond the budget is marked above the frame."
    if study.tracks:
        cost = "‖x − x*(t)‖ / ‖x*(t)‖"
        title = "Steady tracking error"
        about = "Each is the mean error from the present optimum over a trial's second half."
    caption = (
        f"{words.problem_text(study)} Points are medians of {words.trials_text(study)}. {about} "
        f"{words.advantages_text(study)}"
    )
    page = Page(study, len(groups), columns_for(len(groups), len(groups)), title, caption)
    values = sorted(set(_numbers(study.cells, name)))
    is_wide = values[0] > 0 and values[-1] >= WIDE * values[0]
    for cells, axes in zip(groups.values(), page.panels, strict=True):
        axes.set(xscale="log" if is_wide and study.view.x_scale != "linear" else "linear", yscale="log")
        _draw_panel(axes, study, cells, np.array([number_of[cell] for cell in cells]))
        if len(values) <= 8:
            axes.set_xticks(values, [f"{value:g}" for value in values])
            axes.set_xticks([], minor=True)
    has_reached = any(trace.reached is not None for *_, traces in study.results() for trace in traces.values())
    if not (has_reached or study.tracks):
        page.panels[0].set(yscale="linear", yticks=[])
    page.label(list(groups), _axis_name(study.cells, name), cost)
    return page.figure


def _draw_panel(axes: Any, study: Study, cells: list[Cell], x: np.ndarray) -> None:
    raised = np.zeros(len(x))
    for curve, style in zip(study.curves, styles_of(study), strict=True):
        found = (list(cell.traces.get(curve.name, {}).values()) for cell in cells)
        y = np.array([_height(study, traces) if traces else math.nan for traces in found])
        axes.plot(x, np.where(np.isfinite(y), y, math.nan), **style)
        for k in np.flatnonzero(y == math.inf):  # side by side, so that none hides another
            place = offset_copy(axes.get_xaxis_transform(), axes.figure, x=5 * raised[k], y=4, units="points")
            axes.plot([x[k]], [1], **style | {"ls": ""}, transform=place, clip_on=False)
            raised[k] += 1


def _height(study: Study, traces: list[Trace]) -> float:
    if study.tracks:
        return median_tracking_error(traces)
    return math.nan if words.is_off_axis(study, traces) else median_costs(traces)[AXES.index(study.view.axis)]


def _numbers(cells: list[Cell], name: str) -> list[float]:
    """Empty unless every value is one."""
    half = _varied_half(cells, name)
    found = [_number(cell.varied[name]) if half is None else _pair_of(cell, name)[half] for cell in cells]
    return found if all(map(math.isfinite, found)) else []


def _varied_half(cells: list[Cell], name: str) -> int | None:
    """Of a setting that is two numbers, the one that varies, if just one does."""
    if name not in OPTIONS or not OPTIONS[name].halves:
        return None
    varied = [half for half in (0, 1) if len({_pair_of(cell, name)[half] for cell in cells}) > 1]
    return varied[0] if len(varied) == 1 else None


def _pair_of(cell: Cell, name: str) -> tuple[float, float]:
    return numbers_in(cell.plan.settings.flat()[name] or "nan:nan")


def _axis_name(cells: list[Cell], name: str) -> str:
    half = _varied_half(cells, name)
    if half is None:
        return words.axis_name(name)
    other = 1 - half
    labels = OPTIONS[name].halves
    return f"{labels[half]} ({labels[other]} = {_pair_of(cells[0], name)[other]:g})"


def _number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return math.nan
