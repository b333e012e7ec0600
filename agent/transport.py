"""One agent's sockets: an inbox, a line to each neighbour, and one to the coordinator."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import zmq

from agent import keys
from agent.config import Config
from agent.messages import CONTROL
from agent.sockets import Inbox, dial, new_context, raise_descriptor_limit

REDIAL_S = 5.0  # libzmq never reconnects after a refusal, and tcp backs off for minutes after a partition
_NOW = int(zmq.DONTWAIT)


class Transport:
    def __init__(self, config: Config, folder: Path, limit: int, refused: Callable[[str], None]) -> None:
        self._addresses = {neighbour.id: neighbour.address for neighbour in config.neighbours}
        raise_descriptor_limit(3 * len(self._addresses) + 50)
        self._listen = config.listen
        self._context = new_context(2 * len(self._addresses))
        secure = any(a.startswith("tcp://") for a in (config.listen, config.coordinator, *self._addresses.values()))
        self._own = keys.own_keys(folder) if secure else None
        self._keys = {j: keys.peer_key(folder, j) for j in self._addresses} if secure else {}
        admitted = {key: j for j, key in self._keys.items()}
        if secure and (folder / "keys" / "control.pub").exists():
            admitted[keys.peer_key(folder, "control")] = CONTROL
        self._coordinator_key = keys.peer_key(folder, "coordinator") if secure and config.coordinator else None
        self.inbox = Inbox(self._context, config.listen, limit, self._own, admitted, refused)
        self._lines: dict[int, Any] = {}
        self._down_since: dict[int, float] = {}
        for j, address in self._addresses.items():
            self.redial(j, address)
        self._coordinator: Any = None
        self._snapshots = max(4, min(1000, 4_000_000 // limit))
        if config.coordinator:
            self.dial_coordinator(config.coordinator)

    def send(self, to: int, data: bytes) -> bool:
        try:
            self._lines[to].send(data, _NOW)
        except zmq.Again:
            return False
        return True

    def snapshot(self, data: bytes) -> None:
        """Dropped once a few are waiting, so the coordinator never holds the token up."""
        try:
            if self._coordinator:
                self._coordinator.send(data, _NOW)
        except zmq.Again:
            return

    def hasten(self, j: int) -> None:
        """The neighbour has just started, so do not sit out the line's back-off."""
        if not self._lines[j].getsockopt(zmq.EVENTS) & zmq.POLLOUT:
            self.redial(j, self._addresses[j])

    def redial(self, j: int, address: str) -> None:
        if j in self._lines:
            self._lines[j].close()
        self._addresses[j] = address
        self._lines[j] = dial(self._context, address, self._own, self._keys.get(j), queue=False)

    def dial_coordinator(self, address: str) -> None:
        if self._coordinator:
            self._coordinator.close()
        self._coordinator = dial(self._context, address, self._own, self._coordinator_key, queue=True)
        self._coordinator.setsockopt(zmq.SNDHWM, self._snapshots)

    def nurse(self, down: list[int], slowest_s: float, now: float) -> None:
        """Make anew the lines that have been down for long."""
        self._down_since = {j: self._down_since.get(j, now) for j in down}
        for j, since in self._down_since.items():
            if now - since > REDIAL_S + 10 * slowest_s:
                self._down_since[j] = now
                self.redial(j, self._addresses[j])

    def close(self) -> None:
        for socket in (*self._lines.values(), self._coordinator):
            if socket:
                socket.close(linger=100)
        self.inbox.socket.close()
        self._context.term()
        if self._listen.startswith("ipc://"):
            with contextlib.suppress(OSError):  # the folder goes with its last socket
                (path := Path(self._listen.removeprefix("ipc://"))).unlink(missing_ok=True)
                path.parent.rmdir()
