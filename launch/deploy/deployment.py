"""deploy: a folder for each agent of a run with no launcher."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from agent.errors import InputError
from agent.formats.config import Config, Neighbour
from agent.formats.results import write_whole
from agent.formats.versions import VERSION
from agent.methods import check_problem, load_method
from agent.privacy.masks import LEAST_SITES, too_few_sites
from agent.problem.declared import PER_FEATURE, Problem
from agent.problem.levels import read_levels, read_references, write_levels
from agent.problem.options import flag
from agent.problem.plugins import is_own, load_regulariser, loss_class, objective_class
from agent.problem.remarks import Remark, Remarks, listing
from agent.problem.rules import refuse_clashes, uses_if
from agent.runtime.journal import label
from launch.data.design.categories import declared_levels, reference_first
from launch.data.design.choice import declared_categories
from launch.data.formula.terms import parse
from launch.deploy.hosts import COORDINATOR_PORT, address_of, folder_of, listening_address, place_of, places_of
from launch.folder import addresses
from launch.folder.run_folder import new_folder
from launch.names import COORDINATOR
from launch.plan.defaults import with_defaults
from launch.plan.idle_options import idle_options
from launch.plan.plan import make_spec
from launch.plan.tracking import check_tracking
from launch.problem.folds import agreed_fold_count
from launch.problem.labels import merged_spellings, sorted_classes
from launch.problem.rescaling import intercept_kind
from launch.settings import OPTIONS, GeneratedSettings, Settings, TableSettings
from launch.world.centre import as_neighbour, trees_from_centre
from launch.world.network import add_transitions, load_network, names_of, neighbours_of
from topologies.names import folded

PATIENCE_S = 3600.0
# The options on what a table's columns mean, which `site` then applies at every site.
FOR_SITES = (*(name for name in vars(TableSettings()) if "deploy" in (OPTIONS[name].commands or ())), "positive")


class Model(NamedTuple):
    """What every site is asked to fit."""

    settings: Settings  # with its defaults
    problem: Problem
    reading: dict[str, Any]


def checked_model(settings: Settings, features: int, remarks: Remarks) -> Model:
    """With `features` 0, each site's data says how many there are."""
    check_tracking(settings, own=True, deploys=True)
    _say_unused(settings, remarks)
    settings = with_defaults(settings.changed(features=GeneratedSettings.features), own=True)
    has_constraints = bool(settings.model.constraints)  # from --config
    refuse_clashes(uses_if(deploy=True, constraints=has_constraints, contacts=bool(settings.network.contacts)))
    settings, classes = _agreed_classes(settings)
    problem = _problem(settings, len(settings.objective.amounts) or features, classes)
    solving = settings.solving
    remarks += map(Remark, idle_options(settings))
    check_problem(solving, problem)
    if problem.objective:
        objective_class(problem.objective)
    if problem.penalty:
        load_regulariser(problem.penalty)
    parameter = load_method(solving.method).parameter
    if parameter and not getattr(solving, parameter):
        raise InputError(f"--method {solving.method} needs --{parameter} here, since its default comes from the data")
    return Model(settings, problem, {name: value for name in FOR_SITES if (value := settings.flat()[name]) is not None})


def deploy(
    model: Model, hosts: str, coordinator: str | None, link_delay_s: float, out: Path | None, remarks: Remarks
) -> dict[int, Path]:
    """Each agent's folder."""
    settings, problem, reading = model
    solving = replace(settings.solving, snapshot_every=10 if coordinator else 0)
    graph = load_network(settings.network, solving.seed)
    remarks += map(Remark, graph.graph["notes"])
    names = names_of(graph)
    neighbours = neighbours_of(graph)
    if settings.network.transitions:
        add_transitions(graph, settings.network.transitions)
    if solving.private and len(names) < LEAST_SITES:
        raise InputError(too_few_sites(len(names)))
    if coordinator and not problem.features:
        raise InputError("a coordinator must know the size of x; give --features")
    places = places_of(hosts, addresses.depth_first(neighbours))
    if coordinator:
        places[COORDINATOR] = place_of(coordinator, COORDINATOR_PORT)
    if len(set(places.values())) < len(places) or max(port for _, port in places.values()) > 65535:
        raise InputError("the ports clash or pass 65535; each host's agents take the ports from its first one up")
    spec = make_spec(solving, graph, problem, link_delay_s)
    address = {who: address_of(*at) for who, at in places.items()}
    for a, b in ((a, b) for a, b in graph.edges if not (address[a] or address[b])):
        raise InputError(
            f"{label(a, names[a])} and {label(b, names[b])} are linked, and both only dial out; give one an address "
            "in --hosts, or link each to a site that has one, as a star does"
        )

    trees = trees_from_centre(neighbours, {})  # whatever the walk, since a later model may go in waves
    out = new_folder(out, "deployment")
    homes = {
        who: out / folder_of(host) / ("coordinator" if who == COORDINATOR else str(who))
        for who, (host, _) in places.items()
    }
    for who, home in homes.items():
        home.mkdir(parents=True)
        listen = listening_address(*places[who])
        table = {"format": VERSION, "listen": listen, "spec": spec.table()}
        if who != COORDINATOR:
            row = dict(graph.nodes[who].get("chances", ()))
            around = [
                Neighbour(j, address[j], names[j], row.get(j, 0.0), **as_neighbour(trees[who], j))
                for j in neighbours[who]
            ]
            config = Config(who, listen, spec, around, names[who], address.get(COORDINATOR, ""), patience_s=PATIENCE_S)
            table = replace(config, reading=reading).table()
        write_whole(home / "config.toml", tomli_w.dumps(table))
    addresses.issue_keys(homes, neighbours, None)
    return dict(sorted(homes.items()))


