"""Settings that a study was given, or varies, and that have no effect on any of its curves."""

from collections.abc import Collection

from agent.methods import PAPERS_METHOD
from agent.problem.options import flag
from agent.problem.plugins import is_own
from launch.plan.idle_options import why_idle
from launch.studies.cells import Cell
from launch.trials.curves import Curve

ON_THESE_METHODS = "on these methods"


def idle_settings(cells: list[Cell], curves: list[Curve], given: Collection[str]) -> list[str]:
    """A note for each."""
    reasons = [_why_idle(cell, curve) for cell in cells for curve in curves]
    notes = []
    for name in dict.fromkeys([*cells[0].varied, *given]):
        if all(name in found for found in reasons):
            what = f"--vary {flag(name)[2:]}" if name in cells[0].varied else flag(name)
            notes.append(f"{what} has no effect {reasons[0][name]}")
    return notes


def _why_idle(cell: Cell, curve: Curve) -> dict[str, str]:
    settings = cell.plan.settings
    found = why_idle(settings.changed(method=PAPERS_METHOD if curve.gossips else curve.method))
    found = {
        name: ON_THESE_METHODS if reason.startswith("under --method") else reason for name, reason in found.items()
    }
    for name in ("tol", "step", "beta"):
        found.pop(name, None)
    found |= {"tol": "while the rows change"} if cell.tracking else {}
    unused = [name for name in ("step", "beta") if name != curve.kind.parameter and not is_own(curve.method)]
    unused += [name for name, _ in curve.given]
    unused += ["epsilon", "tokens"] if curve.gossips else []
    unused += ["solver"] if not (is_own(curve.method) or "solver" in curve.kind.settings_read) else []
    unused += ["walk"] if curve.gossips or curve.walk else []
    unused += ["transitions"] if cell.walk_of(curve) != "transitions" else []
    found |= dict.fromkeys(unused, ON_THESE_METHODS)
    found |= {} if cell.faults else {"give_up": "without --chaos or --faults"}
    if cell.plan.inputs.tables or settings.table.data:
        unused = [name for name in vars(settings.generated) if name != "features" or not settings.objective.objective]
        found |= dict.fromkeys(unused, "on your own data")
    return found
