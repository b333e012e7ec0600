"""The faults of a study's trials: one schedule, which every method of a trial meets."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import networkx as nx

from agent.errors import InputError
from agent.problem.agents import NOBODY, Agents
from agent.problem.remarks import Remarks
from agent.problem.spec import Spec
from agent.protocol.messages import Command
from launch.engines.virtual_network import Simulation
from launch.living.situation import Situation
from launch.names import COORDINATOR
from launch.plan.plan import Plan
from launch.run.fault_commands import HOLDER, Order
from launch.run.fault_schedule import Schedule, crashes, read_schedule
from launch.run.whereabouts import Whereabouts
from launch.trials.revisions import Stage
from launch.world.network import names_of, neighbours_of


@dataclass(frozen=True)
class Faults:
    written: list[tuple[float, Order]] = field(default_factory=list)
    chaos: float = 0.0
    downtime_s: float | None = None
    stages: list[Stage] = field(default_factory=list)  # after each join, leave and update that is written

    def __bool__(self) -> bool:
        return bool(self.written or self.chaos)

    def schedule(self, spec: Spec) -> Schedule:
        return Schedule(self.written, crashes(self.chaos, self.downtime_s, spec.agents, spec.seed))

    def may_change_network(self, spec: Spec) -> bool:
        is_written = any(order.action in ("remove", "cut") for _, order in self.written)
        return bool(self.stages or (self and spec.give_up)) or is_written


def faults_of(plan: Plan) -> Faults:
    run = plan.settings.run
    neighbours = neighbours_of(plan.graph)
    written = read_schedule(Path(run.faults), names_of(plan.graph), neighbours) if run.faults else []
    situation = Situation.of(plan)
    removed = NOBODY
    stages = []
    for seconds, order in written:
        try:
            if order.action == "stop" or COORDINATOR in order.agents:
                raise InputError("a trial has no coordinator, and cannot be stopped; take that line out")
            if order.action == "remove":
                removed = _removed_after(order, removed, situation)
            if order.request:
                if plan.spec.give_up:
                    raise InputError(f"in a trial, {order.action} cannot go with --give-up; use remove")
                situation = situation.changed(
                    order.request, Remarks(), removed=removed, up=list(situation.spec.members)
                )
                stages.append(Stage.of(situation))
        except InputError as error:
            raise InputError(f"{run.faults}, at {seconds:g} s: {error}") from None
    return Faults(written, run.chaos, run.downtime, stages)


def _removed_after(order: Order, removed: Agents, situation: Situation) -> Agents:
    if why := situation.declared.why_not_remove():
        raise InputError(why)
    if HOLDER not in order.agents:
        removed |= Agents.of(order.agents)
        rest = nx.Graph(dict(enumerate(situation.neighbours))).subgraph(situation.spec.members - removed)
        if len(rest) and nx.is_connected(rest):
            return removed
    raise InputError("in a trial, remove needs named agents, and must leave the rest connected")


class Striker:
    """Carries orders out on a simulation. As in a run, one that cannot be carried out is skipped."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._removed = NOBODY
        self._cuts = set[frozenset[int]]()
        self._caught: int | None = None

    @property
    def up(self) -> list[int]:
        return [me for me, agent in self._simulation.agents.items() if agent.backlog is None]

    def carry_out(self, order: Order) -> None:
        if HOLDER in order.agents and order.action in ("kill", "pause"):
            self._caught = self._holder()
        agents = [i for i in (self._caught if i == HOLDER else i for i in order.agents) if i is not None]
        if order.action in ("cut", "heal"):
            (self._cuts.add if order.action == "cut" else self._cuts.discard)(frozenset(agents))
        elif order.action == "remove":
            self._removed |= Agents.of(agents)
        for me in agents:
            self._act(order, me)
        for me in list(self._simulation.agents) if order.action == "remove" else agents:
            self._tell(me)

    def revise(self, stage: Stage, hop: int, budget: int) -> None:
        """Carry out the change that makes this stage, at that hop. The revision has a budget of hops of its own."""
        simulation = self._simulation
        up = self.up
        founder = next((i for i in (stage.revision.founder, *stage.revision.newly_touched) if i in up), None)
        revision = replace(stage.revision, hop=hop, founder=stage.revision.founder if founder is None else founder)
        spec = replace(simulation.spec.revised(revision), max_hops=hop + budget)
        simulation.revise(spec, stage.neighbours, stage.stored.__getitem__)
        self._removed -= spec.left
        agent = stage.change.agent
        if stage.change.action == "leave" and agent in simulation.agents:
            simulation.kill(agent)
        for me in list(simulation.agents):
            self._tell_of_change(me)
        if stage.change.action == "join":
            simulation.start(agent)
            self._tell(agent)

    def _tell_of_change(self, me: int) -> None:
        """As in a run, only those that it touches are told; or everyone, if those cannot spread it."""
        simulation = self._simulation
        revision = simulation.spec.revision
        agent = simulation.agents[me]
        is_lost = not revision.can_spread(simulation.neighbours, self._removed)
        wanted = revision if is_lost else simulation.own_revision(me)
        if agent.backlog is None and agent.spec.revision.number < wanted.number:
            agent.obey(Command("revise", self._removed, news=revision), simulation.now)
            simulation.wake(agent, simulation.now)

    def _act(self, order: Order, me: int) -> None:
        simulation = self._simulation
        if me not in simulation.agents:
            if order.action == "restart" and me not in self._removed | simulation.spec.left:
                if order.wipe:
                    simulation.disk.pop(me, None)
                simulation.start(me)
        elif order.action in ("kill", "remove"):
            simulation.kill(me)
        elif order.action == "pause":
            simulation.pause(me)
        elif order.action == "unpause":
            simulation.unpause(me)

    def _tell(self, me: int) -> None:
        simulation = self._simulation
        if agent := simulation.agents.get(me):
            self._tell_of_change(me)
            agent.obey(
                Command("links", Agents.of([sum(link) - me for link in self._cuts if me in link])), simulation.now
            )
            agent.obey(Command("remove", self._removed), simulation.now)
            simulation.wake(agent, simulation.now)

    def _holder(self) -> int | None:
        """Or the agent that the token is on its way to."""
        agents = self._simulation.agents.values()
        if self._simulation.spec.tokens > 1:
            return Whereabouts(agent.protocol.reply() for agent in agents).holder_among(self.up)
        newest = max(agents, key=lambda agent: (agent.protocol.last, agent.protocol.holding), default=None)
        if not newest or newest.protocol.holding:
            return newest.me if newest else None
        return newest.protocol.keeper.custody.to
