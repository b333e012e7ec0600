"""A study's figure: a panel for each cell, with a line and a band for each method."""

import math
import re
import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from agent.problem.options import flag
from launch.studies.cells import OF_LINKS, Cell
from launch.studies.compare import Study
from launch.studies.gossip import RIVALS
from launch.studies.trials import AXES, ERROR, Trace

# The Okabe-Ito colours, each with its own line and marker, so that the figure survives grey print.
STYLES = {
    "stochalm": ("#0072B2", "-", "o"),
    "accelerated": ("#D55E00", "-", "s"),
    "newton": ("#56B4E9", "-", "h"),
    "walkman": ("#009E73", "--", "^"),
    "walkman-tuned": ("#009E73", "-", "v"),
    "walkman-grad": ("#CC79A7", "-.", "D"),
    "sgd": ("#E69F00", ":", "P"),
    "sgd-decay": ("#555555", ":", "X"),
    "admm": ("#000000", "--", "d"),
    "nids": ("#009E73", "-.", "<"),
    "pg-extra": ("#CC79A7", ":", ">"),
}
LABELS = {"hops": "hops", "messages": "messages", "bytes": "bytes", "seconds": "virtual seconds"}


def save_figure(study: Study, out: Path, means: bool) -> None:
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of glyphs that the font lacks
        figure = _draw(study, means)
        for kind in ("png", "svg", "pdf"):
            figure.savefig(out / f"compare.{kind}", dpi=150)
            figure.set_layout_engine("none")  # once is enough, and it is slow


def _draw(study: Study, means: bool) -> Figure:
    cells, gossips = study.cells, any(curve in RIVALS for curve in study.curves)
    last = {str(list(cell.varied.values())[-1:]) for cell in cells}
    columns = len(last) if len(last) <= 5 else math.ceil(math.sqrt(len(cells)))
    rows, width = math.ceil(len(cells) / columns), max(7.0, 3.7 * columns)
    figure = Figure(figsize=(width, 2.9 * rows + 2.0), layout="constrained")
    parts = figure.add_gridspec(2, height_ratios=[2.9 * rows + 1.3, 0.7])
    above, below = figure.add_subfigure(parts[0]), figure.add_subfigure(parts[1])
    panels = above.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    linear, lines = study.axis == "hops" and not gossips, {}
    for cell, axes in zip(cells, panels, strict=False):
        for k, curve in enumerate(study.curves):
            traces = [trace for trace in cell.traces.get(curve, {}).values() if not np.isnan(trace.points).any()]
            if traces:
                style = STYLES.get(curve, (f"C{k}", "-", "*"))
                lines[curve] = _draw_method(axes, traces, AXES.index(study.axis), linear, means, style, k)
        axes.set(xscale="linear" if linear else "log", yscale="log", ylim=(min(c.goal for c in cells) / 10, 3))
        axes.axhline(cell.goal, color="#999999", lw=0.6)
        axes.set_title(textwrap.fill(_short(cell), 44), fontsize=10, parse_math=False)
        axes.minorticks_off()
        axes.grid(alpha=0.25, lw=0.5)
        axes.tick_params(labelbottom=True)
    for axes in panels[len(cells) :]:
        axes.set_visible(False)
    for axes in panels[::columns]:
        axes.set_ylabel("‖x − x*‖ / ‖x*‖")
    for axes in panels[len(cells) - columns : len(cells)]:
        axes.set_xlabel(LABELS[study.axis] + (", or a rival's iterations" if gossips and study.axis == "hops" else ""))
    above.suptitle(textwrap.fill(_title(study), int(11 * width)), fontsize=11, parse_math=False)
    above.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=int(width / 1.6), frameon=False)
    below.text(
        0.02, 0.95, textwrap.fill(_caption(study, means), int(15 * width)), va="top", fontsize=8.5, parse_math=False
    )
    return figure


def _draw_method(
    axes: Any, traces: list[Trace], axis: int, linear: bool, means: bool, style: tuple[str, str, str], k: int
) -> Any:
    """A trial that has ended keeps its last error, and the line ends once more than half have."""
    end = max(sorted(trace.points[-1, axis] for trace in traces)[len(traces) // 2], 1e-9)
    start = min(end, *(np.min(t.points[:, axis], where=t.points[:, axis] > 0, initial=end) for t in traces))
    x = np.linspace(start, end, 400) if linear else np.geomspace(start, end, 400)
    logs = (np.log(np.clip(trace.points[:, ERROR], 1e-17, 1e6)) for trace in traces)
    logged = np.array([np.interp(x, t.points[:, axis], log) for t, log in zip(traces, logs, strict=True)])
    colour, line, marker = style
    axes.fill_between(x, *np.exp(np.percentile(logged, [10, 90], axis=0)), color=colour, alpha=0.18, lw=0)
    middle = np.exp(logged).mean(axis=0) if means else np.exp(np.median(logged, axis=0))
    return axes.plot(x, middle, color=colour, ls=line, marker=marker, ms=4, lw=1.4, markevery=(20 + 7 * k, 50))[0]


def _short(cell: Cell) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {str(value).rpartition('/')[2]}" for name, value in cell.varied.items())


def _title(study: Study) -> str:
    first = study.cells[0]
    settings, titles = first.plan.settings.flat(), {cell.plan.declared.title for cell in study.cells}
    problem = first.plan.declared.title if len(titles) == 1 else _common(titles)
    network = str(settings["topology"] or f"{len(first.plan.graph)} agents").rpartition("/")[2]
    facts = ([f"on {network}"] if "topology" not in first.varied else []) + (
        [f"--walk {first.walk}"] if first.walk and "walk" not in first.varied else []
    )
    facts += [f"{flag(name)} {settings[name]}" for name in OF_LINKS if settings[name] and name not in first.varied]
    return ", ".join([f"Relative error against {LABELS[study.axis]}: {problem}", *facts])


def _common(titles: set[str]) -> str:
    """What they all say, without the data's shape."""
    first, *rest = (re.sub(r" \([^()]*\)", "", title).split(", ") for title in sorted(titles))
    return ", ".join(part for part in first if all(part in other for other in rest))


def _caption(study: Study, means: bool) -> str:
    counts = sorted({len(cell.traces.get(curve, ())) for cell in study.cells for curve in study.curves})
    trials = " to ".join(map(str, sorted({counts[0], counts[-1]})))
    middle = "means" if means else "medians"
    said = [f"Lines are {middle} of {trials} trials; bands run from the 10th to the 90th percentile."]
    tuned = [c for c in study.curves if any(len(cell.tuning.get(c, {}).get("grid", ())) > 1 for cell in study.cells)]
    if tuned:
        said.append(f"Tuned on a grid against the true solution, at no cost: {', '.join(tuned)}.")
    if gossips := [curve for curve in study.curves if curve in RIVALS]:
        said.append(f"Measured at the agents' mean, and stopped by an oracle at the grey line: {', '.join(gossips)}.")
    if failed := sum(bool(t.fault) for cell in study.cells for found in cell.traces.values() for t in found.values()):
        said.append(f"{failed} trials diverged or failed; tuning.json says why.")
    return " ".join(said)
