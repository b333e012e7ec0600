"""Settings → a checked plan: the network, each agent's shard, and what all agents are told. Nothing starts here."""

import secrets
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from agent.arrays import is_dense
from agent.data.classes import many_classes
from agent.data.findings import Findings
from agent.data.model import cautions_about
from agent.data.scaling import Scaling
from agent.data.shard import Constraints, Shard, checked, fingerprint
from agent.errors import InputError
from agent.losses.base import Targets
from agent.methods import check_problem, load_method, takes
from agent.methods.intercept_step import INTERCEPT_STEP
from agent.problem.declared import MAX_FEATURES, Problem
from agent.problem.plugins import is_own, load_loss
from agent.problem.recipe import INTERCEPT, Recipe
from agent.problem.remarks import Remark, Remarks
from agent.problem.rules import MOST_NARROW_FEATURES, Use, refuse_clashes, uses_if
from agent.problem.settings import MethodSettings, ObjectiveSettings
from agent.problem.spec import Spec, digest
from launch.data.generated import generate, streamed
from launch.data.objective_arrays import OwnArrays
from launch.data.sources import read_data
from launch.data.survival import centring_means
from launch.data.table import NoFeatures, Table
from launch.plan import sites
from launch.plan.defaults import for_width, with_defaults
from launch.plan.idle_options import idle_options
from launch.plan.python_inputs import Inputs
from launch.plan.tracking import drift_of, movement_text
from launch.plan.warm_start import started_at
from launch.problem import feasibility
from launch.problem.declaration import Declaration
from launch.problem.folds import number_folds
from launch.problem.labels import encode_target
from launch.problem.modelling import as_intercept_alone, say_of_sites, survival_doubts, without_idle_arrays
from launch.problem.rescaling import intercept_kind, pooled_scaler, rescale
from launch.problem.sharing import sharing_title
from launch.problem.site_rules.exposure import check_rules, warn_of_exposure
from launch.problem.spot_checks import Patience, try_loss, try_own_function, try_penalty
from launch.problem.step_sizes import natural_size, smoothness
from launch.settings import Settings, fixed_settings
from launch.world.conditions import Conditions, conditions_of
from launch.world.network import add_transitions, names_of

MAX_PROCESSES = 5000  # on one machine
MOST_TRIED = 50  # agents whose objective gets a spot check; all are watched during the run
MAX_STATE = 500_000_000  # agents times features


@dataclass
class Plan:
    settings: Settings  # with every default filled in
    graph: nx.Graph
    shards: list[Shard]
    spec: Spec
    declared: Declaration
    inputs: Inputs
    conditions: Conditions
    spent_s: float  # of --timeout, in trying the user's code
    remarks_on_method: list[Remark]  # those of its remarks that depend on the method


def build(
    settings: Settings,
    tables: list[Table] | None = None,
    graph: nx.Graph | None = None,
    constraints: dict[Any, Constraints] | None = None,
    said: Sequence[Remark] = (),
    transitions: Any = None,
) -> Plan:
    """The Python API has its own data, network, constraints and transitions, and what was `said` as it read them."""
    try:
        return _build(settings, tables, graph, constraints, said, transitions)
    except NoFeatures:
        if not (alone := as_intercept_alone(settings)):
            raise
    return _build(alone, tables, graph, constraints, said, transitions)


