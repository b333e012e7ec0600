"""A run as of one revision, and the revision that a change makes of it."""

from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from functools import reduce

import networkx as nx
import numpy as np

from agent.data.model import FLAT, cautions_about
from agent.data.moments import Moments
from agent.data.scaling import Scaler, revised_shard, scaler_from, without_constant
from agent.data.shard import Shard, fingerprint
from agent.errors import InputError
from agent.losses.base import Targets
from agent.problem.agents import NOBODY, Agents
from agent.problem.remarks import Remarks, listing
from agent.problem.revision import Revision
from agent.problem.rules import refuse_clashes, uses_if
from agent.problem.spec import MAX_AGENTS, Spec
from agent.runtime.journal import label
from launch.data.survival import centring_means
from launch.living.new_data import drawn_shard, given_shard
from launch.living.orders import HAS_LEFT, Request, apply
from launch.plan.plan import Plan
from launch.problem.declaration import Change, Declaration
from launch.settings import Settings
from launch.world.centre import centre_of
from launch.world.network import names_of, neighbours_of

# Rows are stored as the run first scaled them. This many deviations from there, they have lost six digits.
FARTHEST = 1e6


@dataclass(frozen=True)
class Situation:
    settings: Settings
    spec: Spec
    declared: Declaration
    names: list[str]  # by number, with those of agents that have left
    neighbours: list[list[int]]
    shard_of: Callable[[int], Shard]  # as the agent stores it
    is_generated: bool

    @classmethod
    def of(cls, plan: Plan) -> "Situation":
        is_generated = not (plan.settings.table.data or plan.inputs.tables)
        network = names_of(plan.graph), neighbours_of(plan.graph)
        return cls(plan.settings, plan.spec, plan.declared, *network, plan.shards.__getitem__, is_generated)

    def fitted_shards(self, removed: Agents = NOBODY) -> list[Shard]:
        """Those of the members, as they fit them."""
        return [revised_shard(self.shard_of(i), self.spec.revision) for i in self.spec.members - removed]

    def changed(
        self, request: Request, remarks: Remarks, hop: int = 0, removed: Agents = NOBODY, up: Container[int] = ()
    ) -> "Situation":
        """Raises `InputError`. The run has reached that `hop`, goes on without the `removed`, and has these `up`."""
        change = request.change
        self.refuse_clashes(change.action)
        self._check_agents(change, removed)
        names = list(self.names)
        neighbours = list(self.neighbours)
        apply(change, names, neighbours)
        revision = self._next_revision(change, neighbours, hop, removed, up)
        spec = self.spec.revised(revision)
        _check_connected(change, neighbours, spec.members - removed)

        declared = self.declared
        rows = declared.rows or [len(self.shard_of(i).y) for i in range(self.spec.agents)]
        checksums = declared.checksums or [fingerprint(self.shard_of(i)) for i in range(self.spec.agents)]
        shard_of = self.shard_of
        if change.action == "leave":
            rows = _with(rows, change.agent, 0)
        else:
            shard = self._new_shard(request, remarks)
            shard_of = _Shards.over(shard_of, change.agent, shard)
            rows = _with(rows, change.agent, len(shard.y))
            checksums = _with(checksums, change.agent, fingerprint(shard))
        declared = replace(declared, rows=rows, checksums=checksums, changes=[*declared.changes, change])
        if not (self.is_generated or spec.problem.own_function):
            revision, declared = _pooled(spec, declared, shard_of)
            spec = self.spec.revised(revision)
        declared = replace(declared, revision=revision, agreed=spec.agreed())
        return replace(self, spec=spec, declared=declared, names=names, neighbours=neighbours, shard_of=shard_of)

    def refuse_clashes(self, action: str) -> None:
        spec = self.spec
        settings = self.settings
        uses = uses_if(
            change=action,
            new_members=action != "update" and action,
            new_links=action == "join",
            moving=spec.problem.is_moving,
            private=spec.private,
            path=bool(spec.problem.path),
            site_rules=bool(spec.min_count),
            clusters=spec.problem.errors == "cluster",
            scaled_survival=spec.problem.loss_class.is_survival and bool(self.declared.scaling.scale),
            transitions=spec.walk == "transitions",
            contacts=bool(settings.network.contacts),
            link_delays=bool(settings.run.link_delays),
        )
        refuse_clashes(uses)
        if self.declared.scaling.scale and not self.declared.moments:
            raise InputError(f"an earlier release scaled this run's rows, so it cannot {action}; start a new run")

    def _check_agents(self, change: Change, removed: Agents) -> None:
        if change.agent >= MAX_AGENTS:
            raise InputError(f"a run has a limit of {MAX_AGENTS:,} agents, with those that have left")
        for agent in change.links or [change.agent]:
            who = label(agent, self.names[agent].removesuffix(HAS_LEFT))
            if agent in self.spec.left:
                raise InputError(f"{who} has left, which is for good")
            if agent in removed and change.action != "leave":
                raise InputError(f"{who} has been removed, which is for good")

    def _next_revision(
        self, change: Change, neighbours: list[list[int]], hop: int, removed: Agents, up: Container[int]
    ) -> Revision:
        last = self.spec.revision
        number = last.number + 1
        left = sorted([*last.left, change.agent]) if change.action == "leave" else last.left
        touched = self.neighbours[change.agent] if change.action == "leave" else [*change.links, change.agent]
        staying = [i for i in (*touched, *self.spec.members) if i not in removed and i not in left]
        if not staying:
            raise InputError("that would leave no agent; use stop")
        founder = next((i for i in staying if i in touched and i in up), staying[0])
        if self.spec.walk == "wave":  # it will be the root
            founder = centre_of(neighbours, {}, sorted(set(staying)))
        before = {agent: then for agent, then in last.touched.items() if int(agent) not in left}
        return Revision(
            number=number,
            joined=len(neighbours) - self.spec.first_agents,
            left=left,
            founder=founder,
            hop=max(hop, last.hop),
            links=sum(map(len, neighbours)) // 2,
            touched=before | dict.fromkeys(map(str, touched), number),
        )

    def _new_shard(self, request: Request, remarks: Remarks) -> Shard:
        agent = request.change.agent
        if request.data is None and not self.is_generated:
            raise InputError("this run is on your own data, so an agent that joins needs some; give --data")
        if request.data is None:
            return drawn_shard(agent, self.settings, self.spec)
        is_weighted = self.shard_of(min(self.spec.members)).weights is not None
        shard = given_shard(request.data, self.settings, self.spec, self.declared, is_weighted, remarks)
        return shard if agent == self.spec.agents else replace(shard, constraints=self.shard_of(agent).constraints)


