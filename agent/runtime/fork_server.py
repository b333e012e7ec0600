"""A fork server. It loads the libraries once and holds no data, so its children start fast and share memory.

It reads requests and writes reports, as lines of JSON. It signals only children that it has not yet
reaped, so never a reused process id. When its input closes, it ends them all.
"""

import contextlib
import ctypes
import gc
import importlib
import json
import os
import select
import shutil
import signal
import sys
import time
import traceback
from pathlib import Path
from typing import Any, NoReturn

from agent.errors import Exit, InputError

LINUX = sys.platform == "linux"  # elsewhere, system libraries do not survive a fork without an exec
GRACE_S = 2.0
# prctl(2)
_SET_DEATH_SIGNAL = 1
_SET_NAME = 15


class ForkServer:
    def __init__(self) -> None:
        self._children: dict[int, int] = {}  # agents by process id
        self._wake, alarm = os.pipe()
        os.set_blocking(alarm, False)
        signal.set_wakeup_fd(alarm, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        self._private = self._wake, alarm
        self._prctl: Any = ctypes.CDLL(None).prctl if LINUX else None  # found here, so that children share its pages

    def serve(self) -> None:
        pending = b""
        while True:
            ready = select.select([0, self._wake], [], [])[0]
            if self._wake in ready:
                os.read(self._wake, 4096)
            self._reap()
            if 0 in ready:
                if not (chunk := os.read(0, 65536)):
                    return
                *lines, pending = (pending + chunk).split(b"\n")
                for line in lines:
                    self._obey(json.loads(line))

    def close(self) -> None:
        for number in (signal.SIGTERM, signal.SIGCONT, signal.SIGKILL):
            for pid in self._children:
                os.kill(pid, number)
            wait_s = 0.0 if number == signal.SIGTERM else GRACE_S + 0.01 * len(self._children)
            deadline = time.monotonic() + wait_s
            while self._children and time.monotonic() < deadline:
                time.sleep(0.005)
                self._reap()

    def _obey(self, request: dict[str, Any]) -> None:
        if "signal" in request:
            for pid in [pid for pid, agent in self._children.items() if agent == request["agent"]]:
                os.kill(pid, request["signal"])
            return
        parent = os.getpid()
        try:
            pid = os.fork()
        except OSError as error:
            return _report(
                request["agent"],
                None,
                "down",
                Exit.BAD_INPUT,
                f"cannot start a process: {error.strerror}; raise ulimit -u",
            )
        if not pid:
            self._become(request, parent)
        self._children[pid] = request["agent"]
        _report(request["agent"], pid, "up")

    def _become(self, request: dict[str, Any], parent: int) -> NoReturn:
        try:
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            os.dup2(0, 1)
            with contextlib.suppress(OSError):
                os.dup2(os.open(request["log"], os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o644), 1)
            os.dup2(1, 2)
            for file in self._private:
                os.close(file)
            if not LINUX:
                os.execv(
                    sys.executable,
                    [sys.executable, "-m", "agent.runtime.fork_server", request["entry"], request["config"]],
                )
            self._prctl(_SET_DEATH_SIGNAL, signal.SIGKILL)
            self._prctl(_SET_NAME, request["title"].encode())
            if os.getppid() == parent:
                os._exit(_run(request["entry"], request["config"]))
        finally:
            os._exit(Exit.CRASHED)

    def _reap(self) -> None:
        while self._children and (found := os.waitpid(-1, os.WNOHANG | os.WUNTRACED | os.WCONTINUED))[0]:
            pid, status = found
            if os.WIFSTOPPED(status) or os.WIFCONTINUED(status):
                _report(self._children[pid], pid, "paused" if os.WIFSTOPPED(status) else "up")
            else:
                _report(self._children.pop(pid), None, "down", os.waitstatus_to_exitcode(status))


def _report(agent: int, pid: int | None, state: str, code: int | None = None, reason: str = "") -> None:
    with contextlib.suppress(BrokenPipeError):
        os.write(1, json.dumps([agent, pid, state, code, reason]).encode() + b"\n")


def _run(entry: str, config: str) -> int:
    """`entry` is a module with a function `supervised`."""
    try:
        return importlib.import_module(entry).supervised(Path(config))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        return Exit.BAD_INPUT
    except Exception:
        traceback.print_exc()
        sys.stderr.flush()
        return Exit.CRASHED


def main() -> int:
    """Arguments: the socket folder to remove at the end, then "--", then modules to load."""
    if sys.argv[2] != "--":
        return _run(*sys.argv[1:])
    gc.disable()  # a collection now would leave holes in shared pages, which each child would fill, and so copy
    server = ForkServer()
    try:
        for module in sys.argv[3:]:
            importlib.import_module(module)
        from agent.runtime.process import Process
        from agent.runtime.rehearsal import rehearse_all

        sys._clear_type_cache()  # else a child, in replacing an entry, would touch a page of some library's
        rehearse_all(Process.understudy)
        gc.freeze()  # a collection would touch, and so copy, every shared page
        gc.enable()
        server.serve()
    finally:
        server.close()
        shutil.rmtree(sys.argv[1], ignore_errors=True)
    return Exit.OK


if __name__ == "__main__":
    os._exit(main())
