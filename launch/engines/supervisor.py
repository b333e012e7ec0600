"""The launcher's side of the fork server: start and signal processes on this machine, and hear what becomes of them."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import IO, Any

from agent.errors import Exit
from agent.runtime import lock
from agent.runtime.threads import ONE_THREAD
from launch.engines.base import Life
from launch.folder.run_folder import RunFolder
from launch.names import COORDINATOR

SIGNALS = {"kill": signal.SIGKILL, "pause": signal.SIGSTOP, "unpause": signal.SIGCONT, "end": signal.SIGTERM}
END_S = 1.0
_AFTER = {"kill": "down", "pause": "paused", "unpause": "up", "end": "down"}


class Supervisor:
    def __init__(self, run: Path, scratch: Path, preload: list[str]) -> None:
        """`scratch` is removed at the end, even if this process is killed."""
        self.folder = RunFolder(run)
        self._arguments = [str(scratch), "--", "agent.runtime.process", "coordinator.process", *preload]
        self.lives: dict[int, Life] = {}
        self._foreign: set[int] = set()  # agents that someone has started by hand
        self._changes: list[tuple[int, Life]] = []
        self._news = threading.Condition()
        self._server = self._spawn()

    def start(self, agents: list[int]) -> None:
        if self._server.poll() is not None:
            self._reader.join()
            self._server = self._spawn()
        with self._news:
            for agent in agents:
                self.lives.pop(agent, None)
        for agent in agents:
            kind = "coordinator" if agent == COORDINATOR else "agent"
            home = self.folder.of(agent)
            paths = {"config": str(home / "config.toml"), "log": str(self.folder.log_of(agent))}
            entry = "coordinator.process" if agent == COORDINATOR else "agent.runtime.process"
            title = kind if agent == COORDINATOR else f"agent-{agent}"
            self._request({"agent": agent, "entry": entry, "title": title, **paths})
        with self._news:
            while agents and agents[-1] not in self.lives and self._server.poll() is None:
                self._news.wait(0.1)
            for agent in agents:
                if agent not in self.lives:
                    self._note(agent, Life(None, "down", Exit.CRASHED, "the fork server ended; see the messages above"))

    def signal(self, agent: int, action: str, timeout_s: float = 10.0) -> None:
        if agent not in self._foreign:
            self._request({"agent": agent, "signal": SIGNALS[action]})
            with self._news:
                self._news.wait_for(lambda: self.lives[agent].state in (_AFTER[action], "down"), timeout_s)
        elif pid := lock.holder(self.folder.of(agent) / "lock"):
            with contextlib.suppress(ProcessLookupError), self._news:
                os.kill(pid, SIGNALS[action])
                if _AFTER[action] != "down":
                    return self._note(agent, Life(pid, _AFTER[action]))
                for _ in range(int(timeout_s * 100)):
                    if self._news.wait_for(lambda: not lock.holder(self.folder.of(agent) / "lock"), 0.01):
                        break

    def changes(self) -> list[tuple[int, Life]]:
        with self._news:
            for agent, life in list(self.lives.items()):
                if life.state == "down" or agent in self._foreign:
                    pid = lock.holder(self.folder.of(agent) / "lock")
                    if pid != life.pid:
                        if pid:
                            self._foreign.add(agent)
                        else:
                            self._foreign.discard(agent)
                        self._note(agent, Life(pid, "up") if pid else Life(code=-signal.SIGKILL))
            changes = self._changes
            self._changes = []
        return changes

    def end(self, coordinator: bool) -> None:
        """Ask the agents, or the coordinator, to end. It goes last, to record all that they sent."""
        ending = [i for i, life in self.lives.items() if (i == COORDINATOR) == coordinator and life.state != "down"]
        for agent in ending:
            if agent in self._foreign:
                self.signal(agent, "unpause")
                self.signal(agent, "end", 1.0)
            self._request({"agent": agent, "signal": signal.SIGTERM})
            self._request({"agent": agent, "signal": signal.SIGCONT})
        if not self._all_down(ending, END_S + 0.01 * len(ending)):
            for agent in ending:  # stuck in a call that takes no signals
                self._request({"agent": agent, "signal": signal.SIGKILL})

    def _all_down(self, agents: list[int], timeout_s: float) -> bool:
        with self._news:
            return self._news.wait_for(
                lambda: all(self.lives[i].state == "down" or i in self._foreign for i in agents), timeout_s
            )

    def close(self) -> None:
        self.end(coordinator=False)
        self.end(coordinator=True)
        assert self._server.stdin
        with contextlib.suppress(OSError):
            self._server.stdin.close()
        self._server.wait()
        self._reader.join()

    def _spawn(self) -> "subprocess.Popen[bytes]":
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)  # so a user's own loss is found
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", "agent.runtime.fork_server", *self._arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": path},
            start_new_session=True,  # Ctrl-C is for the launcher, which then ends the run in order
        )
        self._reader = threading.Thread(target=self._listen, args=(server.stdout,), daemon=True)
        self._reader.start()
        return server

    def _request(self, request: dict[str, Any]) -> None:
        assert self._server.stdin
        with contextlib.suppress(OSError):
            self._server.stdin.write(json.dumps(request).encode() + b"\n")
            self._server.stdin.flush()

    def _listen(self, reports: IO[bytes]) -> None:
        with reports:
            for line in reports:
                agent, pid, state, code, reason = json.loads(line)
                with self._news:
                    self._note(agent, Life(pid, state, code, reason or self._reason(agent, code)))
        with self._news:  # the children die with their parent
            for agent, life in list(self.lives.items()):
                if life.state != "down" and agent not in self._foreign:
                    self._note(agent, Life(code=-signal.SIGKILL))

    def _note(self, agent: int, life: Life) -> None:
        self.lives[agent] = life
        self._changes.append((agent, life))
        self._news.notify_all()

    def _reason(self, agent: int, code: int | None) -> str:
        with contextlib.suppress(OSError, ValueError, LookupError):
            if code == Exit.UNCERTIFIED:
                return json.loads((self.folder.of(agent) / "result.json").read_bytes())["reason"]
            if code in (Exit.CRASHED, Exit.BAD_INPUT):
                log = self.folder.log_of(agent)
                return log.read_text(errors="replace").splitlines()[-1].removeprefix("error: ")
        return ""