def _build(
    settings: Settings,
    tables: list[Table] | None,
    graph: nx.Graph | None,
    constraints: dict[Any, Constraints] | None,
    said: Sequence[Remark],
    transitions: Any,
) -> Plan:
    inputs = Inputs(tables and list(map(copy, tables)), graph is not None, transitions=transitions is not None)
    own = tables is not None or bool(settings.table.data)
    remarks = Remarks(said)
    asked = settings.solving
    settings = with_defaults(settings, own, transitions is not None)
    remarks += (on_method := Remarks(map(Remark, idle_options(settings))))
    loss = load_loss(settings.objective.loss)
    refuse_clashes(uses_if(many_classes=loss.has_many_classes, moving=settings.objective.is_moving))
    seed = settings.solving.seed
    read: Any = partial(
        read_data,
        settings=settings.table,
        loss=loss,
        remarks=remarks,
        positive=settings.model.positive,
        keeps_origin=bool(settings.solving.private or settings.solving.min_count),
    )
    if settings.objective.own_function:
        read = OwnArrays(settings.objective, settings.generated.features, settings.table, remarks).of_all
    network, graph, tables = sites.place_tables(settings.network, settings.table, seed, read, remarks, tables, graph)
    settings = replace(settings, network=network)
    settings = for_width(settings, asked, len(tables[0].names) if tables else settings.generated.features)
    if settings.solving.walk == "transitions":
        add_transitions(graph, network.transitions if transitions is None else transitions)
    conditions = conditions_of(settings, graph)
    remarks += map(Remark, conditions.notes)
    if stream := settings.objective.stream:
        tables = streamed(len(graph), stream, loss)
    _check_size(settings.run.engine, len(graph), len(tables[0].names) if tables else settings.generated.features)
    tables = [
        without_idle_arrays(table, settings) for table in tables or generate(len(graph), settings.generated, seed, loss)
    ]
    fold_count = number_folds(tables, settings.table)
    patience = Patience(settings.run.timeout)
    if settings.objective.own_function:
        declared = _declare_objective(settings.objective, tables, remarks, patience)
    else:
        declared = _declare(
            settings, dict(zip(names_of(graph), tables, strict=True)), own, remarks, patience, on_method
        )

    given = sites.given_constraints(settings.model.constraints, constraints or {}, declared.features, names_of(graph))
    held = sites.held_constraints(tables, given, bool(declared.scaling.constant))
    shards = [replace(table.shard(), constraints=held.get(i)) for i, table in enumerate(tables)]
    checksums = list(map(fingerprint, shards))
    total = sum(shard.total_weight for shard in shards)
    classes = many_classes(declared.labels)
    refuse_clashes(uses_if(many_classes=bool(classes), offset=any(shard.offset is not None for shard in shards)))
    problem = Problem(
        **vars(settings.objective),
        features=0 if classes else shards[0].A.shape[1],
        classes=classes,
        weight=1.0 if settings.objective.own_function else 1 / (total if own or stream else len(graph)),
        constant=declared.intercept if declared.scaling.constant else "none",
        constraints=digest(repr([(i, checksums[i]) for i in held])) if held else "",
        errors=settings.table.kind_of_errors,
        fold_count=fold_count,
        intercept_alone=declared.features == [INTERCEPT],
        **declared.digests(),
        **drift_of(settings),
    ).with_width(shards[0].A.shape[1])
    check_problem(settings.solving, problem, declared.features)
    if problem.is_plain and load_method(settings.solving.method).proof and sum(declared.rows) < problem.features:
        raise InputError(
            f"the data has {sum(declared.rows):,} rows for {problem.features:,} coefficients, "
            "so a fit with no penalty is not unique; give --l2 above 0"
        )
    doubts = survival_doubts(problem, tables, declared.recipe, declared.labels, settings)
    declared = replace(declared, recipe=declared.recipe.doubting(doubts, remarks))
    if problem.penalty:
        patience.check(problem.penalty, lambda: try_penalty(problem))
    if problem.penalty or is_own(problem.loss):
        problem = replace(problem, code=patience.check(problem.penalty or problem.loss, problem.behaviour))
    problem = feasibility.with_margin(held, problem, remarks) if held else problem

    settings = replace(settings, solving=_with_parameter(settings.solving, problem, shards))
    spec = conditions.allowed_for(make_spec(settings.solving, graph, problem, 0.0))
    if settings.run.x0:
        spec = started_at(spec, declared, settings.run.x0)
    declared = replace(declared, checksums=checksums, settings=fixed_settings(settings), agreed=spec.agreed())
    inputs = replace(inputs, constraints=given if constraints else None)
    return Plan(settings, graph, shards, spec, declared, inputs, conditions, patience.spent_s, on_method)


def make_spec(solving: MethodSettings, graph: nx.Graph, problem: Problem, link_delay_s: float) -> Spec:
    network = {"agents": len(graph), "links": graph.number_of_edges(), "link_delay_s": link_delay_s}
    return Spec(**vars(solving), **network, run=secrets.token_hex(8), problem=problem)


