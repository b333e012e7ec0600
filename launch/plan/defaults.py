"""The settings that follow from others, and the pairs that do not go together."""

import os
from dataclasses import replace
from typing import Any

import topologies
from agent.decisions import DECISIONS
from agent.errors import InputError
from agent.losses import LOSSES
from agent.methods import METHODS, WIDE_METHOD, default_method, load_method, resolved, takes
from agent.problem.options import Tag, flag
from agent.problem.plugins import short_name
from agent.problem.rules import MOST_NARROW_FEATURES, Use, refuse_clashes, uses_if
from agent.problem.settings import MethodSettings
from agent.walks import WALKS
from launch.plan.tracking import check_tracking
from launch.problem.folds import check_folds
from launch.problem.modelling import with_implied
from launch.problem.sharing import with_sharing
from launch.settings import DATA, GENERATED, OPTIONS, READING, Settings, tagged

BASELINE_HOPS = 20_000  # the default budget of a method with no certificate


def with_defaults(settings: Settings, own: bool, matrix: bool = False) -> Settings:
    """`own` says whether the data is the user's, and `matrix` whether Python has given the transitions."""
    check_tracking(settings, own)
    settings = with_sharing(settings)
    objective = settings.objective
    given = settings.not_default()
    # The built-in decision reads a table.
    taken = ["data", *(tagged(Tag.FILE_FORM) if objective.decision in DECISIONS else ())]
    for name in given:
        if not own and OPTIONS[name].group in (DATA, READING):
            raise InputError(f"{flag(name)} applies to your own data; give --data too")
        if objective.objective and name == "features":
            continue
        if objective.own_function and name not in taken and name in vars(settings.table) | vars(settings.model):
            place = objective.own_flag.lstrip("-")
            raise InputError(f"{flag(name)} is for a loss, and cannot go with --{place}; put it in the {place}")
        if own and OPTIONS[name].group == GENERATED:
            raise InputError(f"{flag(name)} shapes the generated problem, not your own data; drop it")
    if objective.own_function and not own:
        table = "a table with a row for each agent, or " if objective.decision in DECISIONS else ""
        raise InputError(
            f"{objective.own_flag} needs --data: {table}a folder with an .npz file of arrays for each agent"
        )
    tables: dict[str, Any] = {"loss": LOSSES, "method": METHODS, "walk": WALKS}
    settings = settings.changed(**{name: short_name(given[name], tables[name]) for name in tables if name in given})
    settings = with_implied(settings)
    check_folds(settings)
    run = settings.run
    if run.scheduler and run.engine != "dask":
        raise InputError("--scheduler is for Dask; add --engine dask")
    matrix = matrix or bool(settings.network.transitions)
    walk = settings.solving.walk
    other_walk = walk not in ("", "transitions") and f"--walk {walk}"
    refuse_clashes(
        uses_if(dask=run.engine == "dask", ipc=run.transport == "ipc", transitions=matrix, other_walk=other_walk)
    )
    if walk == "transitions" and not matrix:
        raise InputError("--walk transitions needs a matrix; give --transitions FILE")
    solving = replace(settings.solving, walk="transitions" if matrix else walk)
    solving = resolved(solving, default_method(solving, settings.objective, own or bool(settings.objective.stream)))
    is_slow = any(name in given for name in tagged(Tag.SLOWS))
    return replace(settings, solving=solving).changed(
        **{name: os.path.abspath(path) for name, path in given.items() if _is_file(name, path)},
        max_hops=solving.max_hops or (0 if load_method(solving.method).proof else BASELINE_HOPS),
        transport=run.transport or ("tcp" if run.engine == "dask" else "ipc"),
        snapshot_every=solving.snapshot_every or (1 if is_slow else 10),
    )


def for_width(settings: Settings, asked: MethodSettings, features: int) -> Settings:
    """Once the number of features is known, which may be too many for a default method. `asked` has no defaults."""
    solving = settings.solving
    if asked.method or features <= MOST_NARROW_FEATURES or takes(solving.method, Use.WIDE):
        return settings
    if not (solving.private or settings.objective.path):
        return settings
    walk = "transitions" if solving.walk == "transitions" else asked.walk
    return replace(settings, solving=resolved(replace(solving, method=WIDE_METHOD, walk=walk)))


def _is_file(name: str, path: str) -> bool:
    return (
        OPTIONS[name].kind == "path"
        and os.path.exists(path)
        and not (name == "topology" and topologies.is_family(path))
    )
