"""--engine sim: a simulation behind the engine's interface, writing a run's folder as real agents would."""

import contextlib
import gc
import math
import os
import signal
import time
from collections.abc import Iterator
from pathlib import Path

from agent.errors import Exit, InputError
from agent.formats.state import Store
from agent.protocol import Note
from agent.protocol.messages import Command, Reply, Snapshot
from agent.runtime.journal import Journal
from coordinator.trace import Recorder, last_row
from launch.engines.base import Engine, Life
from launch.engines.virtual_network import HOP_S, SimulatedAgent, Simulation
from launch.errands import Errand
from launch.folder import addresses
from launch.folder.run_folder import RunFolder
from launch.names import COORDINATOR

SLICE_S = 0.05  # of real time, between looks at the controls
SAVE_S = 5.0
STUCK_S = 0.3  # that a solve may go on once the run is to end


class _HeldJournal(Journal):
    """Keeps its lines for as long as `held` has a list for them."""

    held: dict[int | str, list[tuple[str, float]]]

    def write(self, text: str, now: float) -> None:
        lines = self.held.get(self._me)
        if lines is None:
            super().write(text, now)
        else:
            lines.append((text, now))


class _Recorded(Simulation):
    def __init__(self, folder: RunFolder) -> None:
        # The clock starts at zero, and goes on from there after a resume.
        began = max([event["time"] for event in folder.read_events()], default=0.0)
        now = max(began, row.seconds + 1 if (row := last_row(folder.trace)) else 0.0)
        super().__init__(folder.spec, folder.neighbours, folder.shard, now, folder.conditions, folder.chances)
        self._folder = folder
        if folder.spec.private:
            self.keyring = folder.keyring
        self.recorder: Recorder | None = None
        self.held: dict[int | str, list[tuple[str, float]]] = {
            i: [] for i in range(folder.spec.agents) if folder.bundled
        }

    def make_agent(self, me: int, boot: int) -> SimulatedAgent:
        agent = super().make_agent(me, boot)
        agent.records_in = self._folder.of(me) if self.spec.record else None
        return agent

    def observe(self, agent: int, snapshot: Snapshot) -> None:
        if self.recorder:
            self.recorder.record(agent, snapshot)

    def names_around(self, agent: int) -> dict[int, str]:
        return {i: self._folder.names[i] for i in (agent, *self.neighbours[agent])}

    def journal_of(self, agent: int) -> Journal:
        names = self.names_around(agent)
        journal = _HeldJournal(agent, names, self._folder.log_of(agent), self._folder.events, every=self.spec.log_every)
        journal.held = self.held
        return journal


