"""A run with no launcher: a folder for each agent, and what each site then adds to its own."""

import contextlib
import shlex
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from agent.errors import InputError
from agent.formats.config import FORMAT, Config, Neighbour, load_config
from agent.formats.results import write_whole
from agent.methods import check_pair, load_method
from agent.problem.declared import PER_FEATURE, Problem
from agent.problem.levels import read_levels, write_levels
from agent.problem.options import flag
from agent.problem.plugins import is_own, load_regulariser, objective_class
from agent.problem.remarks import Remarks, listing
from agent.problem.shard import BESIDE, Shard, checked, fingerprint, load_shard, save_shard
from agent.runtime import keys
from agent.runtime.data_check import fitted
from agent.runtime.lines import tcp_address
from launch.data.alignment import reorder
from launch.data.design.categories import levels_of
from launch.data.objective_arrays import read_objective_file
from launch.data.sources import read_data
from launch.folder import addresses
from launch.folder.hosts import COORDINATOR_PORT, listening_address, place_of, places_of
from launch.folder.run_folder import new_folder
from launch.names import COORDINATOR
from launch.problem.declaration import name_digests
from launch.problem.defaults import with_defaults
from launch.problem.exposure import exposure_warning
from launch.problem.labels import NO_BASELINE, encode_labels
from launch.problem.network import add_transitions, load_network, names_of, neighbours_of
from launch.problem.plan import make_spec
from launch.problem.rescaling import intercept_kind
from launch.problem.spot_checks import try_loss, try_objective, try_penalty
from launch.settings import GeneratedSettings, Settings, TableSettings
from topologies.names import folded

PATIENCE_S = 3600.0


def deploy(
    settings: Settings,
    features: int,
    hosts: str,
    coordinator: str | None,
    link_delay_s: float,
    out: Path | None,
) -> dict[int, Path]:
    """Each agent's folder. With `features` 0, each site's data says how many there are."""
    settings = with_defaults(settings.changed(features=GeneratedSettings.features), own=True)
    for name in ("constraints", "positive", "columns", "drop", "categorical"):
        if settings.flat()[name]:  # from --config
            where = "it needs a launcher" if name == "constraints" else "give it to each site"
            raise InputError(f"deploy cannot take {flag(name)}: {where}; take it out of the settings")
    problem = _problem(settings, features)
    problem.load_loss()
    check_pair(settings.solving.method, problem)
    if problem.objective:
        objective_class(problem.objective)
    if problem.penalty:
        load_regulariser(problem.penalty)
    solving = replace(settings.solving, snapshot_every=10 * bool(coordinator))
    graph = load_network(settings.network, solving.seed)
    names, neighbours = names_of(graph), neighbours_of(graph)
    if settings.network.transitions:
        add_transitions(graph, settings.network.transitions)
    parameter = load_method(solving.method).parameter
    if parameter and not getattr(solving, parameter):
        raise InputError(f"--method {solving.method} needs --{parameter} here, since its default comes from the data")
    if coordinator and not features:
        raise InputError("a coordinator must know the size of x; give --features")
    places = places_of(hosts, addresses.depth_first(neighbours))
    if coordinator:
        places[COORDINATOR] = place_of(coordinator, COORDINATOR_PORT)
    if len(set(places.values())) < len(places) or max(port for _, port in places.values()) > 65535:
        raise InputError("the ports clash or pass 65535; each host's agents take the ports from its first one up")
    spec = make_spec(solving, graph, problem, link_delay_s)
    address = {who: tcp_address(*place) for who, place in places.items()}

    out = new_folder(out, "deployment")
    homes = {who: out / host / ("coordinator" if who == COORDINATOR else str(who)) for who, (host, _) in places.items()}
    for who, home in homes.items():
        home.mkdir(parents=True)
        listen = listening_address(*places[who])
        table = {"format": FORMAT, "listen": listen, "spec": spec.table()}
        if who != COORDINATOR:
            row = dict(graph.nodes[who].get("chances", ()))
            around = [Neighbour(j, address[j], names[j], row.get(j, 0.0)) for j in neighbours[who]]
            config = Config(who, listen, spec, around, names[who], address.get(COORDINATOR, ""), patience_s=PATIENCE_S)
            table = replace(config, weights=settings.table.weights or "", offset=settings.table.offset or "").table()
        write_whole(home / "config.toml", tomli_w.dumps(table))
    addresses.issue_keys(homes, neighbours, None)
    return dict(sorted(homes.items()))


