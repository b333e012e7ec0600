"""A study's report.html: what it shows, as plain data. The page puts users' text in as text, never as markup."""

import base64
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from agent.problem.options import Tag
from launch.settings import OPTIONS, tagged, to_table
from launch.studies.cells import Cell
from launch.studies.compare import Study
from launch.studies.figures import DOTS_PER_INCH, words
from launch.trials.curves import Curve
from launch.trials.trial import AXES, Trace, median_costs, median_tracking_error
from launch.views.report import STUDY_PAGE, render, save_page
from launch.views.study_table import last_means, tuning_text

Columns = dict[str, str]  # of one row, by their headings
FIGURE_TITLES = {"compare": "The course of the trials", "summary": "Across the varied setting"}
COST_HEADINGS = {"seconds": "virtual seconds", "payload": "payload bytes"}
MODEL_SETTINGS = ("loss", "l1", "l2")  # shown even at their defaults, where there is a loss
LONGEST_VALUE = 200
NONE = "–"
PNG_WIDTH = slice(16, 20)  # the bytes of the file that hold it


def write_study_report(study: Study, out: Path, figures: list[str]) -> None:
    """`figures` are the names of those that are in the folder already."""
    remarks = study.remarks
    content = {
        "name": out.resolve().name,
        "title": f"A study of {_counted(len(study.curves), 'method')}",
        "problem": words.problem_text(study),
        "warnings": [*_unfinished(study), *(remark.text for remark in remarks if remark.warns), *study.warnings],
        "notes": [remark.text for remark in remarks if not remark.warns],
        "figures": [_figure(out, name) for name in figures],
        "tables": _tables(study) if any(study.results()) else [],
        "settings": _settings(study),
    }
    save_page(out, render(content, STUDY_PAGE), out)


def _counted(count: int, what: str) -> str:
    return f"1 {what}" if count == 1 else f"{count:,} {what}s"


def _unfinished(study: Study) -> list[str]:
    done = sum(len(traces) for *_, traces in study.results())
    asked = study.trials * len(study.curves) * len(study.cells)
    return [f"the study was interrupted, and only {done:,} of its {asked:,} trials finished"] if done < asked else []


def _figure(out: Path, name: str) -> dict[str, Any]:
    path = out / f"{name}.png"
    picture = path.read_bytes()
    return {
        "name": name,
        "title": FIGURE_TITLES[name],
        "source": f"data:image/png;base64,{base64.b64encode(picture).decode()}",
        "inches": int.from_bytes(picture[PNG_WIDTH], "big") / DOTS_PER_INCH,
    }


def _tables(study: Study) -> list[dict[str, Any]]:
    ends = _table(study, "ends", _with_parameters, _ends)
    ends["title"] = "Parameters, and where the trials ended"
    ends["about"] = "Each measure is the mean of the trials' last values. tuning.json has every value that was tried."
    if study.tracks:
        ends["about"] += " The tracking error is the median of the trials' mean errors over their second halves."
        return [ends]
    goals = {cell.goal for cell in study.cells}
    goal = f"{goals.pop():g}" if len(goals) == 1 else "the tolerance"
    costs = _table(study, "costs", _names, _costs)
    costs["title"] = f"Median costs to {'an error' if study.is_convex else 'a relative gradient norm'} of {goal}"
    iterations = "A rival's hops are its iterations. " if any(curve.gossips for curve in study.curves) else ""
    costs["about"] = (
        "A trial that falls short counts as beyond the budget, so there is no median unless more than half got there. "
        + iterations
        + words.advantages_text(study)
    )
    return [costs, ends]


def _table(
    study: Study,
    name: str,
    text_of: Callable[[Study, Cell, Curve], Columns],
    numbers_of: Callable[[Cell, list[Trace]], Columns],
) -> dict[str, Any]:
    """A row for each method in each cell: the varied settings, its text, and then its numbers."""
    varied = [setting.replace("_", " ") if setting in OPTIONS else setting for setting in study.cells[0].varied]
    results = list(study.results())
    texts = [text_of(study, cell, curve) for cell, curve, _ in results]
    numbers = [numbers_of(cell, list(traces.values())) for cell, _, traces in results]
    measures = list(dict.fromkeys(heading for row in numbers for heading in row))
    cells = [
        [*map(str, cell.varied.values()), *text.values(), *(found.get(heading, NONE) for heading in measures)]
        for (cell, _, _), text, found in zip(results, texts, numbers, strict=True)
    ]
    named = [*varied, *texts[0]]
    return {"name": name, "heading": [*named, *measures], "cells": cells, "textColumns": len(named)}


def _names(study: Study, cell: Cell, curve: Curve) -> Columns:
    labels = study.view.labels
    return {"method": f"{labels[study.curves.index(curve)]} ({curve.name})" if labels else curve.name}


def _with_parameters(study: Study, cell: Cell, curve: Curve) -> Columns:
    tuning = cell.tuning.get(curve.name)
    return _names(study, cell, curve) | {
        "walk used" if "walk" in cell.varied else "walk": cell.walk_of(curve) or "gossip",
        "parameters": tuning_text(tuning) if tuning else NONE,
    }


def _costs(cell: Cell, traces: list[Trace]) -> Columns:
    reached = sum(trace.reached is not None for trace in traces)
    medians = zip(AXES, median_costs(traces).tolist(), strict=True)
    costs = {COST_HEADINGS.get(axis, axis): _cost_text(cost) for axis, cost in medians}
    return {"reached": f"{reached} of {len(traces)}"} | costs


def _cost_text(cost: float) -> str:
    if not math.isfinite(cost):
        return NONE
    return f"{cost:.0f}" if cost >= 1000 else f"{cost:.4g}"


def _ends(cell: Cell, traces: list[Trace]) -> Columns:
    measures = last_means(cell, traces)
    if cell.tracking:
        measures = {"tracking_error": median_tracking_error(traces)} | measures
    found = {name.replace("_", " "): "failed" if math.isnan(mean) else f"{mean:.4g}" for name, mean in measures.items()}
    return {"trials": str(len(traces))} | found


def _settings(study: Study) -> dict[str, str]:
    """A setting that differs between the cells has each of its values."""
    shown = {
        "methods": ", ".join(curve.name for curve in study.curves),
        "trials": str(study.trials),
        "axis": study.view.axis,
        "metric": study.metric if isinstance(study.metric, str) else study.metric.name,
    }
    if study.test is not None:
        shown["test"] = str(study.test) if isinstance(study.test, str | os.PathLike) else "rows from Python"
    by_cell = list(map(_settings_of, study.cells))
    for name in dict.fromkeys(name for settings in by_cell for name in settings):
        values = dict.fromkeys(str(settings[name])[:LONGEST_VALUE] for settings in by_cell if name in settings)
        shown["hops" if name == "max_hops" else name] = ", ".join(values)
    return shown


def _settings_of(cell: Cell) -> dict[str, Any]:
    """A cell's plan has stand-ins for the method, its walk and the engine, so those come from elsewhere."""
    stand_ins = {"format", "method", "walk", "engine", *tagged(Tag.TRIAL), *tagged(Tag.RUN_ONLY)}
    always = () if cell.plan.spec.problem.own_function else MODEL_SETTINGS
    planned = {
        name: value
        for name, value in to_table(cell.plan.settings).items()
        if name not in stand_ins and (name in always or value != OPTIONS[name].default)
    }
    return cell.given | {"tol": cell.goal} | ({"walk": cell.walk} if cell.walk else {}) | planned | cell.varied
