"""Options that were given, and have no effect on this run."""

import topologies
from agent.losses import LOSSES
from agent.methods import load_method
from agent.problem.options import Tag, flag
from agent.problem.plugins import is_own, load_loss, loss_class
from launch.settings import Settings, tagged


def idle_options(settings: Settings) -> list[str]:
    """A note for each. The defaults must have been filled in."""
    given = settings.not_default()
    return [f"{flag(name)} has no effect {reason}" for name, reason in why_idle(settings).items() if name in given]


def why_idle(settings: Settings) -> dict[str, str]:
    """For each setting that could have no effect here."""
    objective = settings.objective
    solving = settings.solving
    table = settings.table
    run = settings.run
    method = load_method(solving.method)
    ours = not is_own(solving.method)
    under = f"under --method {solving.method}"
    generated = topologies.is_family(settings.network.topology or "ring1")
    solves = not ours or "solver" in method.settings_read
    uncertified = not method.proof and f"{under}, which has no certificate"
    world = settings.world
    why = {
        **{
            option: option not in loss_class(objective.loss).options and f"without --loss {name}"
            for name, loss in LOSSES.items()
            for option in loss.options
        },
        "loss": objective.objective and "beside --objective",
        "positive": (not load_loss(objective.loss).classifies and f"under {objective.loss} loss, which has no classes")
        or (
            loss_class(objective.loss).has_many_classes
            and f"under {objective.loss} loss, which treats its classes alike"
        ),
        "l1": objective.path and not isinstance(objective.l1, list) and "beside --path, unless it is a list",
        "epsilon": ours and "epsilon" not in method.settings_read and under,
        "beta": ours and method.parameter != "beta" and under,
        "step": ours and method.parameter != "step" and under,
        "solver": f"beside {objective.own_flag}" if objective.own_function else not solves and under,
        "tol": "while the rows change" if objective.is_moving else uncertified,
        "period": not objective.is_moving and "without --drift or --stream",
        "transport": run.engine == "sim" and run.transport == "tcp" and "under --engine sim",
        "stragglers": not world.compute and "without --compute",
        "jitter": not (world.compute or world.latency or run.link_delays) and "without --latency or --compute",
        "downtime": not run.chaos and "without --chaos",
        "min_count": objective.own_function and f"beside {objective.own_flag}",
        "split": not table.is_dealt and "on data that is already in parts",
        "radius": generated and "on a generated network",
        "topology_format": generated and "on a generated network",
        "largest_component": generated and not settings.network.contacts and "on a generated network",
        **dict.fromkeys(tagged(Tag.FILE_FORM), not table.data and "without a file"),
    }
    return {name: reason for name, reason in why.items() if isinstance(reason, str) and reason}