def _declare(
    settings: Settings, named: dict[str, Table], own: bool, remarks: Remarks, patience: Patience, on_method: Remarks
) -> Declaration:
    """Encode the labels and scale the agents' tables, in place, and say what they now mean."""
    objective = settings.objective
    model = settings.model
    tables = list(named.values())
    loss = load_loss(objective.loss)
    rows = [len(table.y) for table in tables]
    if not sum(rows):
        raise InputError("the data has no rows left to fit; check the file and --drop-missing")
    labels = encode_target(tables, objective.loss, model.positive, remarks, whole=own) if loss.classifies else None
    say_of_sites(settings, named, remarks)
    for i, table in enumerate(tables):
        checked(replace(table.shard(), constraints=None), f"agent {i}'s data")
    recipe = _agreed_recipe(tables, model.standardize) if own else tables[0].recipe
    if (
        loss.targets is Targets.COUNTS
        and (model.intercept or recipe.features == [INTERCEPT])
        and not any(table.y.any() for table in tables)
    ):
        raise InputError("every count is 0, so no intercept is low enough; check --target")
    shifts = loss.is_residual
    if is_own(objective.loss):
        centres = not loss.classifies and (model.standardize or model.intercept)
        shifts = patience.check(objective.loss, lambda: try_loss(loss, tables, objective.loss, centres))
    sparse = not all(is_dense(table.A) for table in tables)
    intercept = intercept_kind(settings, not sparse)
    is_narrow = len(recipe.features) <= MOST_NARROW_FEATURES
    may_run = is_narrow or takes(settings.solving.method, Use.WIDE)  # else it is refused later, by name
    entries = _entries(objective, len(recipe.features) + model.intercept, many_classes(labels), intercept)
    if may_run and check_rules(named, entries, labels, settings, remarks):
        recipe = replace(recipe, own_sums_show=True)
    if own and is_narrow and load_method(settings.solving.method).exposes_rows and not settings.solving.private:
        warn_of_exposure(named, entries, labels, exposed := Remarks())
        remarks += exposed
        on_method += exposed
    has_risks = loss.is_survival and is_narrow
    means = centring_means([table.shard() for table in tables]) if has_risks else None
    scaler = pooled_scaler(tables, settings, shifts, remarks) if own else None
    remarks += (cautions := cautions_about(recipe, objective.loss, scaler))

    what = Path(settings.table.data).name if settings.table.data else "your data" if own else "the paper's problem"
    weighted = "" if tables[0].weights is None else ", weighted"
    shape = f"{sum(rows):,} rows, {len(recipe.features):,} {'sparse ' if sparse else ''}features"
    return Declaration(
        title=f"{objective.stream or what} ({shape}), {objective.loss} loss{weighted}, {_penalties(objective)}"
        + movement_text(settings),
        recipe=recipe,
        labels=labels,
        scaling=rescale(tables, scaler, settings, intercept) if scaler else Scaling([], []),
        intercept=intercept,
        standardized=model.standardize,
        cautions=cautions,
        sparse=sparse,
        convex=loss.convex,
        remarks=remarks,
        rows=rows,
        reference_means=means,
        moments=scaler.moments.packed().tolist() if scaler else [],
        prepare=scaler.prepare if scaler else [],
    )


def _entries(objective: ObjectiveSettings, width: int, classes: list[str], intercept: str) -> int:
    """How long x will be."""
    if not classes:
        return width
    constant = "free" if intercept == "free" else "none"
    problem = Problem(loss=objective.loss, classes=classes, constant=constant, l1=objective.l1, l2=objective.l2)
    return problem.entries(width)


def _agreed_recipe(tables: list[Table], standardize: bool) -> Recipe:
    """What a deployment's first round does, before any agent starts."""
    fullest = next((table for table in tables if table.selected), tables[0])
    offset = "" if fullest.offset is None else fullest.recipe.offset or "offset"
    doubts = list(dict.fromkeys(doubt for table in tables for doubt in table.recipe.doubts))
    dropped = fullest.recipe.dropped_rows or 0
    recipe = replace(fullest.recipe, features=tables[0].names, offset=offset, doubts=doubts, dropped_rows=dropped)
    findings = reduce(Findings.merged, (Findings.of(table.shard(), table.recipe) for table in tables))
    if objection := findings.objection(recipe, standardize):
        raise InputError(objection)
    return findings.completed(recipe)


def _declare_objective(
    objective: ObjectiveSettings, tables: list[Table], remarks: Remarks, patience: Patience
) -> Declaration:
    name = objective.own_function
    for table in tables[:MOST_TRIED] if is_own(name) else tables:
        patience.check(name, partial(try_own_function, objective, table))
    title = f"{name} ({len(tables[0].names):,} features), {_penalties(objective)}"
    title = sharing_title(objective) if objective.decision else title
    return Declaration(title=title, recipe=tables[0].recipe, remarks=remarks, rows=[0] * len(tables))


def _penalties(objective: ObjectiveSettings) -> str:
    spans = (sorted({np.min(weights), np.max(weights)}) for weights in (objective.l1, objective.l2))
    l1, l2 = (" to ".join(f"{end:g}" for end in span) for span in spans)
    l1 = "a path" if objective.path else l1
    return f"l1 = {l1}, l2 = {l2}" + (f", {objective.penalty}" if objective.penalty else "")


def _with_parameter(solving: MethodSettings, problem: Problem, shards: list[Shard]) -> MethodSettings:
    """With a default for the method's --step or --beta."""
    method = load_method(solving.method)
    if not method.parameter or getattr(solving, method.parameter):
        return solving
    L = smoothness(shards, problem, getattr(method, INTERCEPT_STEP, 1.0))
    size = natural_size(method.parameter, L, problem, len(shards))
    chosen: dict[str, Any] = {method.parameter: method.usual * size}
    return replace(solving, **chosen)


def _check_size(engine: str, agents: int, features: int) -> None:
    if features > MAX_FEATURES:
        raise InputError(f"the data has {features:,} features, and the limit is {MAX_FEATURES:,}; use --columns")
    if agents > MAX_PROCESSES and engine == "processes":
        raise InputError(
            f"{agents:,} agents are over the limit of {MAX_PROCESSES:,} processes; use --engine sim or dask"
        )
    if agents * features > MAX_STATE:
        raise InputError(f"agents times features is over the limit of {MAX_STATE:,}; use fewer of either")
