"""Settings → a checked problem: the network, each agent's shard, and what all agents are told. Nothing starts here."""

import os
import secrets
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

import topologies
from agent.arrays import is_dense
from agent.errors import InputError
from agent.losses import Loss, load_loss
from agent.methods import METHODS
from agent.shard import Constraints, Shard, checked
from agent.spec import MAX_FEATURES, Spec
from launch.baselines import BASELINE_HOPS, default_parameter
from launch.data import constraints as limits
from launch.data import sources, split
from launch.data.generated import generate
from launch.data.labels import encode_labels
from launch.data.scaling import Scaling, rescale
from launch.data.table import Table
from launch.names import find_owner
from launch.settings import DATA, GENERATED, OPTIONS, PATHS, READING, Settings, flag

MAX_PROCESSES = 5000  # on one machine
MAX_STATE = 500_000_000  # agents times features


@dataclass
class Problem:
    settings: Settings  # with every default filled in
    graph: nx.Graph
    shards: list[Shard]
    spec: Spec
    title: str
    features: list[str]
    scaling: Scaling
    labels: dict[str, str] | None
    notes: list[str]


def load_network(settings: Settings, graph: nx.Graph | None = None) -> nx.Graph:
    try:
        return topologies.load(
            settings.topology or "ring30" if graph is None else graph,
            seed=settings.seed,
            radius=settings.radius,
            largest_component=settings.largest_component,
            form=settings.topology_format,
        )
    except topologies.TopologyError as error:
        raise InputError(str(error)) from None


def neighbours_of(graph: nx.Graph) -> list[list[int]]:
    return [sorted(graph[i]) for i in graph]


def names_of(graph: nx.Graph) -> list[str]:
    return [name for _, name in graph.nodes(data="name")]


def build(
    settings: Settings,
    tables: list[Table] | None = None,
    graph: nx.Graph | None = None,
    constraints: dict[Any, Constraints] | None = None,
) -> Problem:
    """The last three are the Python API's own data, network and constraints."""
    own = tables is not None or bool(settings.data)
    settings = with_defaults(settings, own)
    loss, notes = load_loss(settings.loss, settings.huber_delta), list[str]()
    settings, graph, tables = _gather(settings, tables, graph, loss, notes)
    names, features, rows = names_of(graph), tables[0].names, sum(len(table.y) for table in tables)
    _check_size(settings, len(graph), len(features), rows)

    labels = encode_labels(tables, settings.positive) if loss.classifies else None
    scaling = rescale(tables, settings, loss, notes) if own else Scaling([], [])
    held = _constraints(settings, tables, constraints or {}, names, bool(scaling.constant))
    shards = [checked(Shard(t.A, t.y, held.get(i)), f"agent {i}'s data") for i, t in enumerate(tables)]
    if held and not METHODS[str(settings.method)].certifies:
        raise InputError(f"--method {settings.method} cannot keep private constraints; use stochalm or accelerated")
    _try_loss(loss, shards, settings.loss)

    weight = 1 / rows if own else 1 / len(graph)
    parameter = METHODS[str(settings.method)].parameter
    if parameter and getattr(settings, parameter) is None:
        chosen: dict[str, Any] = {parameter: default_parameter(settings, shards, loss, weight)}
        settings = replace(settings, **chosen)
    lower, upper = limits.bounds(settings, features, bool(scaling.constant))
    spec = replace(make_spec(settings, len(graph), shards[0].A.shape[1]), weight=weight, lower=lower, upper=upper)
    if held:
        limits.check_feasible(held, spec)
        if (margin := 2 * limits.sensitivity(held)) > spec.margin:
            spec = replace(spec, margin=margin)
            notes.append("warning: some constraints are nearly parallel, so the run may be slow or not certify")
    what = Path(settings.data).name if settings.data else "your data" if own else "the paper's problem"
    shape = f"{rows:,} rows, {len(features):,} {'' if is_dense(shards[0].A) else 'sparse '}features"
    title = f"{what} ({shape}), {settings.loss} loss, l1 = {settings.l1:g}, l2 = {settings.l2:g}"
    return Problem(settings, graph, shards, spec, title, features, scaling, labels, notes)


def with_defaults(settings: Settings, own: bool) -> Settings:
    for name, item in OPTIONS.items():
        if not own and item.metadata["group"] in (DATA, READING) and getattr(settings, name) != item.default:
            raise InputError(f"{flag(name)} applies to your own data; give --data too")
        if own and item.metadata["group"] == GENERATED and getattr(settings, name) != item.default:
            raise InputError(f"{flag(name)} shapes the generated problem, not your own data; drop it")
    if settings.scheduler and settings.engine != "dask":
        raise InputError("--scheduler is for Dask; add --engine dask")
    if settings.engine == "dask" and settings.transport == "ipc":
        raise InputError("--engine dask spans machines, so it needs --transport tcp")
    method = settings.method or ("accelerated" if own else "stochalm")
    files: dict[str, Any] = {name: getattr(settings, name) for name in PATHS}
    return replace(
        settings,
        **{name: os.path.abspath(path) for name, path in files.items() if path and _is_file(name, path)},
        method=method,
        walk=settings.walk or METHODS[method].walk,
        max_hops=settings.max_hops or (None if METHODS[method].certifies else BASELINE_HOPS),
        transport=settings.transport or ("tcp" if settings.engine == "dask" else "ipc"),
        snapshot_every=settings.snapshot_every or (1 if settings.latency else 10),
    )


