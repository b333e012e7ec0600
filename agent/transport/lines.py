"""The way out to one peer. It is dialled when there is something to send, and anew when it has been down for long."""

import contextlib
import ipaddress
import os
import socket
import threading
import time
from collections.abc import Callable
from typing import Any

import zmq

_NOW = int(zmq.DONTWAIT)


class Line:
    """`dial` makes a socket for an address that needs no lookup.

    libzmq would look a host's name up in its one I/O thread, at every attempt, and stall all the other lines.
    """

    def __init__(self, address: str, dial: Callable[[str], Any], trouble: Callable[[str], None]) -> None:
        self.address = address
        self._dial = dial
        self._trouble = trouble
        self.socket: Any = None
        self._dialled_at = 0.0
        self._found: list[str] = []  # the addresses of its name, of which the first is the one to try
        self._lookup: threading.Thread | None = None
        self._look_up()

    def open(self, early: bool = False) -> bool:
        """Dial, unless that is done or there is nobody to dial yet. A line that queues may be `early`."""
        absent = self.address.startswith("ipc://") and not os.path.exists(self.address.removeprefix("ipc://"))
        if self.socket is None and self._found and (early or not absent):
            self.socket = self._dial(self._found[0])
            self._dialled_at = time.monotonic()
        return self.socket is not None

    def send(self, data: bytes) -> bool:
        """Return False if the peer is not connected."""
        if self.socket is None and not self.open():
            return False
        try:
            self.socket.send(data, _NOW)
        except zmq.Again:
            return False
        return True

    @property
    def is_dialling(self) -> bool:
        """Whether it has been dialled, and is not connected."""
        return self.socket is not None and not self.socket.getsockopt(zmq.EVENTS) & zmq.POLLOUT

    def hasten(self) -> None:
        """Dial anew at the next send, if the socket has been trying for a while."""
        if self.is_dialling and time.monotonic() > self._dialled_at + 0.1:
            self.hang_up()

    def renew(self) -> None:
        """The peer may have moved, or answer only at another of its addresses."""
        self.hang_up()
        self._found = self._found[1:] + self._found[:1]
        self._look_up()

    def hang_up(self, linger_ms: int = 0) -> None:
        if self.socket is not None:
            self.socket.close(linger_ms)
        self.socket = None

    def _look_up(self) -> None:
        host, _, port = self.address.removeprefix("tcp://").rpartition(":")
        if not (self.address.startswith("tcp://") and _is_name(host)):
            self._found = [self.address]
        elif not (self._lookup and self._lookup.is_alive()):
            self._lookup = threading.Thread(target=self._resolve, args=(host, port), daemon=True)
            self._lookup.start()

    def _resolve(self, host: str, port: str) -> None:
        try:
            answers = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            return self._trouble(f'cannot look up the host "{host}": {getattr(error, "strerror", error)}; still trying')
        ips = sorted({str(answer[4][0]) for answer in answers}, key=lambda ip: (":" in ip, ip))
        found = [tcp_address(ip, port) for ip in ips]
        if set(found) != set(self._found):
            self._found = found


def tcp_address(host: str, port: int | str) -> str:
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"


def _is_name(host: str) -> bool:
    with contextlib.suppress(ValueError):
        ipaddress.ip_address(host.strip("[]"))
        return False
    return bool(host)
