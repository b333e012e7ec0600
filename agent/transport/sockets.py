"""ZeroMQ sockets. Over tcp they are always encrypted, and the inbox admits listed keys only."""

import errno
import os
import re
import resource
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import zmq
from zmq.utils import z85

from agent.errors import InputError

Keys = tuple[bytes, bytes]  # (public, secret)

Received = tuple[bytes, int | None, bytes]  # the route for a reply, the sender that the key proves, and the payload

ZAP_DOMAIN = b"stochalm"  # with none, a libzmq that enforces domains would admit every key
ROUTE_BYTES = 5  # of the name that a ROUTER gives each connection
_ADDRESS = re.compile(r"ipc://.+|tcp://[^/]+:[0-9]{1,5}")
_NOT_OWN_ADDRESS = (
    "this machine does not have that address. If it is forwarded here, as behind NAT, "
    "give the machine's own with: stochalm site FOLDER --listen ADDRESS"
)
_HANDSHAKE_FAILURES = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


def raise_descriptor_limit(needed: int) -> None:
    """To twice that if it may, since a line that is made anew overlaps with the old one."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < 2 * needed:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(needed, min(2 * needed, hard % 2**63)), hard))
        except (OSError, ValueError):
            raise InputError(
                f"this network needs {needed:,} open files in one process, and the limit is {hard:,}; "
                "raise it (ulimit -n, or nofile in /etc/security/limits.conf), or use --engine sim"
            ) from None


def new_context(sockets: int) -> zmq.Context[Any]:
    context: zmq.Context[Any] = zmq.Context()
    context.set(zmq.MAX_SOCKETS, sockets + 16)
    context.setsockopt(zmq.LINGER, 0)
    return context


def check_address(address: str) -> None:
    if not _ADDRESS.fullmatch(address):
        raise InputError(f'cannot connect to "{address}"; use tcp://HOST:PORT')


def dial(
    context: zmq.Context[Any],
    address: str,
    own: Keys | None,
    theirs: bytes | None,
    *,
    queue: bool,
    backoff_ms: int = 250,
    prepare: Callable[[Any], None] | None = None,
) -> Any:
    """A DEALER. Without `queue`, a send fails at once while the peer is not connected."""
    socket = context.socket(zmq.DEALER)
    socket.setsockopt(zmq.IMMEDIATE, not queue)
    socket.setsockopt(zmq.RECONNECT_IVL, 10)
    socket.setsockopt(zmq.RECONNECT_IVL_MAX, backoff_ms)
    if address.startswith("tcp://"):
        assert own and theirs
        socket.setsockopt(zmq.IPV6, "[" in address)
        socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = *own, theirs
    if prepare:
        prepare(socket)
    try:
        socket.connect(address)
    except zmq.ZMQError as error:
        socket.close()
        raise InputError(f'cannot connect to "{address}": {error.strerror}; use tcp://HOST:PORT') from None
    return socket


def largest_frame(limit: int) -> int:
    """A frame past it drops the connection unseen, so it leaves room to see and count most that are too large."""
    return 4 * limit + (1 << 24)


class Inbox:
    """A ROUTER. `admitted` maps public keys to agents' numbers, and matters over tcp only.

    `refused` is told what happened, and whether it was an unknown key.
    """

    def __init__(
        self,
        context: zmq.Context[Any],
        address: str,
        limit: int,
        own: Keys | None,
        admitted: dict[bytes, int],
        refused: Callable[[str, bool], None],
    ) -> None:
        self.socket = socket = context.socket(zmq.ROUTER)
        socket.setsockopt(zmq.MAXMSGSIZE, largest_frame(limit))
        socket.setsockopt(zmq.BACKLOG, 4096)
        socket.setsockopt(zmq.RCVHWM, max(8, min(1000, 10_000_000 // limit)))
        self._secure = address.startswith("tcp://")
        self._timeout_ms = -1
        if self._secure:
            assert own
            socket.setsockopt(zmq.IPV6, "[" in address or "*" in address)  # every interface, of both families
            socket.curve_server = True
            socket.curve_secretkey = own[1]
            socket.zap_domain = ZAP_DOMAIN
            requests = context.socket(zmq.REP)
            requests.bind("inproc://zeromq.zap.01")
            failures = socket.get_monitor_socket(_HANDSHAKE_FAILURES)
            threading.Thread(target=_guard, args=(requests, failures, admitted, refused), daemon=True).start()
        elif address.startswith("ipc://"):
            private_folder(Path(address.removeprefix("ipc://")).parent)
        else:
            raise InputError(f'cannot listen on "{address}"; use tcp://ADDRESS:PORT or ipc://PATH')
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            fix = _NOT_OWN_ADDRESS if error.errno == errno.EADDRNOTAVAIL else "free it, or choose another"
            raise InputError(f"cannot listen on {address}: {error.strerror}; {fix}") from None

    def receive(self, timeout_ms: int) -> Received | None:
        """None after the time-out."""
        socket = self.socket
        if timeout_ms > 64:
            timeout_ms &= -64  # waking early is harmless, and setting the option on every hop is not free
        if timeout_ms != self._timeout_ms:
            socket.setsockopt(zmq.RCVTIMEO, timeout_ms)
            self._timeout_ms = timeout_ms
        try:
            route = socket.recv()
            if not self._secure:
                # Asking whether more parts follow would slow each hop. Any that do come here next, and are no route.
                return route, None, socket.recv() if len(route) == ROUTE_BYTES else b""
        except zmq.Again:
            return None
        frame = socket.recv(copy=False)
        sender = int(frame.get("User-Id"))
        if not frame.more:
            return route, sender, frame.bytes
        while socket.recv(copy=False).more:
            pass
        return route, sender, b""  # no message of ours has several parts


def private_folder(folder: Path) -> None:
    """ipc has no keys: the folder's permissions are what keeps others out."""
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        facts = folder.lstat()
    except OSError as error:
        raise InputError(f"cannot make the socket folder {folder}: {error.strerror}") from None
    if facts.st_uid != os.getuid() or facts.st_mode & 0o077:
        raise InputError(f"the socket folder {folder} must be yours alone (mode 700)")


def _guard(requests: Any, failures: Any, admitted: dict[bytes, int], refused: Callable[[str, bool], None]) -> None:
    """Answer ZAP requests (ZeroMQ RFC 27), and report the clients that never got as far as one."""
    try:
        while True:
            ready = zmq.select([requests, failures], [], [])[0]
            if failures in ready:
                failures.recv_multipart()
                refused("refused a connection that did not complete the CURVE handshake", False)
            if requests in ready:
                version, request, _, origin, _, mechanism, *credentials = requests.recv_multipart()
                key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
                if key in admitted:
                    requests.send_multipart([version, request, b"200", b"", b"%d" % admitted[key], b""])
                else:
                    requests.send_multipart([version, request, b"400", b"unknown key", b"", b""])
                    refused(f"refused the key {key.decode()} from {origin.decode()}: it is not on the list", True)
    except zmq.ZMQError:  # the context has ended
        requests.close()
        failures.close()