def make_spec(settings: Settings, agents: int, features: int) -> Spec:
    same = (
        "loss",
        "huber_delta",
        "l1",
        "l2",
        "method",
        "walk",
        "epsilon",
        "beta",
        "step",
        "solver",
        "tol",
        "seed",
    )
    given = {name: getattr(settings, name) for name in (*same, "max_hops", "snapshot_every", "lower", "upper")}
    return Spec(
        secrets.token_hex(8),
        agents,
        features,
        link_delay_s=settings.latency,
        give_up_s=settings.give_up,
        **{name: value for name, value in given.items() if value is not None},
    )


def _is_file(name: str, path: str) -> bool:
    return os.path.exists(path) and (name != "topology" or not topologies.is_family(path))


def _gather(
    settings: Settings, tables: list[Table] | None, given: nx.Graph | None, loss: Loss, notes: list[str]
) -> tuple[Settings, nx.Graph, list[Table]]:
    """The network, and a table for each of its agents."""
    graph = load_network(settings, given) if settings.topology or given is not None else None
    parts: dict[str, Table] = {}
    whole = None
    if tables is None and settings.data:
        path = Path(settings.data)
        parts = sources.read_data(path, settings, loss.classifies)
        notes += [note for table in parts.values() for note in table.notes][:20]
        if not path.is_dir():
            (whole,) = parts.values()
            parts = split.by_group(whole) if settings.split_by else {}
        elif settings.split_by:
            raise InputError("--split-by is for a single file; a folder already has a file per agent")
    if graph is None:
        settings = replace(settings, topology=f"ring{len(tables or parts) or 30}")
        graph = load_network(settings)
    notes[:0] = graph.graph["notes"]
    if parts:
        tables = split.assign(parts, names_of(graph), notes)
    elif whole:
        tables = split.deal(whole, len(graph), settings.split, settings.seed)
    elif tables is None:
        _check_size(settings, len(graph), settings.features, 1)
        tables = generate(len(graph), settings, loss.classifies)
    if len(tables) != len(graph):
        raise InputError(f"there are {len(tables)} shards for {len(graph)} agents; give one (A, y) for each")
    return settings, graph, tables


def _constraints(
    settings: Settings, tables: list[Table], given: dict[Any, Constraints], names: list[str], constant: bool
) -> dict[int, Constraints]:
    """Each agent's, from all three places that they can come from."""
    features = tables[0].names
    found = [(i, table.constraints) for i, table in enumerate(tables) if table.constraints]
    found += [(find_owner(who, names), part) for who, part in given.items()]
    if settings.constraints:
        found += limits.read_constraints(Path(settings.constraints), features, names).items()
    parts: dict[int, list[Constraints]] = {}
    for i, part in found:
        parts.setdefault(i, []).append(part)
    held = {i: limits.joined(parts[i], i, len(features)) for i in sorted(parts)}
    return {i: replace(c, C=np.pad(c.C, ((0, 0), (0, int(constant))))) for i, c in held.items() if len(c.d)}


def _check_size(settings: Settings, agents: int, features: int, rows: int) -> None:
    if not rows:
        raise InputError("the data has no rows left to fit; check the file and --drop-missing")
    if features >= MAX_FEATURES + (not settings.intercept):
        raise InputError(f"the data has {features:,} features, and the limit is {MAX_FEATURES:,}; use --columns")
    if agents > MAX_PROCESSES and settings.engine == "processes":
        raise InputError(
            f"{agents:,} agents are over the limit of {MAX_PROCESSES:,} processes; use --engine sim or dask"
        )
    if agents * features > MAX_STATE:
        raise InputError(f"agents times features is over the limit of {MAX_STATE:,}; use fewer of either")


def _try_loss(loss: Loss, shards: list[Shard], name: str) -> None:
    """A user's own loss fails here, and not in thirty processes."""
    if ":" in name:
        y = next(shard.y for shard in shards if len(shard.y))[:100]
        u, h = np.linspace(-0.9, 1.1, len(y)) + 0.0123, 1e-5
        try:
            slope, rise = loss.derivative(u, y), loss.value(u + h, y) - loss.value(u - h, y)
            size = 1e-3 * (1 + np.abs(slope)) + 1e-9 * np.abs(loss.value(u, y))
            wrong = np.shape(slope) != y.shape or not np.median(np.abs(rise / (2 * h) - slope) - size) <= 0
            concave = (loss.derivative(u + 0.5, y) < slope - size).any()
        except Exception as error:  # the user's code may raise anything
            raise InputError(f'the loss "{name}" fails on arrays u and y: {error!r}') from None
        if wrong or concave:
            fault = "its derivative is not that of its value, row by row" if wrong else "it is not convex"
            raise InputError(f'the loss "{name}" cannot be used: {fault}')
