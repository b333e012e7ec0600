"""Some of a run's agents as processes on this machine, with a control line to each."""

import contextlib
import time
from pathlib import Path
from typing import Any

import zmq

from agent.decisions import CvxpyDecision
from agent.formats.state import Store
from agent.formats.wire import BadMessage, Wire
from agent.objectives import CvxpyObjective
from agent.problem.declared import Problem
from agent.problem.plugins import decision_class, objective_class
from agent.problem.spec import Spec
from agent.protocol.messages import CONTROL, Command, Reply
from agent.transport import keys
from agent.transport.sockets import Keys, dial, new_context
from launch.engines.supervisor import Supervisor

BATCH = 64  # control lines open at once


def descriptors_needed(neighbours: list[list[int]]) -> int:
    """A hub has three for each link. The coordinator has one for each agent, as does a launcher that holds ports."""
    return max(3 * max(map(len, neighbours)), len(neighbours)) + 3 * BATCH + 50


def _needs_cvxpy(problem: Problem) -> bool:
    if problem.decision:
        return issubclass(decision_class(problem.decision), CvxpyDecision)
    return bool(problem.objective) and issubclass(objective_class(problem.objective), CvxpyObjective)


class Host:
    def __init__(self, run: Path, scratch: Path, spec: Spec, control: Keys | None, sparse: bool) -> None:
        preload = ["scipy.sparse.linalg"] if sparse else []
        preload += ["cvxpy"] if _needs_cvxpy(spec.problem) else []
        preload += ["agent.transport.pair_keys", "agent.protocol.rounds.masked"] if spec.private else []
        self.supervisor = Supervisor(run, scratch, preload)
        self._control = control
        self._wire = Wire(spec)
        self.addresses: dict[int, str] = {}
        self._context = new_context(4 * BATCH)

    def start(self, agents: list[int], wipe: bool) -> None:
        if wipe:
            for agent in agents:
                Store(self.supervisor.folder.of(agent)).wipe()
        self.supervisor.start(agents)

    def ask(self, agents: list[int], command: Command, timeout_s: float) -> dict[int, Reply]:
        replies: dict[int, Reply] = {}
        for first in range(0, len(agents), BATCH):
            lines = {self._dial(agent): agent for agent in agents[first : first + BATCH]}
            try:
                self._exchange(lines, self._wire.encode(CONTROL, command), time.monotonic() + timeout_s, replies)
            finally:
                for line in lines:
                    line.close()
        return replies

    def close(self) -> None:
        self.supervisor.close()
        self._context.term()

    def _dial(self, agent: int) -> Any:
        key = keys.peer_key(self.supervisor.folder.of(agent), agent) if self._control else None
        return dial(self._context, self.addresses[agent], self._control, key, queue=True)

    def _exchange(self, lines: dict[Any, int], request: bytes, deadline: float, replies: dict[int, Reply]) -> None:
        poller = zmq.Poller()
        waiting = len(lines)
        for line in lines:
            with contextlib.suppress(zmq.Again):  # a line whose key was refused has lost its queue for good
                line.send(request, zmq.DONTWAIT)
            poller.register(line, zmq.POLLIN)
        while waiting and (left_s := deadline - time.monotonic()) > 0:
            for line, _ in poller.poll(int(1000 * left_s) + 1):
                poller.unregister(line)
                waiting -= 1
                try:
                    reply = self._wire.decode(line.recv(), limited=False)[1]
                except BadMessage:
                    continue
                if isinstance(reply, Reply):
                    replies[lines[line]] = reply
