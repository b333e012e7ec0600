"""Carrying out orders on a running cluster, and keeping track of who is up. Recovery is the agents' own work."""

import time
from collections.abc import Callable

import networkx as nx

from agent.errors import InputError
from agent.problem.agents import NOBODY, Agents
from agent.protocol.messages import Command
from launch.engines.base import Engine, Life
from launch.engines.host import BATCH
from launch.folder.run_folder import RunFolder
from launch.names import COORDINATOR
from launch.problem.declaration import Change
from launch.run.fault_commands import HOLDER, Order
from launch.run.whereabouts import Whereabouts

ASK_S = 3.0
CATCH_S = 10.0


class FaultInjector:
    def __init__(self, folder: RunFolder, engine: Engine, on_death: Callable[[int, Life], None]) -> None:
        self._folder = folder
        self._engine = engine
        self._on_death = on_death
        self.lives = dict.fromkeys(range(COORDINATOR, len(folder.names)), Life())
        self.removed = NOBODY
        self.cuts: set[tuple[int, int]] = set()
        self._caught: int | None = None
        self._held = "the token"  # by that agent
        self._expected: set[int] = set()  # agents whose next change is our own doing
        self._untold: set[int] = set()  # agents that have yet to hear of cuts and removals
        self._unrevised: set[int] = set()  # and of a change that touches them
        self._up: list[int] | None = None

    def state(self, agent: int) -> str:
        if agent in self._folder.spec.left:
            return "left"
        return "removed" if agent in self.removed else self.lives[agent].state

    def up(self) -> list[int]:
        if self._up is None:
            self._up = [agent for agent in range(len(self._folder.names)) if self.state(agent) == "up"]
        return self._up

    def note_removed(self, agents: Agents) -> None:
        agents = agents - self._folder.spec.left
        if agents - self.removed:
            self.removed = self.removed | agents
            self._up = None

    def start_all(self) -> None:
        """The agent that makes the token starts when the others are ready for it."""
        spec = self._folder.spec
        agents = sorted(spec.members - self.removed, key=lambda agent: (agent == spec.revision.founder, -agent))
        self._expected = {COORDINATOR, *agents}
        self._engine.start(agents[:-1])
        unready = set(agents[-BATCH - 1 : -1])
        deadline = time.monotonic() + ASK_S
        while unready and time.monotonic() < deadline and not self._engine.halted():
            unready -= self._engine.ask(sorted(unready), Command("status"), 0.5).keys()
        self._engine.start(agents[-1:])
        self.refresh()

    def follow_change(self, change: Change) -> None:
        """The folders are ready for it. Start or end its agent, and tell those that it touches."""
        agent = change.agent
        self._up = None
        self._unrevised |= set(self._folder.spec.revision.newly_touched)
        if change.action == "join":
            self.lives[agent] = Life()
            self._tell(ASK_S)
            self._expected.add(agent)
            self._engine.start([agent])
        elif change.action == "leave":
            self.removed = self.removed.minus(agent)
            self.cuts = {link for link in self.cuts if agent not in link}
            if self.lives[agent].state != "down":
                self._expected.add(agent)
                self._engine.signal(agent, "kill")
        self.refresh()

    def spread_news(self, agent: int) -> None:
        """That agent is a revision behind. It is told only if nobody is left who could tell it."""
        if not self._folder.spec.revision.can_spread(self._folder.neighbours, self.removed):
            self._unrevised.add(agent)

    def refresh(self) -> None:
        for agent, life in self._engine.changes():
            self.lives[agent] = life
            self._up = None
            who = self._folder.label(agent)
            if agent in self._expected:
                self._expected.discard(agent)
            elif life.state == "down":
                how = life.reason or (f"signal {-life.code}" if life.code and life.code < 0 else f"status {life.code}")
                self._record("death", agent, f"{who} ended: {how}")
            else:
                self._record("pause" if life.state == "paused" else "up", agent, f"{who} is {life.state}")
            if life.state == "down":
                self._on_death(agent, life)
            elif agent >= 0 and (self.removed or any(agent in link for link in self.cuts)):
                self._untold.add(agent)
        self._tell(0.05)

    def carry_out(self, order: Order) -> str:
        """Returns what was done. Nothing is done unless all of it can be."""
        self.refresh()
        if order.action in ("cut", "heal"):
            return self._link(order.action, *sorted(order.agents))
        catches = HOLDER in order.agents and order.action in ("kill", "pause", "remove")
        try:
            if catches:
                self._caught = self._catch()
            elif HOLDER in order.agents and self._caught is None:
                raise InputError("no holder has been killed or paused yet; name the agent")
            agents = list(dict.fromkeys(int(self._caught or 0) if i == HOLDER else i for i in order.agents))
            for agent in agents:
                self._check(order.action, agent)
            if order.action == "remove":
                return self._remove(agents)
            if catches:  # before the kill, so that nobody catches the reissued token
                self._engine.ask([i for i in self.up() if i != self._caught], Command("release"), ASK_S)
            return "\n".join(self._act(order, agent, catches and agent == self._caught) for agent in agents)
        finally:
            if catches:
                self._untold |= {self._caught} if self._caught is not None else set()
                self._engine.ask(self.up(), Command("release"), ASK_S)

    def _check(self, action: str, agent: int) -> None:
        state = self.state(agent)
        who = self._folder.label(agent)
        needs = {"kill": ("up", "paused"), "restart": ("down",), "pause": ("up",), "unpause": ("paused",)}
        if state == "removed":
            raise InputError(f"{who} has been removed, which is for good")
        if state == "left":
            raise InputError(f"{who} has left, which is for good")
        if action == "restart" and state != "down":
            raise InputError(f"{who} is already running, as process {self.lives[agent].pid}; kill it first")
        if state not in needs.get(action, (state,)):
            raise InputError(f"cannot {action} {who}: it is {state}")

    def _act(self, order: Order, agent: int, holds: bool) -> str:
        self._expected.add(agent)
        if order.action == "restart":
            self._engine.start([agent], order.wipe)
        else:
            self._engine.signal(agent, order.action)
        done = {"kill": "killed", "restart": "restarted", "pause": "paused", "unpause": "unpaused"}[order.action]
        text = f"{done} {self._folder.label(agent)}" + (f", holding {self._held}" if holds else "")
        text += ", wiped" if order.wipe else ""
        self._record(order.action, agent, text)
        self.refresh()
        return text

    def _catch(self) -> int:
        """Have every agent keep the token when it comes, then find the one that has it."""
        engine = self._engine
        deadline = engine.now() + CATCH_S + 3 * self._folder.spec.link_delay_s
        command = Command("catch")
        while engine.now() < deadline:
            replies = engine.ask(self.up(), command, ASK_S)
            revision = self._folder.spec.revision.number
            replies = {agent: reply for agent, reply in replies.items() if reply.revision == revision}
            if any(reply.outcome for reply in replies.values()):
                raise InputError("the run has its result, so there is no holder")
            if self._folder.spec.tokens > 1:
                tokens = Whereabouts(replies.values())
                holder = tokens.holder_among(replies)
                if holder is not None and (held := tokens.held_by(holder)):
                    self._held = " and ".join(f"token {number}" for number in held)
                    return holder
            elif holders := [(reply.last, agent) for agent, reply in replies.items() if reply.holding]:
                return max(holders)[1]
            time.sleep(engine.advance(engine.now() + 0.005))
        raise InputError("no agent that is up holds the token; see status")

    def _link(self, action: str, a: int, b: int) -> str:
        ends = f"{self._folder.label(a)} and {self._folder.label(b)}"
        if ((a, b) in self.cuts) == (action == "cut"):
            raise InputError(f"the link between {ends} is {'already' if action == 'cut' else 'not'} cut")
        self.cuts ^= {(a, b)}
        self._untold |= {a, b}
        self._tell(ASK_S)
        text = f"{'cut' if action == 'cut' else 'healed'} the link between {ends}"
        self._record(action, a, text, peer=b)
        return text

    def _remove(self, agents: list[int]) -> str:
        if why := self._folder.declared.why_not_remove():
            raise InputError(why)
        gone = self.removed | Agents.of(agents)
        graph = nx.Graph(dict(enumerate(self._folder.neighbours)))
        graph.remove_nodes_from(list(gone | self._folder.spec.left))
        sides = sorted(map(sorted, nx.connected_components(graph)), key=len, reverse=True)
        if not sides:
            raise InputError("that would remove every agent; use stop")
        if len(sides) > 1:
            rest = " ".join(str(agent) for side in (agents, *sides[1:]) for agent in side)
            sizes = ", ".join(str(len(side)) for side in sides)
            raise InputError(
                f"that would split the network into parts of {sizes} agents; to keep the largest: remove {rest}"
            )
        self.note_removed(gone)
        self._untold |= set(graph)
        self._tell(ASK_S)
        for agent in agents:
            self._record("remove", agent, f"removed {self._folder.label(agent)}")
            if self.lives[agent].state != "down":
                self._expected.add(agent)
                self._engine.signal(agent, "kill")
        self.refresh()
        return f"removed {', '.join(map(self._folder.label, agents))}; the result will be partial"

    def _tell(self, timeout_s: float) -> None:
        """Bring agents up to date. One that is down, paused or slow is told at a later call."""
        if self._unrevised:
            self._tell_of_change(timeout_s)
        agents = sorted(self._untold.intersection(self.up())) if self._untold else []
        if agents and self.removed:
            agents = list(self._engine.ask(agents, Command("remove", self.removed), timeout_s))
        wanted: dict[Agents, list[int]] = {}
        for agent in agents:
            wanted.setdefault(Agents.of([sum(link) - agent for link in self.cuts if agent in link]), []).append(agent)
        for peers, group in wanted.items():
            self._untold -= set(self._engine.ask(group, Command("links", peers), timeout_s))

    def _tell_of_change(self, timeout_s: float) -> None:
        revision = self._folder.spec.revision
        command = Command("revise", self.removed, news=revision)
        replies = self._engine.ask(sorted(self._unrevised.intersection(self.up())), command, timeout_s)
        self._unrevised -= {agent for agent, reply in replies.items() if reply.revision == revision.number}
        self._unrevised.intersection_update(self._folder.spec.members - self.removed)

    def _record(self, event: str, agent: int, text: str, peer: int | None = None) -> None:
        self._folder.record(self._engine.now(), event, agent, text, peer=peer)
