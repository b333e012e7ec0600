"""One agent's sockets: an inbox, a line to each neighbour, and one to the coordinator.

An agent that only dials out has no inbox, and its lines carry messages both ways.
"""

import contextlib
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import zmq

from agent.errors import InputError
from agent.formats.config import Config
from agent.protocol.messages import CONTROL
from agent.transport import keys
from agent.transport.callers import Callers, prepare_to_call
from agent.transport.lines import Line
from agent.transport.sockets import Inbox, Received, check_address, dial, new_context, raise_descriptor_limit

BACKOFF_MS = 250
SPARE_SOCKETS = 500  # a context cannot grow, and agents that join bring more lines
REDIAL_S = 5.0  # libzmq never reconnects after a refusal, and tcp backs off for minutes after a partition


class Transport:
    """`trouble` takes a text and the kind of event, from any thread."""

    def __init__(self, config: Config, folder: Path, limit: int, trouble: Callable[[str, str], None]) -> None:
        addresses = {neighbour.id: neighbour.address for neighbour in config.neighbours}
        raise_descriptor_limit(3 * len(addresses) + 50)
        self._config = config
        self._folder = folder
        self._trouble = trouble
        self._context = new_context(3 * len(addresses) + SPARE_SOCKETS)
        self._backoff_ms = max(
            BACKOFF_MS, 20 * len(addresses)
        )  # many lines that all keep dialling would swamp a machine
        secure = any(a.startswith("tcp://") for a in (config.listen, config.coordinator, *addresses.values()))
        self._own = keys.own_keys(folder) if secure else None
        self._keys: dict[int | str, bytes] = {}
        self._admitted: dict[bytes, int] = {}
        if secure:
            peers: list[int | str] = [*addresses, *(["coordinator"] if config.coordinator else [])]
            for peer in peers + (["control"] if (folder / "keys" / "control.pub").exists() else []):
                self._read_key(peer)
        self._down_since: dict[int, float] = {}
        self._limit = limit
        self.inbox = None
        self._callers = None
        if config.listen:
            self.inbox = Inbox(self._context, config.listen, limit, self._own, self._admitted, self._refused)
            self._callers = None if all(addresses.values()) else Callers(self.inbox.socket)
        self._lines: dict[int, Line] = {}
        for j, address in addresses.items():
            if address:
                self.redial(j, address)
        self._coordinator: Line | None = None
        self._monitor: Any = None  # of the line to the coordinator, which queues and so cannot say if it is down
        self._watched = 0
        self._heard = False
        self._heard_at = 0.0
        self._snapshots = max(4, min(1000, 4_000_000 // limit))
        if config.coordinator:
            self.dial_coordinator(config.coordinator)

    def relink(self, config: Config) -> None:
        """Hang up on the neighbours that have left, and dial those that have joined."""
        before = {j.id for j in self._config.neighbours}
        addresses = {j.id: j.address for j in config.neighbours}
        raise_descriptor_limit(3 * len(addresses) + 50)
        self._config = config
        for j in before - addresses.keys():
            self._lines.pop(j).hang_up()
            self._admitted.pop(self._keys.pop(j, b""), None)
        for j in addresses.keys() - before:
            if self._own:
                self._read_key(j)
            self.redial(j, addresses[j])

    def send(self, to: int, data: bytes) -> bool:
        if self._callers and to not in self._lines:
            return self._callers.send(to, data)
        return self._lines[to].send(data)

    def receive(self, timeout_ms: int) -> Received | None:
        if not self.inbox:
            return self._receive_on_lines(timeout_ms)
        received = self.inbox.receive(timeout_ms)
        if self._callers and received and (sender := received[1]) is not None and sender not in self._lines:
            self._callers.heard(sender, received[0])
            return received if received[2] else None
        return received

    def answer(self, route: bytes, data: bytes) -> None:
        """To a launcher, which may have gone."""
        with contextlib.suppress(zmq.ZMQError):
            if self.inbox:
                self.inbox.socket.send_multipart([route, data])

    def _receive_on_lines(self, timeout_ms: int) -> Received | None:
        """A line's key proves its peer."""
        peers = {line.socket: j for j, line in self._lines.items() if line.open()}
        if not peers:
            time.sleep(min(timeout_ms, BACKOFF_MS) / 1000)
        for socket in zmq.select(list(peers), [], [], timeout_ms / 1000)[0] if peers else ():
            parts = socket.recv_multipart()
            return b"", peers[socket], parts[0] if len(parts) == 1 else b""
        return None

    def is_connected(self, to: int) -> bool:
        return to not in self._lines or not self._lines[to].is_dialling

    def snapshot(self, data: bytes) -> None:
        """Dropped once a few are waiting, so the coordinator never holds the token up."""
        if self._coordinator:
            self._coordinator.send(data)

    def hasten(self, j: int) -> None:
        """The neighbour has just started, so do not sit out the line's back-off."""
        self._down_since.pop(j, None)
        # In a crowd, it may only be slow to shake hands.
        if j in self._lines and (self._backoff_ms == BACKOFF_MS or not self._own):
            self._lines[j].hasten()

    def redial(self, j: int, address: str) -> None:
        if j in self._lines:
            self._lines[j].hang_up()
        self._lines[j] = self._line(address, partial(self._dial, j))

    def dial_coordinator(self, address: str) -> None:
        if self._coordinator:
            self._coordinator.hang_up()
        self._coordinator = self._line(address, self._dial_coordinator)
        self._coordinator.open(early=True)

    def renew_stale_lines(self, down: list[int], slowest_s: float, now: float) -> None:
        """Make anew the lines that have been down for long, with whatever key has been copied in meanwhile."""
        patience_s = REDIAL_S + 10 * slowest_s
        self._down_since = {j: self._down_since.get(j, now) for j in down}
        for j, since in self._down_since.items():
            if now - since > patience_s and self._own:
                self._down_since[j] = now
                self._renew(j, self._lines.get(j))
        if self._coordinator and self._coordinator.address.startswith("tcp://"):
            while self._monitor and self._monitor.poll(0):
                event = self._monitor.recv_multipart()[0][:2]  # pyzmq's own parser would load asyncio
                self._heard = int.from_bytes(event, "little") == zmq.EVENT_HANDSHAKE_SUCCEEDED
            if self._heard or not self._heard_at:
                self._heard_at = now
            elif now - self._heard_at > patience_s:
                self._heard_at = now
                self._renew("coordinator", self._coordinator)
            self._coordinator.open()

    def close(self) -> None:
        for line in (*self._lines.values(), self._coordinator):
            if line:
                line.hang_up(linger_ms=100)
        if self._monitor:
            self._monitor.close()
        if self.inbox:
            self.inbox.socket.close(100 if self._callers else 0)
        self._context.term()
        if self._config.listen.startswith("ipc://"):
            with contextlib.suppress(OSError):  # the folder goes with its last socket
                (path := Path(self._config.listen.removeprefix("ipc://"))).unlink(missing_ok=True)
                path.parent.rmdir()

    def _line(self, address: str, dial: Callable[[str], Any]) -> Line:
        check_address(address)
        return Line(address, dial, lambda text: self._trouble(text, "lookup"))

    def _dial(self, j: int, address: str) -> Any:
        prepare = None if self.inbox else partial(prepare_to_call, limit=self._limit)
        pair = self._own, self._keys.get(j)
        return dial(self._context, address, *pair, queue=False, backoff_ms=self._backoff_ms, prepare=prepare)

    def _dial_coordinator(self, address: str) -> Any:
        def prepare(socket: Any) -> None:
            socket.setsockopt(zmq.SNDHWM, self._snapshots)
            if address.startswith("tcp://"):
                if self._monitor:
                    self._monitor.close()
                self._watched += 1
                events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
                self._monitor = socket.get_monitor_socket(events, f"inproc://coordinator-{self._watched}")
                self._heard = False

        return dial(self._context, address, self._own, self._keys.get("coordinator"), queue=True, prepare=prepare)

    def _renew(self, peer: int | str, line: Line | None) -> None:
        if self._own:
            with contextlib.suppress(InputError):  # it may be half copied
                self._read_key(peer)
        if line:
            line.renew()

    def _read_key(self, peer: int | str) -> None:
        key = keys.peer_key(self._folder, peer)
        if (old := self._keys.get(peer)) != key:
            self._admitted.pop(old or b"", None)
            self._keys[peer] = key
            if peer != "coordinator":
                self._admitted[key] = CONTROL if peer == "control" else int(peer)

    def _refused(self, text: str, stranger: bool) -> None:
        """Both ends of a link with a stale key come here: one sees an unknown key, the other a broken handshake."""
        if unlinked := sorted(self._down_since)[:6]:
            who = " or ".join(f"agent {j}" for j in unlinked)
            theirs = " or ".join(f"keys/{j}.pub" for j in unlinked)
            ours = f"keys/{self._config.id}.pub"
            stale = f"{theirs} here is stale: copy it from" if stranger else f"its copy of {ours} is stale: copy it to"
            text += f"; if that was {who}, {stale} that agent's folder"
        self._trouble(text, "refused")