def _problem(settings: Settings, features: int) -> Problem:
    objective, model, solving = settings.objective, settings.model, settings.solving
    kind = intercept_kind(model, objective.loss, load_method(solving.method).frees, dense=True)
    if kind == "centred" and solving.give_up:
        raise InputError(f"--give-up cannot go with --intercept under --method {solving.method}; use accelerated")
    if is_own(objective.loss) and model.standardize and not model.intercept:
        raise InputError("with a loss of your own, --standardize needs --intercept here: no site can centre the target")
    constant = kind if kind in ("free", "charged") else "none"
    levels = {name: levels_of(Counter(found))[0] for name, found in read_levels(settings.table.levels or []).items()}
    return Problem(
        **vars(objective),
        features=features and features + (constant != "none"),
        weight=float(bool(objective.objective)),
        constant=constant,
        prepare=[name for name in ("standardize", "intercept") if getattr(model, name)],
        levels=sorted(write_levels(levels)),
        target=settings.table.target or "",
    )


def add_data(home: Path, settings: TableSettings, positive: str | None) -> list[str]:
    """Write the site's table as data.npz, and return what the user should know."""
    config, path = load_config(home / "config.toml"), Path(str(settings.data))
    if path.is_dir():
        raise InputError(f"{path} is a folder; give this agent's own file")
    problem = config.spec.problem
    if problem.scaling:
        raise InputError(f"{home} belongs to a launcher's run, whose data cannot change; start a new run")
    loss, remarks = problem.load_loss(), Remarks()
    if problem.objective:
        try_objective(problem.objective, table := read_objective_file(path, problem.features))
    else:
        beside: dict[str, Any] = {name: getattr(settings, name) or getattr(config, name) or None for name in BESIDE}
        beside["target"] = settings.target or problem.target or None
        (table,) = read_data(path, replace(settings, levels=problem.levels, **beside), loss, remarks).values()
    agreed = set(map(folded, read_levels(problem.levels)))
    if own := {name: found for name, found in table.levels.items() if folded(name) not in agreed}:
        fixes = " ".join(f"--levels {shlex.quote(text)}" for text in write_levels(own))
        raise InputError(
            f"{path} has words in {listing(list(own))}, and all sites must agree on their levels; "
            f"deploy again with {fixes} and those of the other sites, or use --drop"
        )
    said, labels = list(map(str, remarks)), None
    if problem.levels and not problem.prepare:
        said.append(f"warning: {NO_BASELINE}")
    if loss.classifies:
        labels = encode_labels([table], positive, whole=False)
        said.append(f'the positive class is "{labels["positive"]}"; it must be so at every site')
    if is_own(problem.loss) and len(table.y):
        try_loss(loss, [table], problem.loss)
    if table.named:  # an order that every site arrives at by itself
        reorder(table, sorted(range(len(table.names)), key=lambda i: folded(table.names[i])))
        said.append(f"x will be in the order of the columns' names: {listing(table.names)}")
    shard, names = checked(table.shard(), str(path)), table.names if table.named else []
    target = beside["target"] if table.named and not problem.objective else ""
    problem = replace(problem, beside=list(shard.beside), target=(target or "")[:200])
    whole = fitted(replace(config.spec, problem=replace(problem, code="")), shard, path).problem
    if problem.penalty:
        try_penalty(whole)
    if exposed := exposure_warning(config.spec.method, whole, {path.name: len(table.y)}):
        said.append(f"warning: {exposed}")
    said += _lists_by_name(problem, table.names)
    said += _set_result_aside(home, shard)
    save_shard(home / "data.npz", shard)
    spec = replace(config.spec, problem=replace(problem, code=whole.behaviour(), **name_digests(names, labels)))
    config = replace(config, spec=spec, features=names, offset=table.offset_name * (table.offset is not None))
    write_whole(home / "config.toml", tomli_w.dumps(config.table()))
    held = f"{len(table.y):,} rows" if table.own is None else f"the arrays {listing(list(table.own))}"
    return [*said, f"wrote {home / 'data.npz'}: {held}, {len(table.names):,} features"]


def _set_result_aside(home: Path, shard: Shard) -> list[str]:
    """It would pass for the new data's."""
    with contextlib.suppress(InputError):
        if not (home / "result.json").exists() or fingerprint(load_shard(home / "data.npz")) == fingerprint(shard):
            return []
    for name in ("result.json", "coefficients.csv"):
        with contextlib.suppress(FileNotFoundError):
            (home / name).replace(home / f"earlier-{name}")
    return ["the old data's result is now earlier-result.json; for a new run, delete state.0 and state.1 at every site"]


def _lists_by_name(problem: Problem, names: list[str]) -> list[str]:
    """They were given by position, before any site had sorted its columns."""
    return [
        f"--{side} follows that order: {listing(list(map('{} {:g}'.format, names, bounds)))}"
        for side in PER_FEATURE
        if np.size(bounds := getattr(problem, side)) > 1
    ]


def renew_key(home: Path) -> str:
    config = load_config(home / "config.toml")
    keys.admit(home, config.id, keys.new_key(home))
    peers = [f"agent {j.id}" for j in config.neighbours] + ["the coordinator"] * bool(config.coordinator)
    return f"made a new key; copy {home / 'keys' / f'{config.id}.pub'} into keys/ of {', '.join(peers) or 'nobody'}"
