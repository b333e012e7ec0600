"""One agent's folder in a deployment, for the commands that only look. It knows itself and its neighbours."""

import json
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from agent.data.shard import load_shard
from agent.errors import InputError
from agent.formats.config import load_config
from agent.formats.results import proven
from agent.formats.site_result import site_result
from agent.formats.state import Codec, Counters, Store, Unusable
from agent.formats.wire import Wire
from agent.problem.spec import Spec
from agent.protocol import Memory
from agent.protocol.messages import Outcome
from agent.runtime import lock
from agent.runtime.attendance import HEARD, STARTED
from agent.runtime.data_check import sized
from agent.runtime.declining import Declined
from launch.folder.run_folder import RunFolder, read_events

_STATE_AFTER = {HEARD: "up", "link-up": "up", "link-down": "down", "refused": "refused"}


class SiteFolder:
    def __init__(self, path: Path) -> None:
        self.shown = path
        self.path = path.absolute()
        self.config = load_config(path / "config.toml")
        self.log = self.path / "agent.log"
        self.events = self.path / self.config.events
        self.names = {self.config.id: self.config.name} | {j.id: j.name for j in self.config.neighbours}

    @cached_property
    def spec(self) -> Spec:
        spec = self.config.spec
        data = self.path / "data.npz"
        if spec.features or not data.exists():
            return spec
        return sized(spec, len(spec.recipe.features) or load_shard(data).A.shape[1], data)

    @property
    def pid(self) -> int | None:
        return lock.holder(self.path / "lock")

    def is_running(self) -> bool:
        return self.pid is not None

    def saved(self) -> tuple[Memory | None, Counters]:
        try:
            body = self.spec.features and Store(self.path).read()
            return Codec(self.spec, Wire(self.spec)).unpack(body) if body else (None, Counters())
        except Unusable:
            return None, Counters()

    def result(self) -> dict[str, Any] | None:
        """As the present release writes it, whichever did."""
        try:
            table = json.loads((self.path / "result.json").read_bytes())
            if "coefficients" in table:
                events = (event["text"] for event in read_events(self.events) if event["event"] == "target")
                warned = [*table.get("warnings", ()), *(text.removeprefix("warning: ") for text in events)]
                loss = "" if self.config.spec.problem.own_function else table["loss"]
                return table | {"warnings": list(dict.fromkeys(warned)), "loss": loss}
            outcome = Outcome(table["status"], table["reason"], np.array(table["x"], dtype=float))
        except FileNotFoundError:
            return None
        except (OSError, ValueError, TypeError, KeyError):
            raise InputError(
                f"{self.shown / 'result.json'} is damaged; start the agent, which writes it again"
            ) from None
        return site_result(outcome, self.spec) | table

    def status(self) -> dict[str, Any]:
        """With the keys of a run's. A neighbour's state is what this agent last logged of it."""
        result = self.result()
        (memory, _) = self.saved()
        pid = self.pid
        token = memory.token if memory else None
        if pid and result and result["status"] != "stopped" and not (memory and memory.outcome):
            result = None  # an earlier run's, which the agent keeps until it has another
        waiting = (
            "declined"
            if Declined.read(self.path) and not result
            else "running"
            if pid
            else "crashed"
            if token
            else "not started"
        )
        tokens = self._tokens(memory)
        hops = sum(one["hop"] for one in tokens)
        known = result or {"status": waiting, "hops": hops}
        known = proven(token.round.record.certified if token else None, self.spec) | known
        states = self._neighbours_states(is_at_work=bool(pid) and not result)
        awaited = set()
        if pid and not result:
            awaited = {j for j, state in states.items() if state != "up"}
            awaited |= set(token.header.patrol.awaited if token else ()) - set(self.names)
            awaited -= set(memory.removed if memory else ())
        states[self.config.id] = "up" if pid else "down"
        return {
            **{
                name: known.get(name)
                for name in ("status", "hops", "relative_error", "certified_error", "certified_gap")
            },
            "coordinator": {"pid": None},
            "agents": [
                {"id": i, "name": name or str(i), "pid": pid if i == self.config.id else None, "state": states[i]}
                for i, name in sorted(self.names.items())
            ],
            "awaited": sorted(awaited),
            "cuts": [],
            **({"tokens": tokens} if self.spec.tokens > 1 else {}),
        }

    def _tokens(self, memory: Memory | None) -> list[dict[str, Any]]:
        """As this agent last saw them."""
        return [
            {
                "number": number,
                "agent": self.config.id if own.sent_to is None else own.sent_to,
                "hop": own.token.hop,
                "generation": own.token.header.generation,
            }
            for number, own in enumerate(memory.each if memory else ())
            if own.token
        ]

    def _neighbours_states(self, is_at_work: bool) -> dict[int, str]:
        """By what the agent has logged since it last started. Only one that is at work can know who is up."""
        logged: dict[Any, str] = {}
        for event in read_events(self.events):
            if event["event"] == STARTED:
                logged.clear()
            elif event["event"] in _STATE_AFTER and "peer" in event:
                logged[event["peer"]] = _STATE_AFTER[event["event"]]
        neighbours = [j.id for j in self.config.neighbours]
        if is_at_work:
            return {j: logged.get(j, "unheard") for j in neighbours}
        return {j: "down" if logged.get(j) == "down" else "unknown" for j in neighbours}


def find_folder(path: Path | None) -> RunFolder | SiteFolder:
    if path is None and os.path.isfile("config.toml") and os.path.isdir("keys"):
        path = Path(".")
    if path is None or os.path.isfile(path / "run.toml") or not os.path.isfile(path / "config.toml"):
        return RunFolder.find(path)
    folder = SiteFolder(path)
    if folder.config.spec.problem.scaling:
        raise InputError(f"{path} belongs to a launcher's run; give --run that run's folder")
    return folder
