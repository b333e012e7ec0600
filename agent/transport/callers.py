"""Neighbours that cannot be dialled. Each is answered over the connection that it has made to this agent's inbox."""

from typing import Any

import zmq

from agent.transport.sockets import largest_frame

# A firewall forgets a connection that stays idle.
HEARTBEAT_MS = 10_000
HEARTBEAT_TIMEOUT_MS = 60_000


class Callers:
    def __init__(self, inbox: Any) -> None:
        self._inbox = inbox
        self._routes = dict[int, bytes]()
        inbox.setsockopt(zmq.ROUTER_MANDATORY, 1)

    def heard(self, j: int, route: bytes) -> None:
        self._routes[j] = route

    def send(self, j: int, data: bytes) -> bool:
        """Return False if it is not connected."""
        try:
            self._inbox.send_multipart([self._routes[j], data], zmq.DONTWAIT)
        except (KeyError, zmq.ZMQError):
            return False
        return True


def prepare_to_call(socket: Any, limit: int) -> None:
    """For the caller's own end. It sends an empty message at each connection, so that a restarted hub finds it."""
    socket.setsockopt(zmq.PROBE_ROUTER, 1)
    socket.setsockopt(zmq.MAXMSGSIZE, largest_frame(limit))
    socket.setsockopt(zmq.HEARTBEAT_IVL, HEARTBEAT_MS)
    socket.setsockopt(zmq.HEARTBEAT_TIMEOUT, HEARTBEAT_TIMEOUT_MS)