@dataclass(frozen=True)
class _Shards:
    first: Callable[[int], Shard]
    newer: dict[int, Shard]

    @classmethod
    def over(cls, shard_of: Callable[[int], Shard], agent: int, shard: Shard) -> "_Shards":
        before = shard_of if isinstance(shard_of, cls) else cls(shard_of, {})
        return cls(before.first, before.newer | {agent: shard})

    def __call__(self, agent: int) -> Shard:
        return self.newer[agent] if agent in self.newer else self.first(agent)


def _with(values: list[int], agent: int, value: int) -> list[int]:
    return [*values[:agent], value, *values[agent + 1 :]]


def _check_connected(change: Change, neighbours: list[list[int]], present: Agents) -> None:
    graph = nx.Graph(dict(enumerate(neighbours))).subgraph(present)
    sizes = sorted(map(len, nx.connected_components(graph)), reverse=True)
    if len(sizes) > 1:
        raise InputError(
            f"without {label(change.agent, change.name)}, the network would be split into parts of "
            f"{', '.join(map(str, sizes))} agents; first join an agent that links them, or let the smaller parts leave"
        )


def _pooled(spec: Spec, declared: Declaration, shard_of: Callable[[int], Shard]) -> tuple[Revision, Declaration]:
    """A table's loss is a mean over all its rows, and they all set its scaling."""
    first_scaling = declared.first_scaling or declared.scaling
    total = 0.0
    least = np.inf
    most = -np.inf
    moments = []
    lacking = dict(enumerate(spec.problem.classes))
    for shard in map(shard_of, spec.members):
        lacking = {place: label for place, label in lacking.items() if place not in shard.y}
        total += shard.total_weight
        least = min(least, shard.y.min(initial=np.inf))
        most = max(most, shard.y.max(initial=-np.inf))
        if declared.moments:
            moments.append(Moments.of(without_constant(shard, first_scaling.constant)))
    _check_rows(spec, sum(declared.rows), least, most)
    if lacking:
        raise InputError(f"that would leave no row of the class {listing(list(lacking.values()))}")
    first_weight = declared.revision.first_weight or spec.problem.weight
    revision = replace(spec.revision, weight=1 / total, first_weight=first_weight)
    declared = replace(declared, recipe=replace(declared.recipe, dropped_rows=None))  # they were not counted by agent
    if declared.reference_means is not None:
        declared = replace(declared, reference_means=centring_means(list(map(shard_of, spec.members))))
    if not moments:
        return revision, declared
    packed = reduce(Moments.merged, moments).packed().tolist()
    revision = replace(revision, moments=packed, prepare=declared.prepare, constant=first_scaling.constant)
    scaler = scaler_from(packed, declared.prepare)
    _check_digits(scaler, declared)
    scaling = first_scaling.then(scaler.scaling(first_scaling.constant))
    # A constant column is not scaled. It is all zeros by now, but a bound may hold its coefficient away from zero.
    scaling = replace(scaling, scale=np.where(scaler.spread > 0, scaling.scale, 1.0).tolist())
    cautions = [remark for remark in declared.cautions if FLAT not in remark.text]
    cautions += [remark for remark in cautions_about(declared.recipe, spec.problem.loss, scaler) if FLAT in remark.text]
    return revision, replace(declared, scaling=scaling, first_scaling=first_scaling, cautions=cautions)


def _check_rows(spec: Spec, rows: int, least: float, most: float) -> None:
    """`least` and `most` are of the targets. The classes are −1 and +1, and a proportion lies between."""
    problem = spec.problem
    loss = problem.loss_class
    if not rows:
        raise InputError("that would leave no rows to fit")
    if problem.is_plain and rows < problem.features:
        raise InputError(f"that would leave {rows:,} rows for {problem.features:,} coefficients, with no penalty")
    if loss.is_survival and most < 1:
        raise InputError("that would leave no row with an event")
    if problem.load_loss().classifies and not (loss.is_survival or problem.classes) and (least == 1 or most == -1):
        raise InputError("that would leave only one class")
    if loss.targets is Targets.COUNTS and problem.has_intercept and most <= 0:
        raise InputError("that would leave only counts of 0, so that no intercept is low enough")


def _check_digits(scaler: Scaler, declared: Declaration) -> None:
    """Where the second scaling would not give what a new run's only one does."""
    is_far = (scaler.spread > 0) & (np.abs(scaler.mean) > FARTHEST * scaler.spread)
    is_flat = (scaler.spread == 0) & (scaler.size > 0) & scaler.standardize & (not scaler.dense)
    for column in np.flatnonzero(is_far | is_flat):
        raise InputError(
            f'"{declared.features[column][:40]}" would vary too little, beside the rows that the run began with, '
            "to be scaled exactly; start a new run"
        )