class Simulated(Engine):
    virtual = True

    def __init__(self, folder: RunFolder, sockets: Path) -> None:
        self._folder = folder
        self._sockets = sockets
        self._simulation = _Recorded(folder)
        self._changes: list[tuple[int, Life]] = []
        self._saves_at = time.monotonic() + SAVE_S + 0.01 * len(folder.names)
        self._unwritten = self._files()
        self._starting = contextlib.ExitStack()
        self._greeted_at = self._simulation.now + 4 * (HOP_S + folder.spec.link_delay_s)

    def open(self) -> None:
        if not self._folder.bundled:
            list(self._unwritten)
        elif gc.isenabled():  # it would walk all the new agents again and again
            gc.disable()
            self._starting.callback(gc.enable)
        self.start([COORDINATOR])

    def start(self, agents: list[int], wipe: bool = False) -> None:
        simulation = self._simulation
        for agent in agents:
            if agent == COORDINATOR:
                simulation.recorder = Recorder(self._folder.path, simulation.spec)
            else:
                if wipe:
                    simulation.disk.pop(agent, None)
                if agent in simulation.held:
                    simulation.start(agent)
                else:
                    simulation.start(agent, self._read_state(agent, wipe))
                    simulation.agents[agent].protocol.rounds.participant.method()
                if len(simulation.agents) % 100 == 0 and self.halted():
                    return
            self._changes.append((agent, Life(os.getpid(), "up")))

    def complete_folder(self) -> None:
        self._write_files(math.inf)

    def revise(self, joiner: int | None) -> None:
        folder = self._folder
        self._simulation.revise(folder.spec, folder.neighbours, folder.shard)
        at = addresses.ipc_addresses(len(folder.names), self._sockets)
        addresses.write_configs(folder, at, folder.spec.revision.newly_touched)

    def signal(self, agent: int, action: str) -> None:
        if agent == COORDINATOR:
            self._flush(patient=False)
            self._simulation.recorder = None
        else:
            getattr(self._simulation, action)(agent)
        life = Life(os.getpid(), "paused" if action == "pause" else "up")
        self._changes.append((agent, Life(code=-signal.SIGKILL) if action == "kill" else life))

    def ask(self, agents: list[int], command: Command, timeout_s: float) -> dict[int, Reply]:
        simulation = self._simulation
        replies = {}
        for i in agents:
            if (agent := simulation.agents.get(i)) and agent.backlog is None:
                replies[i] = agent.obey(command, simulation.now)
                if command.name != "status":
                    simulation.wake(agent, simulation.now)
        return replies

    def changes(self) -> list[tuple[int, Life]]:
        changes = self._changes
        self._changes = []
        return changes

    def now(self) -> float:
        return self._simulation.now

    def advance(self, until: float) -> float:
        simulation = self._simulation
        errand = Errand(lambda: self._run_slice(until))
        while not errand.wait(SLICE_S):
            if self.halted() and not errand.wait(STUCK_S):
                errand.abandon()
                self._lose_busy(Life(None, "down", -signal.SIGKILL, "it was still solving as the run ended"))
                return 0.0
        try:
            errand.result()
        except InputError as error:
            self._lose_busy(Life(None, "down", Exit.BAD_INPUT, str(error)))
        if simulation.now >= until:
            for agent, outcome in list(simulation.outcomes.items()):
                ending = simulation.agents[agent].protocol.ending
                if outcome.side and ending and (not ending.untold or ending.due > simulation.now + 1):
                    simulation.kill(agent)
                    self._changes.append((agent, Life(None, "down", Exit.UNCERTIFIED, outcome.reason)))
        self._flush()
        if simulation.now > self._greeted_at:
            self._write_files(SLICE_S)
        if time.monotonic() > self._saves_at:
            self._save()
        return 0.0

    def close(self) -> None:
        simulation = self._simulation
        self._flush(patient=False)
        self._write_files(math.inf)
        for agent in list(simulation.agents):
            simulation.agents[agent].log_end(simulation.now)
        self._save()

    def _read_state(self, agent: int, wipe: bool) -> list[str]:
        """Return what is wrong with it."""
        store = Store(self._folder.of(agent))
        if wipe:
            store.wipe()
        elif agent not in self._simulation.disk and (saved := store.read()):
            self._simulation.disk[agent] = saved
        return store.damage

    def _files(self) -> Iterator[None]:
        """A large run writes its agents' files once it is under way, the logs first."""
        folder = self._folder
        simulation = self._simulation
        for agent in range(len(simulation.held)):
            folder.of(agent).mkdir(exist_ok=True)
            journal = simulation.journal_of(agent)
            for line in simulation.held.pop(agent):
                journal.write(*line)
            yield
        yield from addresses.configs_in_steps(folder, addresses.ipc_addresses(len(folder.names), self._sockets))
        yield from folder.unbundle()

    def _write_files(self, seconds: float) -> None:
        self._starting.close()
        deadline = time.monotonic() + seconds
        try:
            for _ in self._unwritten:
                if time.monotonic() > deadline:
                    return
        except OSError as error:
            self._simulation.held.clear()
            text = f"cannot write the agents' files, and going on without: {error.strerror}"
            self._folder.record(self._simulation.now, "error", None, text)

    def _run_slice(self, until: float) -> None:
        deadline = time.monotonic() + SLICE_S
        while not self._simulation.run(until, steps=10) and time.monotonic() < deadline:
            pass

    def _lose_busy(self, life: Life) -> None:
        """The agent is half way through a step, so its state is not kept."""
        if agent := self._simulation.agents.pop(self._simulation.busy, None):
            agent.note(Note(f"error: {life.reason}"), self._simulation.now)
            self._changes.append((agent.me, life))

    def _save(self) -> None:
        """Now and then, and not at each visit: it is only needed if the launcher itself is killed."""
        self._write_files(math.inf)
        simulation = self._simulation
        began = time.monotonic()
        for me, body in (simulation.disk | {me: agent.packed() for me, agent in simulation.agents.items()}).items():
            with contextlib.closing(Store(self._folder.of(me))) as store:
                store.read()
                try:
                    store.write(body)
                except OSError as error:
                    simulation.journal_of(me).cannot_save(error, simulation.now)
        self._saves_at = time.monotonic() + max(SAVE_S, 50 * (time.monotonic() - began))

    def _flush(self, patient: bool = True) -> None:
        if self._simulation.recorder:
            self._simulation.recorder.flush(patient)
