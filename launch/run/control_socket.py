"""How commands from other shells, the Python API and the live page reach a running launcher.

It is an ipc socket in a folder that only the run's owner can enter, and it carries JSON.
"""

import json
import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import zmq

from agent.errors import InputError
from agent.formats.results import write_whole
from agent.transport.sockets import dial, new_context
from launch.folder.run_folder import RunFolder

ADDRESS_FILE = "control"


class NotRunning(InputError):
    """The run has no launcher."""


class Listener:
    def __init__(self, folder: RunFolder, sockets: Path) -> None:
        self._context = new_context(1)
        self._file = folder.path / ADDRESS_FILE
        self._socket = self._context.socket(zmq.ROUTER)
        self._put_off: list[tuple[bytes, list[str]]] = []
        self._socket.bind(f"ipc://{sockets}/launcher")
        write_whole(self._file, f"ipc://{sockets}/launcher")

    def serve(self, obey: Callable[[list[str]], Any], timeout_s: float, only: Collection[str] = ()) -> None:
        """Answer one request, if one comes in time. With `only`, other commands wait for a later call."""
        if self._put_off and not only:
            route, words = self._put_off.pop(0)
        elif self._socket.poll(1000 * timeout_s):
            route, request = self._socket.recv_multipart()
            words = json.loads(request)
        else:
            return
        if only and words[0] not in only:
            return self._put_off.append((route, words))
        try:
            reply = {"answer": obey(words)}
        except InputError as error:
            reply = {"error": str(error)}
        self._socket.send_multipart([route, json.dumps(reply).encode()])

    def close(self) -> None:
        self._file.unlink(missing_ok=True)
        self._socket.close(linger=200)
        self._context.term()


def call(folder: RunFolder, *words: str, timeout_s: float = 120.0) -> Any:
    """Waits for a launcher that is still starting."""
    deadline = time.monotonic() + timeout_s
    path = folder.path / ADDRESS_FILE
    with new_context(1) as context:
        line = None
        try:
            while folder.is_running() or (line and line.poll(0)):
                if time.monotonic() > deadline:
                    raise InputError(f"the launcher of {folder.shown} does not answer; is it suspended?")
                if line and line.poll(100):
                    reply = json.loads(line.recv())
                    if "error" in reply:
                        raise InputError(reply["error"])
                    return reply["answer"]
                if not line:
                    try:
                        line = dial(context, _ipc_only(path.read_text()), None, None, queue=True)
                        line.send(json.dumps(words).encode())
                    except FileNotFoundError:
                        time.sleep(0.02)
        finally:
            if line:
                line.close()
    raise NotRunning(folder.why_finished() or f"the run in {folder.shown} is not running; carry it on with: resume")


def _ipc_only(address: str) -> str:
    if not address.startswith("ipc://"):
        raise InputError(f'the run\'s file "{ADDRESS_FILE}" is damaged')
    return address
