"""What runs inside a Dask worker: one supervisor for the agents placed there, on a scratch copy of their folders."""

import asyncio
import contextlib
import logging
import shutil
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from agent.formats.state import SLOTS
from agent.problem.spec import Spec
from agent.protocol.messages import Command, Reply
from agent.runtime import history
from agent.transport.sockets import Keys, raise_descriptor_limit
from launch.engines.base import Life
from launch.engines.host import Host
from launch.folder.addresses import Ports

# Calls come through the scheduler. With none for the first of these, an outpost asks whether the scheduler is stalled.
# Once it has answered, or is gone, the launcher has the second to call; and else the agents end.
QUIET_S = 2.5
LAST_CHANCE_S = 2.5
LONGEST_STALL_S = 120.0
SHARED = ("events.jsonl", "trace.csv")
RECORD_BYTES = 32_000_000  # of --record, in one answer
_AT_WORK = ("running", "paused")  # of a worker's states

_outposts: dict[tuple[str, str], "Outpost"] = {}  # by (the launcher's random ticket, worker)


class Needs(NamedTuple):
    spec: Spec
    control: Keys
    sparse: bool
    descriptors: int


class Outpost:
    def __init__(self, ip: str, scratch: str, needs: Needs, await_scheduler: Callable[[], None]) -> None:
        self._await_scheduler = await_scheduler
        raise_descriptor_limit(needs.descriptors)
        logging.getLogger("distributed.worker").addFilter(_not_about_calls)
        self._ip = ip
        self._ports = Ports()
        self._run = Path(tempfile.mkdtemp(prefix="stochalm-", dir=scratch))
        self._host = Host(self._run, self._run, needs.spec, needs.control, needs.sparse)
        self._read: dict[str, tuple[int, int]] = {}  # each growing file's inode, and how much of it has been sent
        self._features = needs.spec.features
        self._records_sent: dict[int, int] = {}  # by agent
        self.lock = threading.Lock()
        self.called_at = time.monotonic()
        self.closed = False
        threading.Thread(target=self._guard_lease, daemon=True).start()

    def reserve(self, agents: list[int]) -> dict[int, str]:
        addresses = {agent: self._ports.reserve(self._ip) for agent in agents}
        self._host.addresses |= addresses
        return addresses

    def store(self, files: dict[str, bytes]) -> None:
        for name, content in files.items():
            path = self._run / name
            path.parent.mkdir(parents=True, exist_ok=True)
            (draft := path.with_name(".draft")).touch(mode=0o600)
            draft.write_bytes(content)
            draft.replace(path)

    def start(self, agents: list[int], wipe: bool) -> None:
        self._host.start(agents, wipe)

    def signal(self, agent: int, action: str) -> None:
        self._host.supervisor.signal(agent, action)

    def ask(self, agents: list[int], command: Command, timeout_s: float) -> dict[int, Reply]:
        return self._host.ask(agents, command, timeout_s)

    def changes(self) -> list[tuple[int, Life]]:
        return self._host.supervisor.changes()

    def harvest(self, states: bool) -> tuple[dict[str, bytes], dict[str, bytes]]:
        """(what the logs, the events and the trace have gained; whole files that replace the launcher's)."""
        gained = {}
        for path in (*(self._run / name for name in SHARED), *self._run.glob("**/*.log")):
            name = str(path.relative_to(self._run))
            with contextlib.suppress(FileNotFoundError), open(path, "rb") as file:
                inode, offset = self._read.get(name, (0, 0))
                offset = file.seek(offset if inode == path.stat().st_ino else 0)
                data = file.read()
                if data := data[: data.rfind(b"\n") + 1]:
                    gained[name] = data
                    self._read[name] = (path.stat().st_ino, offset + len(data))
        kept = [path for name in (*SLOTS, "result.json") for path in self._run.glob(f"agents/*/{name}")] * states
        return gained, {str(path.relative_to(self._run)): path.read_bytes() for path in kept}

    def new_records(self) -> dict[int, bytes]:
        """Of --record, by agent. What is beyond the limit waits for the next call."""
        gained = {}
        room = RECORD_BYTES
        for path in self._run.glob(f"agents/*/{history.NAME}"):
            agent = int(path.parent.name)
            sent = self._records_sent.get(agent, 0)
            records = history.mapped_records(path.parent, self._features)
            if room > 0 and len(new := records[sent : sent + 1 + room // records.itemsize]):
                gained[agent] = new.tobytes()
                room -= new.nbytes
                self._records_sent[agent] = sent + len(new)
        return gained

    def finish(self, coordinator: bool) -> None:
        self._host.supervisor.end(coordinator)

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            self._host.close()
            self._ports.close()
            shutil.rmtree(self._run, ignore_errors=True)

    def _guard_lease(self) -> None:
        while not self.closed:
            time.sleep(0.5)
            called_at = self.called_at
            if not self.closed and time.monotonic() > called_at + QUIET_S:
                self._await_scheduler()
                time.sleep(LAST_CHANCE_S)
                with self.lock:
                    if self.called_at == called_at:
                        self.close()


async def call(ticket: str, name: str, arguments: tuple[Any, ...], dask_worker: Any) -> Any:
    """Run one of the outpost's methods, off the worker's event loop."""
    key = ticket, dask_worker.address
    if name == "renew":
        if key in _outposts:
            _outposts[key].called_at = time.monotonic()
        return None
    if name == "open":
        for old in [old for old, outpost in _outposts.items() if outpost.closed]:
            del _outposts[old]
        (needs,) = arguments
        wait = partial(_await_scheduler, dask_worker, asyncio.get_running_loop())
        _outposts[key] = await asyncio.to_thread(Outpost, dask_worker.ip, dask_worker.local_directory, needs, wait)
        return None
    return await asyncio.to_thread(_locked, _outposts[key], name, arguments)


def anchor(ticket: str) -> None:
    """A task that lasts as long as the outpost, and holds no thread of the worker's pool.

    Dask judges idleness by tasks alone, and would retire the worker or close the scheduler in mid-run.
    """
    from distributed import get_worker, secede

    worker = get_worker()
    outpost = _outposts.get((ticket, worker.address))
    secede()
    while outpost and not outpost.closed and worker.status.name in _AT_WORK:
        time.sleep(0.1)


def _await_scheduler(worker: Any, loop: asyncio.AbstractEventLoop) -> None:
    """Return once the scheduler answers, or the worker has lost it."""

    async def ask() -> None:
        while worker.status.name in _AT_WORK:
            with contextlib.suppress(OSError):  # a stalled scheduler lets a new connection time out
                await worker.scheduler.identity()
                return
            await asyncio.sleep(0.1)

    deadline = time.monotonic() + LONGEST_STALL_S
    question = ask()
    try:
        answer = asyncio.run_coroutine_threadsafe(question, loop)
    except RuntimeError:  # the worker's loop has closed
        question.close()
        return
    while not answer.done() and worker.status.name in _AT_WORK and time.monotonic() < deadline:
        time.sleep(0.1)
    with contextlib.suppress(RuntimeError):  # likewise
        answer.cancel()


def _not_about_calls(record: logging.LogRecord) -> bool:
    """Dask would log each of them, some twenty times a second."""
    return record.args != (call.__name__,)


def _locked(outpost: Outpost, name: str, arguments: tuple[Any, ...]) -> Any:
    with outpost.lock:
        if outpost.closed:
            raise ConnectionError("the launcher was silent for too long, so its agents were ended")
        try:
            return getattr(outpost, name)(*arguments)
        finally:
            outpost.called_at = time.monotonic()