def _agreed_classes(settings: Settings) -> tuple[Settings, list[str]]:
    """A site may lack a class, so --levels lists them for the target. The settings then keep only the features'."""
    if not loss_class(settings.objective.loss).has_many_classes:
        return settings, []
    table = settings.table
    refuse_clashes(uses_if(many_classes=True, offset=bool(table.offset)))
    target = str(table.target or (table.formula or "").partition("~")[0]).strip(" `")
    levels = read_levels(table.levels or [])
    name = next((name for name in levels if folded(name) == folded(target)), None)
    if name is None:
        raise InputError(
            f"the sites must agree on the classes of {settings.objective.loss} loss; "
            "give --target COLUMN and --levels COLUMN=A,B,C"
        )
    if merged := merged_spellings(levels[name]):
        raise InputError(f"--levels: {merged}; rename one")
    classes = sorted_classes(levels.pop(name))
    return settings.changed(levels=write_levels(levels) or None), classes


def _problem(settings: Settings, features: int, classes: list[str]) -> Problem:
    objective = settings.objective
    model = settings.model
    kind = intercept_kind(settings, dense=True)
    if is_own(objective.loss) and model.standardize and not model.intercept:
        raise InputError("with a loss of your own, --standardize needs --intercept here: no site can centre the target")
    constant = kind if kind in ("free", "charged") else "none"
    references = {folded(name): level for name, level in read_references(settings.table.reference or []).items()}
    levels = {
        name: reference_first(name, declared_levels(listed), references.get(folded(name)))
        for name, listed in read_levels(settings.table.levels or []).items()
    }
    width = features + 1 if features and constant != "none" else features
    return Problem(
        **vars(objective),
        features=0 if classes else width,
        classes=classes,
        weight=float(bool(objective.own_function)),
        constant=constant,
        prepare=[name for name in ("standardize", "intercept") if getattr(model, name)],
        levels=sorted(write_levels(levels)),
        errors=settings.table.kind_of_errors,
        fold_count=agreed_fold_count(settings.table),
        intercept_alone=bool(settings.table.formula) and not parse(str(settings.table.formula)).terms,
    ).with_width(width)


def _say_unused(settings: Settings, remarks: Remarks) -> None:
    """What can be told with no table at hand. `site` says the rest."""
    table = settings.table
    given = settings.flat()
    unused = [flag(name) for name in settings.not_default() if "deploy" not in (OPTIONS[name].commands or ())]
    if unused:  # from --config
        remarks.note(f"deploy does not take {', '.join(unused)}, so those settings have no effect")
    lists = [flag(name) for name in PER_FEATURE if np.size(given[name]) > 1]
    if lists and not (table.columns or table.formula or settings.objective.objective):
        remarks.warn(
            f"with no --columns, the values of {' and '.join(lists)} go to the features in alphabetical order; "
            "give --columns to deploy, and they follow that"
        )
    listed, dropped = ({folded(name) for name in names or ()} for names in (table.columns, table.drop))
    by_name = not any(name.isdigit() for name in listed)
    classes_in = str(table.target) if loss_class(settings.objective.loss).has_many_classes else ""
    for option, names in declared_categories(table).items():
        if idle := [
            n
            for n in names
            if folded(n) not in (folded(table.fold), folded(classes_in))
            and (folded(n) in dropped or (listed and by_name and folded(n) not in listed and not n.isdigit()))
        ]:
            remarks.warn(f"{option} has no effect on {listing(idle)}, which is not among the features")
