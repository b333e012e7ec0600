"""The joins, leaves and updates that the fault simulator draws, and what a new run would make of each."""

import random
from copy import copy
from dataclasses import replace

import networkx as nx
import numpy as np

from agent.data.scaling import set_constant
from agent.data.shard import Constraints, Shard
from agent.errors import InputError
from agent.problem.agents import Agents
from agent.problem.remarks import Remarks
from agent.problem.spec import Spec
from launch.data.table import Table
from launch.living.orders import Request
from launch.living.situation import Situation
from launch.plan.plan import Plan, build
from launch.problem.declaration import Change
from launch.storm.decisions import draw_decision

ACTIONS = {"join": 3, "leave": 2, "update": 3}
MOST_MEMBERS = 12


class Changes:
    def __init__(self, plan: Plan, spec: Spec, rng: random.Random, may_relink: bool) -> None:
        """Where nothing is scaled, half of the schedules keep the rows' first weight, as generated rows do."""
        self._plan = plan
        self._random = rng
        self._actions = ACTIONS if may_relink else {"update": 1}
        keeps_weight = not plan.declared.moments and rng.random() < 0.5
        self.situation = replace(Situation.of(plan), spec=spec, is_generated=keeps_weight)
        self._raw = dict(enumerate(plan.inputs.tables or ()))
        self._constraints: dict[int, Constraints] = plan.inputs.constraints or {}

    def draw(self, hop: int, removed: Agents, up: list[int]) -> Change | None:
        """None if the run refuses it."""
        rng = self._random
        spec = self.situation.spec
        (action,) = rng.choices(list(self._actions), list(self._actions.values()))
        members = list(spec.members)
        agent = spec.agents if action == "join" else rng.choice(members)
        links = sorted(rng.sample(members, min(len(members), rng.randint(1, 3)))) if action == "join" else []
        if links and len(members) >= MOST_MEMBERS:
            return None
        change = Change(action, agent, str(agent), links)
        table = self._like(self._raw[rng.choice(members)])
        try:
            request = Request(change, table.own or copy(table))
            self.situation = self.situation.changed(request, Remarks(), hop, removed, up)
        except InputError:
            return None
        self._raw[agent] = table
        return change

    def _like(self, table: Table) -> Table:
        """Other rows with the same targets, so that no class or event goes missing."""
        numbers = np.random.default_rng(self._random.getrandbits(32))
        if self._plan.spec.problem.decision:
            return draw_decision(self._plan.spec.features, numbers)
        if table.own:
            return replace(table, own={name: a + numbers.normal(size=a.shape) for name, a in table.own.items()})
        return replace(table, A=table.A * numbers.uniform(0.5, 1.5, table.A.shape) + numbers.normal(0, 0.2))

    def afresh(self) -> tuple[Spec, dict[int, Shard]]:
        """From the members' raw rows, by none of the code that revises a run."""
        first = self._plan
        members = list(self.situation.spec.members)
        tables = [copy(self._raw[i]) for i in members]
        held = {members.index(i): limits for i, limits in self._constraints.items() if i in members}
        settings = first.settings.changed(topology=None, walk="sweep", give_up=0.0)
        plan = build(settings, tables, nx.path_graph(len(members)), held)
        for shard in plan.shards if first.declared.scaling.constant else ():  # which only sets the intercept's unit
            set_constant(shard.A, first.declared.scaling.constant)
        problem = plan.spec.problem
        if self.situation.is_generated:
            problem = replace(problem, weight=first.spec.problem.weight)
        return replace(plan.spec, problem=problem, give_up=first.spec.give_up), dict(
            zip(members, plan.shards, strict=True)
        )
