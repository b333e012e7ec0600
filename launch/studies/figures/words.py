"""The words on a study's figures."""

import re
from typing import Any

from agent.problem.options import Tag
from launch.settings import OPTIONS, tagged
from launch.studies.compare import Study
from launch.studies.tuning import GIVEN, THEORY, TUNED
from launch.trials.curves import Curve
from launch.trials.metrics import OF_AGENTS
from launch.trials.trial import AXES, ERROR, Trace, median_work

COSTS = {
    "hops": "hops",
    "messages": "messages",
    "bytes": "bytes",
    "payload": "bytes of payload",
    "seconds": "virtual seconds",
    "gradients": "rows' gradients",
}
HIGHEST_ERROR = 3  # that is drawn


def setting_name(name: str) -> str:
    """Or a parameter's."""
    return OPTIONS[name].label or name.replace("_", " ") if name in OPTIONS else _short(name)


def axis_name(name: str) -> str:
    return (name in OPTIONS and OPTIONS[name].axis) or setting_name(name)


def settings_text(values: dict[str, Any]) -> str:
    """Such as "ring30, latency = 0.01 s". A file goes by its own name."""
    units = {name: OPTIONS[name].unit for name in values if name in OPTIONS}
    shown = {name: str(value).rpartition("/")[2] + units.get(name, "") for name, value in values.items()}
    return ", ".join(
        text if name in ("topology", "contacts", "data") else f"{setting_name(name)} = {text}"
        for name, text in shown.items()
    )


def legend_entry(study: Study, curve: Curve) -> str:
    """Its label, and then its walk and how its parameter was chosen."""
    cells = study.cells
    labels = study.view.labels
    label = labels[study.curves.index(curve)] if labels else _short(curve.name.partition("@")[0])
    walks = list(dict.fromkeys(cell.walk_of(curve) for cell in cells))
    walk = f"{_short(walks[0])} walk" if len(walks) == 1 else "each panel's walk"
    facts = ["gossip" if curve.gossips else walk]
    if tuning := next((cell.tuning[curve.name] for cell in cells if curve.name in cell.tuning), None):
        name = setting_name(tuning["parameter"])
        facts.append(
            {TUNED: f"tuned {name}", GIVEN: f"given {name}", THEORY: f"theory's {name}, not tuned"}[tuning["how"]]
        )
        facts += [f"tuned {title}" for title in tuning.get("others", ())]
    traces = [trace for cell in cells for trace in cell.traces.get(curve.name, {}).values()]
    if diverged := sum(trace.has_diverged for trace in traces):
        facts.append("diverged" if diverged == len(traces) else f"diverged in {diverged} of {len(traces)}")
    if failed := sum(trace.has_failed for trace in traces):
        facts.append("failed" if failed == len(traces) else f"failed in {failed} of {len(traces)}")
    ends = [trace.points[-1] for trace in traces if len(trace.points) and not trace.has_diverged]
    if apart := sum(bool(trace.disagreement) for trace in traces):
        facts.append("agents disagree" if apart == len(traces) else f"agents disagree in {apart} of {len(traces)}")
    if study.view.axis == "gradients" and (solves := median_work(traces)[1]):
        facts.append(f"{'not drawn:' if is_off_axis(study, traces) else 'plus'} {solves:,.0f} local solves")
    elif ends and not any(end[AXES.index(study.view.axis)] for end in ends):
        facts.append(f"no {COSTS[study.view.axis]}")
    elif ends and study.metric == "error" and all(end[ERROR] > HIGHEST_ERROR for end in ends):
        facts.append("ends above the frame")
    return f"{label} ({', '.join(facts)})"


def is_off_axis(study: Study, traces: list[Trace]) -> bool:
    """Whether the work of these trials is in solves, so that by their gradients they would look free."""
    gradients, solves = median_work(traces)
    return study.view.axis == "gradients" and solves > gradients


def _short(name: str) -> str:
    """A user's class, without its module."""
    return name.rpartition(":")[2]


def problem_text(study: Study) -> str:
    """What all the cells have alike."""
    first = study.cells[0]
    titles = sorted({cell.plan.declared.title for cell in study.cells})
    settings = first.plan.settings.flat()
    problem = titles[0]
    if len(titles) > 1:  # then without the data's shape
        parts, *rest = (re.sub(r" \([^()]*\)", "", title).split(", ") for title in titles)
        problem = ", ".join(part for part in parts if all(part in other for other in rest))
    fixed = {"topology": settings["contacts"] or settings["topology"] or f"{len(first.plan.graph)} agents"}
    fixed |= {name: settings[name] for name in tagged(Tag.WORLD) if settings[name]}
    fixed |= {"split": settings["split"]} if settings["split"] != "even" else {}
    rest_text = settings_text({name: value for name, value in fixed.items() if name not in first.varied})
    text = "; ".join(filter(None, [problem, rest_text]))
    if text.startswith(("the ", "your ")):
        text = text[0].upper() + text[1:]
    return f"{text}." if text else ""


def trials_text(study: Study) -> str:
    counts = sorted({len(cell.traces.get(curve.name, ())) for cell in study.cells for curve in study.curves})
    return " to ".join(map(str, sorted({counts[0], counts[-1]}))) + (" trial" if counts[-1] == 1 else " trials")


def advantages_text(study: Study) -> str:
    said = [f"{caveat[0].upper()}{caveat[1:]}." for caveat in study.caveats]
    if any(found["how"] == TUNED for cell in study.cells for found in cell.tuning.values()):
        known = "the true solution" if study.is_convex else "everyone's gradient"
        said.append(f"Tuning uses {known}, at no cost.")
    if study.metric in OF_AGENTS and not all(curve.gossips for curve in study.curves):
        said.append("Under a token, an agent's x is that of its last visit.")
    if any(trace.disagreement for *_, traces in study.results() for trace in traces.values()):
        said.append("Where agents disagree, they are far from their mean at the goal or at the end.")
    if any(curve.gossips for curve in study.curves):
        what = "Gossip's goal" if study.metric in OF_AGENTS else "Gossip"
        said.append(f"{what} is measured at the agents' mean, by an oracle.")
        if any(cell.faults for cell in study.cells):
            said.append("It knows of each fault at once, and loses no work by it.")
    return " ".join(said)
