"""A study's cells: one checked problem for each combination of the varied settings."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np

from agent.arrays import Vector
from agent.errors import InputError
from agent.methods import PAPERS_METHOD, default_method, why_not
from agent.methods.intercept_step import INTERCEPT_STEP
from agent.problem.options import Tag, flag
from agent.problem.parameters import number, parsed, written
from agent.problem.plugins import load_loss, load_walk, loss_class
from agent.problem.remarks import Remarks
from agent.problem.rules import Use, Uses, lacking, refuse_clashes, uses_if, uses_of_problem, uses_of_tokens
from agent.problem.settings import MethodSettings
from coordinator.moving import MovingOptimum
from coordinator.reference import solve_pooled
from launch.names import nearest
from launch.plan.keywords import Shards, plan_of, settings_of
from launch.plan.plan import Plan
from launch.problem.step_sizes import even_intercept_step
from launch.rivals.gossip import Rival
from launch.rivals.methods import RIVALS
from launch.settings import OPTIONS, tagged
from launch.studies.stationary import StationaryMetrics
from launch.studies.tuning import chosen_values
from launch.trials.allocations import AllocationMetrics
from launch.trials.curves import USUAL_CURVES, Curve, curve_of, is_named
from launch.trials.faults import Faults, faults_of
from launch.trials.metrics import Metric, Metrics, metrics_of
from launch.trials.tracking import Tracking, horizon_s
from launch.trials.trial import Trace, Trial
from launch.world.network import chances_of, neighbours_of

MAX_CELLS = 200
NEVER = 1e-300  # the tolerance of a trial, which ends by its true error and not by its certificate
LEAST_SPARE = 10  # a trial that tracks ends by the clock. It may take this many times its hops, or n times
LEFT_OUT = "none"  # the value of a setting of the world, in a cell that is to go without it


@dataclass(eq=False)
class Cell:
    varied: dict[str, Any]  # each setting's value here, as a table shows it
    plan: Plan
    walk: str  # for every curve that names none; empty leaves each method its own
    given: dict[str, Any]  # the trials' own settings that the user has set
    faults: Faults
    parameters: dict[tuple[str, str], float]  # those that are varied, by their owner and their name
    metrics: Metrics = field(init=False)
    remarks: Remarks = field(default_factory=Remarks)  # on the test rows
    tuning: dict[str, dict[str, Any]] = field(default_factory=dict)
    traces: dict[str, dict[int, Trace]] = field(default_factory=dict)  # by curve and trial

    @property
    def label(self) -> str:
        return ", ".join(
            f"{name.replace('_', ' ') if name in OPTIONS else name} {value}" for name, value in self.varied.items()
        )

    @property
    def rows(self) -> int:
        """The most that one agent has."""
        return max(len(shard.y) for shard in self.plan.shards)

    @property
    def hops(self) -> int:
        return self.given["max_hops"]

    @property
    def goal(self) -> float:
        return self.given.get("tol", OPTIONS["tol"].default)

    @cached_property
    def tracking(self) -> Tracking | None:
        """A cell with no drift is measured as the others are, where the drift is varied."""
        plan = self.plan
        if not (plan.spec.problem.is_moving or "drift" in self.varied):
            return None
        return Tracking(horizon_s(plan, self.hops), MovingOptimum(plan.spec, plan.shards))

    @property
    def mathematics(self) -> str:
        """Cells that have this alike have one solution."""
        settings = (item for item in self.varied.items() if item[0] in OPTIONS)
        return repr([item for item in settings if item[0] not in tagged(Tag.WORLD)])

    def tuning_key(self, curve: Curve) -> tuple[str, str]:
        is_own_world = self.tracking or curve.is_tuned_in_its_world(self.faults.may_change_network(self.plan.spec))
        here = self.as_here(curve)
        what = repr((curve.name, here.method, here.given, self.walk_of(curve)))
        return (repr(self.varied) if is_own_world else self.mathematics), what

    def as_here(self, curve: Curve) -> Curve:
        """With this cell's values of its method's parameters."""
        values = {title: v for (owner, title), v in self.parameters.items() if curve.is_called(owner)}
        is_given = INTERCEPT_STEP in (*values, *parsed(curve.method)[1], *curve.kind.tunes)
        if curve.has_intercept_step and self.plan.spec.problem.constant != "none" and not is_given:
            values[INTERCEPT_STEP] = self._intercept_step
        return curve.with_values(values)

    @cached_property
    def _intercept_step(self) -> float:
        return even_intercept_step(self.plan.shards, self.plan.spec.problem)

    def given_value(self, curve: Curve) -> float | None:
        """Of the curve's step or β, if the user has set that."""
        return (self.given | dict(self.as_here(curve).given)).get(curve.kind.parameter or "")

    def walk_of(self, curve: Curve) -> str:
        """With its parameters. Empty for a gossip method."""
        if issubclass(curve.kind, Rival):
            return ""
        walk = curve.walk or self.walk or curve.kind.walk
        bare, values = parsed(walk)
        return written(bare, values | {t: v for (owner, t), v in self.parameters.items() if is_named(walk, owner)})

    def why_not(self, curve: Curve) -> str:
        uses = uses_of_problem(self.plan.spec.problem)
        if curve.gossips:
            return _why_not_rival(curve, uses)
        walk = self.walk_of(curve)
        if walk == "transitions" and self.plan.spec.walk != "transitions":
            return f"{curve.name} needs a matrix to walk by; give --transitions"
        why = why_not(curve.method, uses | uses_if(waves=walk == "wave") | uses_of_tokens(self.given.get("tokens", 1)))
        return why or self.plan.conditions.why_not(replace(self.plan.spec, walk=walk))

    def trial(self, curve: Curve, count: int) -> Trial:
        """With the parameter that tuning has chosen, if it has."""
        plan = self.plan
        walk = self.walk_of(curve)
        tuning = self.tuning.get(curve.name)
        curve = self.as_here(curve).with_values(chosen_values(tuning))
        chosen: dict[str, Any] = self.given | dict(curve.given)
        spec = replace(replace(plan.spec, **chosen), tol=NEVER, seed=plan.spec.seed + count, snapshot_every=1)
        if curve.gossips:
            spec = replace(spec, method=curve.method)
        else:
            spec = plan.conditions.allowed_for(replace(spec, method=curve.method, walk=walk))
        chances = chances_of(plan.graph.nodes.values()) if walk == "transitions" else []
        network = neighbours_of(plan.graph), plan.shards, self.metrics, plan.conditions, chances
        if self.tracking:
            spec = replace(spec, max_hops=self.hops * max(LEAST_SPARE, spec.agents))
            return Trial(curve.method, spec, *network, -math.inf, False, self.faults, self.tracking)
        return Trial(curve.method, spec, *network, self.goal, "tol" in self.given, self.faults)


