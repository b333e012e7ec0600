"""Python's keywords, which may hold arrays, graphs and classes → a plan."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import networkx as nx

from agent.data.shard import Constraints
from agent.errors import InputError
from agent.losses import Loss
from agent.penalties import Regulariser
from agent.problem.levels import write_levels
from agent.problem.plugins import load_loss
from agent.problem.remarks import Remarks
from agent.walks import Walk
from launch.data.arrays import constraints_of
from launch.data.objective_arrays import OwnArrays
from launch.data.shards import read_shards
from launch.plan.default_penalty import with_default_penalty_told
from launch.plan.plan import Plan, build
from launch.plan.warm_start import started_at
from launch.settings import Settings, make_settings, read_settings

Shards = Iterable[tuple[Any, Any] | Mapping[str, Any]]
Agent = int | str  # a number from 0, or a node's name


def settings_of(given: dict[str, Any]) -> Settings:
    has_vector = not isinstance(given.get("x0"), str | os.PathLike)
    return _sorted(given | {"x0": None} if has_vector else given)[0]


def _with_config(given: dict[str, Any]) -> dict[str, Any]:
    options = dict(given)
    config = options.pop("config", None)
    return read_settings(Path(config)) | options if config else options


def _sorted(given: dict[str, Any]) -> tuple[Settings, nx.Graph | None, dict[Agent, Constraints] | None, Any]:
    """The settings, and what they cannot hold: a graph, constraints and a transition matrix."""
    options = _with_config(given)
    graph = options.pop("topology") if isinstance(options.get("topology"), nx.Graph) else None
    limits = _constraints(options.pop("constraints")) if isinstance(options.get("constraints"), Mapping) else None
    matrix = None if isinstance(options.get("transitions"), str | os.PathLike) else options.pop("transitions", None)
    if isinstance(levels := options.get("levels"), Mapping):
        options["levels"] = write_levels({str(name): list(map(str, found)) for name, found in levels.items()})
    if isinstance(reference := options.get("reference"), Mapping):
        options["reference"] = [f"{name}={level}" for name, level in reference.items()]
    for what, value in options.items():
        if isinstance(value, type | Loss | Walk | Regulariser):
            options[what] = class_name(value)
    return make_settings(options), graph, limits, matrix


def plan_of(shards: Shards | None, given: dict[str, Any]) -> Plan:
    options = _with_config(given)
    x0 = None if isinstance(options.get("x0"), str | os.PathLike) else options.pop("x0", None)
    plan = _built(shards, options)
    if x0 is not None:
        plan.spec = started_at(plan.spec, plan.declared, x0)
    return with_default_penalty_told(plan, options)


def _built(shards: Shards | None, given: dict[str, Any]) -> Plan:
    settings, graph, limits, matrix = _sorted(given)
    if shards is None:
        return build(settings, None, graph, limits, transitions=matrix)
    if settings.table.data or settings.table.target:
        raise InputError("give either shards, or data= with target=; not both")
    listed = list(shards) if isinstance(shards, Iterable) and not isinstance(shards, os.PathLike) else [None]
    if not listed:
        raise InputError("shards is empty; give a pair (A, y) for each agent")
    if not settings.objective.own_function:
        remarks = Remarks()
        tables = read_shards(listed, settings.table, load_loss(settings.objective.loss), remarks)
        return build(settings, tables, graph, limits, remarks, matrix)
    if limits:
        raise InputError("constraints cannot go with an objective; put them in the objective")
    reader = OwnArrays(settings.objective, settings.generated.features, settings.table, Remarks())
    tables = [reader.table(arrays, f"shard {i}") for i, arrays in enumerate(listed)]
    return build(settings, tables, graph, transitions=matrix)


def _constraints(given: Mapping[Agent, Any]) -> dict[Agent, Constraints]:
    if any(not isinstance(parts, tuple | list) or len(parts) not in (2, 3) for parts in given.values()):
        raise InputError("constraints must map an agent to (C, d), or to (C, d, equal)")
    return {
        who: constraints_of(
            parts[0], parts[1], parts[2] if len(parts) > 2 else False, f"the constraints of agent {who}"
        )
        for who, parts in given.items()
    }


def class_name(given: object) -> str:
    """Agents import the class themselves: nothing is pickled."""
    kind = given if isinstance(given, type) else type(given)
    if kind.__module__ == "__main__" or "." in kind.__qualname__:
        raise InputError(f"the agents must be able to import {kind.__name__}; define it at the top of its own module")
    try:
        plain = given is kind or repr(vars(given)) == repr(vars(kind()))
    except TypeError:
        plain = False
    if not plain:
        raise InputError(f"the agents build {kind.__name__}() with no arguments; put its parameters in a subclass")
    return f"{kind.__module__}:{kind.__name__}"
