"""The faults of a study's trials: one schedule, which every method of a trial meets."""

from dataclasses import dataclass, field
from pathlib import Path

import networkx as nx

from agent.errors import InputError
from agent.problem.agents import NOBODY, Agents
from agent.problem.spec import Spec
from agent.protocol.messages import Command
from launch.engines.virtual_network import Simulation
from launch.names import COORDINATOR
from launch.plan.plan import Plan
from launch.run.fault_commands import HOLDER, Order
from launch.run.fault_schedule import Schedule, crashes, read_schedule
from launch.world.network import names_of, neighbours_of


@dataclass(frozen=True)
class Faults:
    written: list[tuple[float, Order]] = field(default_factory=list)
    chaos: float = 0.0
    downtime_s: float | None = None

    def __bool__(self) -> bool:
        return bool(self.written or self.chaos)

    def schedule(self, spec: Spec) -> Schedule:
        return Schedule(self.written, crashes(self.chaos, self.downtime_s, spec.agents, spec.seed))

    def may_change_network(self, spec: Spec) -> bool:
        return bool(self and spec.give_up) or any(order.action in ("remove", "cut") for _, order in self.written)


def faults_of(plan: Plan) -> Faults:
    run = plan.settings.run
    neighbours = neighbours_of(plan.graph)
    written = read_schedule(Path(run.faults), names_of(plan.graph), neighbours) if run.faults else []
    left = nx.Graph(plan.graph)
    for seconds, order in sorted(written, key=lambda line: line[0]):
        where = f"{run.faults}, at {seconds:g} s"
        if order.action == "stop" or COORDINATOR in order.agents:
            raise InputError(f"{where}: a trial has no coordinator, and cannot be stopped; take that line out")
        if order.action == "remove":
            left.remove_nodes_from(order.agents)
            if why := plan.declared.why_not_remove():
                raise InputError(f"{where}: {why}")
            if HOLDER in order.agents or not (len(left) and nx.is_connected(left)):
                raise InputError(f"{where}: in a trial, remove needs named agents, and must leave the rest connected")
    return Faults(written, run.chaos, run.downtime)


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

    def _act(self, order: Order, me: int) -> None:
        simulation = self._simulation
        if me not in simulation.agents:
            if order.action == "restart" and me not in self._removed:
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
            agent.obey(
                Command("links", Agents.of([sum(link) - me for link in self._cuts if me in link])), simulation.now
            )
            agent.obey(Command("remove", self._removed), simulation.now)
            simulation.wake(agent, simulation.now)

    def _holder(self) -> int | None:
        """Or the agent that the token is on its way to."""
        agents = self._simulation.agents.values()
        newest = max(agents, key=lambda agent: (agent.protocol.last, agent.protocol.holding), default=None)
        if not newest or newest.protocol.holding:
            return newest.me if newest else None
        return newest.protocol.keeper.custody.to