def _why_not_rival(curve: Curve, uses: Uses) -> str:
    lacked = lacking(curve.kind.abilities, uses)
    if not lacked:
        return ""
    able = [name for name, kind in RIVALS.items() if not lacking(kind.abilities, uses)]
    listed = " and ".join(filter(None, [", ".join(able[:-1]), *able[-1:]]))
    return f"{curve.method} cannot take {uses[lacked[0]]}" + (f"; {listed} can" if able else "")


def make_cells(
    shards: Shards | None,
    options: dict[str, Any],
    vary: Mapping[str, Any],
    curves: list[Curve],
    metric: Metric,
    test: Any,
) -> list[Cell]:
    """With no `curves`, the problem suits the usual ones."""
    values = {varied_name(name): _values(name, listed) for name, listed in vary.items()}
    if (count := int(np.prod([float(len(listed)) for listed in values.values()]))) > MAX_CELLS:
        raise InputError(f"--vary gives {count:,} combinations, and the limit is {MAX_CELLS}")
    free_intercept = bool(curves) and all(Use.FREE_INTERCEPT in curve.kind.abilities for curve in curves)
    cells = []
    solutions = dict[str, Vector | None]()
    for combination in itertools.product(*(listed.items() for listed in values.values())):
        shown, chosen = ({name: pair[k] for name, pair in zip(values, combination, strict=True)} for k in (0, 1))
        cells.append(cell := _cell(shards, options | chosen, shown, free_intercept))
        _check_parameters(cell, curves or list(map(curve_of, USUAL_CURVES)))
        if cell.plan.spec.problem.decision:
            cell.metrics = _allocation_metrics(cell, metric, test)
            continue
        if cell.plan.declared.convex != cells[0].plan.declared.convex:
            raise InputError("--vary cannot mix convex losses with others, as their measures differ; make two studies")
        if not cell.plan.declared.convex:
            cell.metrics = StationaryMetrics.of_plan(cell.plan, metric, test, cell.remarks)
            continue
        if cell.mathematics not in solutions:
            solutions[cell.mathematics] = solve_pooled(cell.plan.shards, cell.plan.spec)
        if (solution := solutions[cell.mathematics]) is None:
            raise InputError(
                "compare needs the centralised solution, and this problem has none, or is too large for it"
            )
        cell.metrics = metrics_of(cell.plan, solution, metric, test, cell.remarks)
    return cells


def _allocation_metrics(cell: Cell, metric: Metric, test: Any) -> Metrics:
    if test is not None or metric != "error":
        what = f"--metric {metric}" if test is None else "--test"
        raise InputError(f"{what} cannot go with --decision: the error there is that of the cost and the imbalance")
    return AllocationMetrics.of_problem(cell.plan.shards, cell.plan.spec, cell.goal)


