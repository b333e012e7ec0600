"""--engine dask: Dask's workers place and supervise the agents, which talk to each other directly, over tcp."""

import contextlib
import os
import secrets
import threading
import time
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any

import zmq

from agent.errors import InputError
from agent.files import opened_for_owner
from agent.formats.state import Store
from agent.problem.agents import NOBODY, Agents
from agent.protocol.messages import Command, Reply
from agent.runtime import history
from agent.runtime.journal import LOG_BYTES, append
from coordinator.trace import header
from launch.engines import dask_worker
from launch.engines.base import Engine, Life
from launch.engines.dask_client import Reach, connect
from launch.engines.host import descriptors_needed
from launch.folder import addresses
from launch.folder.run_folder import RunFolder
from launch.names import COORDINATOR

CHANGES_S = 0.1
HARVEST_S = 0.5
STATES_S = 2.0
ANCHOR_S = 0.5  # for its task to end, once an outpost has closed


class Dask(Engine):
    def __init__(self, folder: RunFolder, sockets: Path, reach: Reach) -> None:
        self._reach = reach
        self._anchors = dict[str, Any]()
        self._shared = set[Path]()
        self._folder = folder
        self._control = zmq.curve_keypair()
        self._stack = contextlib.ExitStack()
        self._ticket = secrets.token_hex(8)
        self._workers: set[str] = set()  # those with an outpost
        self._home: dict[int, str] = {}  # each agent's worker
        self._addresses: dict[int, str] = {}
        self._wanted: set[int] = set()  # agents that are meant to be running
        self._unheard: dict[int, set[int]] = {}  # for each agent, who has moved without its knowing
        self._changes: list[tuple[int, Life]] = []
        self._changes_at = self._harvest_at = self._states_at = 0.0
        self._closing = threading.Event()
        self._fault: Exception | None = None  # the last that cost a worker

    def open(self) -> None:
        folder = self._folder
        everyone = list(range(COORDINATOR, len(self._folder.names)))
        # The agents are processes anyway, so local workers need not be; nor need a script a __main__ guard.
        self._client = self._stack.enter_context(connect(self._reach, local_processes=False))
        if not folder.trace.exists():
            append(folder.trace, header(folder.spec))
        addresses.issue_run_keys(folder, self._control[0])
        if not self._place(everyone):
            raise InputError(
                f"no Dask worker can host agents ({self._fault!r:.200}); see the workers' logs, "
                "and check that each has this same release of stochalm"
            )
        self.start([COORDINATOR])

    def start(self, agents: list[int], wipe: bool = False) -> None:
        self._wanted.update(agents)
        for agent in agents * wipe:
            Store(self._folder.of(agent)).wipe()
        for worker, own in self._by_worker(agents).items():
            self._call(worker, "start", own, wipe)
        self._changes_at = 0.0

    def revise(self, joiner: int | None) -> None:
        """An agent whose worker is lost meanwhile gets its whole folder when it is placed again."""
        folder = self._folder
        touched = folder.spec.revision.newly_touched
        if joiner is not None:
            addresses.issue_joiners_keys(folder, joiner, self._control[0])
            for worker in self._by_worker(folder.neighbours[joiner][:1]):
                self._home[joiner] = worker
                self._addresses |= self._call(worker, "reserve", [joiner]) or {}
        if len(self._addresses) <= len(folder.names):  # its neighbour has no home either, so it goes wherever
            self._rehome()
        if len(self._addresses) <= len(folder.names):
            raise InputError("no Dask worker is left to host the agents; when one is back, use: resume")
        addresses.write_configs(folder, self._addresses, touched)
        changed = folder.declared.changes[-1].agent
        for worker, own in self._by_worker([COORDINATOR, *touched]).items():
            paths = [path for agent in own for path in folder.of(agent).glob(f"keys/{joiner}.pub")]
            if changed in own:
                paths += self._own_files(changed) if joiner is not None else [folder.of(changed) / "data.npz"]
            self._call(worker, "store", self._files(paths + [folder.of(i) / "config.toml" for i in own]))

    def signal(self, agent: int, action: str) -> None:
        for worker in self._by_worker([agent]):
            self._call(worker, "signal", agent, action)
        self._changes_at = 0.0

    def ask(self, agents: list[int], command: Command, timeout_s: float) -> dict[int, Reply]:
        replies: dict[int, Reply] = {}
        for worker, own in self._by_worker(agents).items():
            replies |= self._call(worker, "ask", own, command, timeout_s) or {}
        return replies

    def changes(self) -> list[tuple[int, Life]]:
        if (now := time.monotonic()) >= self._changes_at:
            self._changes_at = now + CHANGES_S
            for worker in sorted(self._workers):
                for agent, life in self._call(worker, "changes") or ():
                    self._changes.append((agent, life))
                    if life.state == "down":
                        self._wanted.discard(agent)
                    else:
                        self._wanted.add(agent)
            if now >= self._harvest_at:
                self._harvest(states=now >= self._states_at)
            self._rehome()
            self.share_references()
        changes = self._changes
        self._changes = []
        return changes

    def complete_folder(self) -> None:
        self._harvest(states=True)

    def share_references(self) -> None:
        if new := set(self._folder.of(COORDINATOR).glob("reference*.npy")) - self._shared:
            for worker in self._by_worker([COORDINATOR]):
                self._call(worker, "store", self._files(sorted(new)))
                self._shared |= new

    def close(self) -> None:
        with self._stack, contextlib.suppress(InputError):  # with no scheduler, the leases end the agents
            self._stack.callback(self._closing.set)
            self._stack.callback(self._anchors.clear)
            for coordinator in (False, True):
                for worker in sorted(self._workers):
                    self._call(worker, "finish", coordinator)
            self._harvest(states=True)
            for worker in sorted(self._workers):
                while self._fetch_records(worker):
                    pass
                self._call(worker, "close")
            for anchor in self._anchors.values():  # one that ends as a local cluster closes makes Dask log an error
                with contextlib.suppress(Exception):  # Dask does not confine what it raises
                    anchor.result(ANCHOR_S)

    def _place(self, agents: list[int]) -> bool:
        """Give these agents workers, with neighbours together, and send them their folders."""
        folder = self._folder
        fault = None
        needs = dask_worker.Needs(
            folder.spec, self._control, folder.declared.sparse, descriptors_needed(folder.neighbours)
        )
        for worker in self._alive() - self._workers:
            try:
                self._remote(worker, "open", needs)
                self._workers.add(worker)
                threading.Thread(target=self._renew, args=(worker,), daemon=True).start()
                self._anchors[worker] = self._anchor(worker)
            except Exception as error:  # whatever the worker raised
                fault = error
                self._fault = error
        if not (workers := sorted(self._workers)):
            if isinstance(fault, InputError):
                raise fault
            return False
        order = [COORDINATOR, *addresses.depth_first(folder.neighbours)]
        order = [agent for agent in order if agent not in self._home]
        self._home |= {agent: workers[k * len(workers) // len(order)] for k, agent in enumerate(order)}
        for worker, own in self._by_worker(agents).items():
            self._addresses |= self._call(worker, "reserve", own) or {}
        if len(self._addresses) <= len(folder.names):
            return False
        addresses.write_configs(folder, self._addresses)
        moved = set(agents)
        for worker, own in self._by_worker(list(self._home)).items():
            self._call(worker, "store", self._files([folder.of(i) / "config.toml" for i in own if i not in moved]))
            for agent in moved.intersection(own):  # one at a time, since the data may be large
                self._call(worker, "store", self._files(self._own_files(agent)))
        return True

    def _own_files(self, agent: int) -> list[Path]:
        """But for those that only grow."""
        files = (path for path in self._folder.of(agent).rglob("[!.]*") if path.is_file())
        return [path for path in files if ".log" not in path.suffixes and path.name != history.NAME]

    def _anchor(self, worker: str) -> Any:
        """The scheduler unpickles each task on its event loop. A local function goes by value, and imports nothing."""

        def anchor(ticket: str) -> None:
            from launch.engines import dask_worker

            dask_worker.anchor(ticket)

        return self._client.submit(anchor, self._ticket, workers=[worker], priority=1e9, pure=False)

    def _rehome(self) -> None:
        """Start a dead worker's agents on the others, and tell their neighbours where they now are."""
        folder = self._folder
        homeless = [agent for agent in range(COORDINATOR, len(folder.names)) if agent not in self._home]
        if homeless and self._place(homeless):
            for agent in homeless:
                for peer in range(len(folder.names)) if agent == COORDINATOR else folder.neighbours[agent]:
                    if peer not in homeless:
                        self._unheard.setdefault(peer, set()).add(agent)
            self.start([agent for agent in homeless if agent in self._wanted])
        for peer, moved in list(self._unheard.items()):
            for agent in sorted(moved):
                name, who = ("coordinator-moved", NOBODY) if agent == COORDINATOR else ("moved", Agents.of([agent]))
                if peer not in self._wanted or self.ask([peer], Command(name, who, self._addresses[agent]), 0.2):
                    moved.discard(agent)
            if not moved:
                del self._unheard[peer]

    def _harvest(self, states: bool) -> None:
        """Bring the run's folder up to date. Saved states come too, so that a moved agent starts warm."""
        for worker in sorted(self._workers):
            gained, whole = self._call(worker, "harvest", states) or ({}, {})
            for name, data in gained.items():
                path = self._inside(name)
                if (
                    append(path, data.decode(errors="replace").removeprefix(header(self._folder.spec))) > LOG_BYTES
                    and path.suffix == ".log"
                ):
                    os.replace(path, f"{path}.1")
            for name, data in whole.items():
                with contextlib.suppress(OSError), opened_for_owner(self._inside(name)) as file:
                    file.write(data)
            self._fetch_records(worker)
        self._harvest_at = time.monotonic() + HARVEST_S
        if states:
            self._states_at = time.monotonic() + STATES_S + 0.01 * len(self._home)

    def _fetch_records(self, worker: str) -> bool:
        """Return whether it had any that were new."""
        folder = self._folder
        gained = (self._call(worker, "new_records") if folder.spec.record else None) or {}
        for agent, records in gained.items():
            try:
                history.append_records(folder.of(int(agent)), records, folder.spec.features)
            except OSError as error:
                folder.record(self.now(), "error", agent, f"cannot keep its records: {error.strerror}")
        return bool(gained)

    def _inside(self, name: str) -> Path:
        return self._folder.path / os.path.normpath(f"/{name}").lstrip("/")

    def _files(self, paths: list[Path]) -> dict[str, bytes]:
        return {str(path.relative_to(self._folder.path)): path.read_bytes() for path in paths}

    def _by_worker(self, agents: list[int]) -> dict[str, list[int]]:
        groups: dict[str, list[int]] = {}
        for agent in agents:
            if agent in self._home:
                groups.setdefault(self._home[agent], []).append(agent)
        return groups

    def _alive(self) -> set[str]:
        try:
            return set(self._client.nthreads())
        except Exception as error:  # Dask does not confine what it raises
            self._workers.clear()
            raise InputError(f"lost the Dask scheduler ({error!r:.100}); when it is back, use: resume") from None

    def _remote(self, worker: str, name: str, *arguments: Any) -> Any:
        """Dask would try a dead worker for half a minute, though its scheduler knows at once. So keep asking that."""
        answer: Future[Any] = Future()

        def call() -> None:
            try:
                answer.set_result(self._client.run(dask_worker.call, self._ticket, name, arguments, workers=[worker]))
            except Exception as error:
                answer.set_exception(error)

        threading.Thread(target=call, daemon=True).start()
        while not wait([answer], 0.3).done:
            if worker not in self._alive():
                raise ConnectionError("it has left the cluster")
        return answer.result()[worker]

    def _call(self, worker: str, name: str, *arguments: Any) -> Any:
        """None if the worker is lost, which leaves its agents without a home."""
        try:
            return self._remote(worker, name, *arguments) if worker in self._workers else None
        except InputError:
            raise
        except Exception as error:  # Dask does not confine what it raises
            self._fault = error
            self._workers.discard(worker)
            self._anchors.pop(worker, None)
            self._folder.record(self.now(), "worker-lost", None, f"lost the Dask worker {worker}: {error!r:.200}")
            for agent in [agent for agent, home in self._home.items() if home == worker]:
                del self._home[agent]
                if agent in self._wanted:
                    self._changes.append((agent, Life(reason="its Dask worker was lost")))
            return None

    def _renew(self, worker: str) -> None:
        """In a thread for each worker, so that a silent one cannot make the others' leases run out."""
        while not self._closing.wait(1.0) and worker in self._workers:
            with contextlib.suppress(Exception):  # `_call` deals with lost workers
                self._remote(worker, "renew")