def _check_parameters(cell: Cell, curves: list[Curve]) -> None:
    for owner, title in cell.parameters:
        methods = [curve for curve in curves if curve.is_called(owner)]
        walks = [walk for walk in map(cell.walk_of, curves) if walk and is_named(walk, owner)]
        if not (methods or walks):
            raise InputError(f'--vary has {owner}.{title}, and no method or walk of this study is called "{owner}"')
        for curve in methods:
            if title in parsed(curve.name.partition("@")[0])[1]:
                raise InputError(f'--vary has {owner}.{title}, which "{curve.name}" sets too; drop one of them')
            cell.as_here(curve)
        for walk in walks:
            load_walk(walk)


def _cell(shards: Shards | None, options: dict[str, Any], shown: dict[str, Any], free_intercept: bool) -> Cell:
    parameters = {_owner_and_title(name): options[name] for name in shown if name not in OPTIONS}
    options = {name: value for name, value in options.items() if name in OPTIONS or name not in shown}
    settings = settings_of(options)
    refuse_clashes(uses_if(compare=True, path=bool(settings.objective.path)))
    refuse_clashes(uses_if(compare=True, survival=loss_class(settings.objective.loss).is_survival))
    given = {name: settings.flat()[name] for name in tagged(Tag.TRIAL) if options.get(name) is not None}
    # All curves share one problem, so an intercept is free only if every method can leave it so.
    plain = PAPERS_METHOD if np.all(settings.objective.l2) else "sgd"
    needs_default = free_intercept or settings.objective.decision
    method = default_method(MethodSettings(), settings.objective, True) if needs_default else plain
    if not load_loss(settings.objective.loss).convex:
        method = "sgd"
    unshared = tagged(Tag.TRIAL) + tagged(Tag.RUN_ONLY)
    shared = {name: value for name, value in options.items() if name not in unshared}
    plan = plan_of(shards, shared | {"engine": "sim", "method": method, "walk": None})
    if walk := settings.solving.walk:
        if (walk == "transitions") != (plan.spec.walk == "transitions"):
            raise InputError("--transitions and --walk transitions go together, and with no other --walk")
        load_walk(walk)
    walk = "transitions" if plan.spec.walk == "transitions" else walk
    return Cell(shown, plan, walk, given, faults_of(plan), parameters)


def _owner_and_title(name: str) -> tuple[str, str]:
    owner, _, title = name.rpartition(".")
    return owner, title


def varied_name(typed: str) -> str:
    """A setting's name; or OWNER.PARAMETER, for one of a method or a walk."""
    name = str(typed).strip().lstrip("-")
    if "." in name:
        return name
    name = name.replace("-", "_").lstrip("_")
    name = "max_hops" if name == "hops" else name
    if name not in OPTIONS:
        hint = f"did you mean {near}?" if (near := nearest(name, OPTIONS)) else "see --help"
        raise InputError(f'--vary has the unknown setting "{typed}"; {hint}')
    if name == "method":
        raise InputError("--vary cannot take method; list the methods with --methods")
    if name in tagged(Tag.RUN_ONLY):
        raise InputError(f"--vary cannot take {flag(name)}, which has no effect on a simulated trial")
    return name


def _values(name: str, given: Any) -> dict[Any, Any]:
    """Each by the form that tables show."""
    listed = given.split(",") if isinstance(given, str) else given if isinstance(given, Iterable) else [given]
    found: dict[Any, Any]
    if varied_name(name) not in OPTIONS:
        shown = given if isinstance(given, Mapping) else {v.strip() if isinstance(v, str) else v: v for v in listed}
        found = {label: number(value, f"each value of --vary {name}") for label, value in shown.items()}
    elif isinstance(given, Mapping):
        found = dict(given)
    else:
        found = {}
        for k, value in enumerate(listed, 1):
            if isinstance(value, str):
                found[value.strip()] = _meaning(varied_name(name), value.strip())
            elif isinstance(value, tuple) and OPTIONS[varied_name(name)].kind == "pair":
                found[":".join(map(str, value))] = value
            elif value is None or np.isscalar(value):
                found[value] = value
            else:
                found[str(value) if isinstance(value, PurePath) else getattr(value, "__name__", f"{name} {k}")] = value
    if not found or "" in found:
        raise InputError(f"--vary needs values for {name}; write NAME=A,B")
    return found


def _meaning(name: str, word: str) -> str | bool | None:
    if OPTIONS[name].kind == "flag":
        return {"true": True, "yes": True, "false": False, "no": False}.get(word.lower(), word)
    return None if name in tagged(Tag.WORLD) and word.lower() == LEFT_OUT else word
