"""A run's folder: making it, finding it, and reading it back. docs/reference/the-run-folder.md lists its files."""

import contextlib
import json
import os
import re
import shutil
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import networkx as nx
import tomli_w
from zmq.utils import z85

from agent.data.scaling import revised_shard
from agent.data.shard import Shard, fingerprint, load_shard, save_shard
from agent.errors import InputError
from agent.formats.config import read_config_table, read_spec
from agent.formats.results import write_json, write_whole
from agent.formats.state import Codec, Counters, Store, Unusable
from agent.formats.versions import VERSION, take_version, upgraded
from agent.formats.wire import Wire
from agent.problem.agents import Agents
from agent.problem.spec import Spec
from agent.protocol import Memory
from agent.protocol.route import SHARED_STATE
from agent.runtime import lock
from agent.runtime.journal import label, record_event
from agent.transport import keys
from agent.walks import Row
from launch.folder import bundle
from launch.living import orders
from launch.names import COORDINATOR
from launch.plan.keyring import Keyring
from launch.plan.plan import Plan
from launch.problem.declaration import Declaration
from launch.settings import Settings, fixed_settings, make_settings, read_settings, to_table
from launch.world.conditions import Conditions, conditions_of
from launch.world.network import chances_of, names_of

RUNS = Path("runs")
_FILLED_FOLDERS = ("agents", "coordinator", "data")
_FILLED_FILES = ("network.json", "transitions.npz", "constraints.npz", "problem.json", "events.jsonl", "run.toml")
NEXT_DATA = ".next.npz"  # in an agent's folder, while a change is being written
_REVISED = ("declared", "spec", "network", "names", "neighbours", "links", "_codec")


def check_unused(out: Path) -> None:
    try:
        if (out / "run.toml").exists():
            raise InputError(f"{out} already holds a run; choose another --out, or carry on with: resume --run {out}")
        if out.exists() and (not out.is_dir() or any(out.iterdir())):
            raise InputError(f"{out} exists and is not an empty folder; choose another --out")
    except OSError as error:
        raise InputError(f"cannot use {out}: {error.strerror}; choose another --out") from None


def new_folder(out: Path | None, kind: str) -> Path:
    """`out`, or a folder in runs/ that no run side by side can also take."""
    try:
        if out:
            check_unused(out)
            out.mkdir(parents=True, exist_ok=True)
            return out
        RUNS.mkdir(exist_ok=True)
        return _numbered_folder(RUNS, f"{time.strftime('%Y%m%d-%H%M%S')}-{kind}")
    except OSError as error:
        raise InputError(f"cannot make {out or RUNS}: {error.strerror}; choose another --out") from None


def still_free(out: Path, kind: str) -> Path:
    """For work that writes as it ends: `out`, or a new folder inside it if something was saved there meanwhile."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        return _numbered_folder(out, kind) if any(out.iterdir()) else out
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}; choose another --out") from None


def _numbered_folder(parent: Path, stem: str) -> Path:
    attempt = 1
    while True:
        with contextlib.suppress(FileExistsError):
            (path := parent / (stem if attempt == 1 else f"{stem}-{attempt}")).mkdir()
            return path
        attempt += 1


def read_events(path: Path) -> list[dict[str, Any]]:
    events = []
    with contextlib.suppress(OSError):
        for line in path.read_bytes().splitlines():
            with contextlib.suppress(ValueError):
                events.append(json.loads(line))
    return [event for event in events if isinstance(event, dict) and {"time", "event", "text"} <= set(event)]


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.shown = path
        self.path = path.absolute()
        self.trace = self.path / "trace.csv"
        self.events = self.path / "events.jsonl"
        self.result = self.path / "result.json"
        self.lock = self.path / "lock"
        self.revisions = self.path / "revisions.csv"
        self._bundle_file = self.path / "agents" / bundle.NAME

    @classmethod
    def create(cls, plan: Plan, out: Path | None) -> "RunFolder":
        folder = cls(new_folder(out, re.sub(r"\W", "-", plan.spec.method)))
        try:
            (folder.path / "agents").mkdir()
        except OSError:
            raise InputError(f"{folder.shown} is in use, or cannot be written; choose another --out") from None
        try:
            folder._fill(plan)
        except BaseException as error:  # Ctrl-C too
            folder._undo_fill()
            if not isinstance(error, OSError):
                raise
            raise InputError(f"cannot write to {folder.shown}: {error.strerror}; choose another --out") from None
        return folder

    @classmethod
    def find(cls, path: Path | None) -> "RunFolder":
        if path is None:
            runs = [run for run in RUNS.glob("*/problem.json") if run.with_name("run.toml").is_file()]
            if not runs:
                raise InputError(f"there is no run under {RUNS}/; start one, or name its folder with --run")
            path = max(runs, key=lambda run: run.stat().st_mtime_ns).parent
        if os.path.isfile(path / "config.toml") and not os.path.isfile(path / "run.toml"):
            raise InputError(f"{path} is one agent's folder, which only status, logs, report and predict can take")
        if not os.path.isfile(path / "run.toml"):
            raise InputError(f"{path} is not a run's folder: it has no run.toml; check --run")
        folder = cls(path)
        _ = folder.written  # refuses a newer format
        return folder

    def _fill(self, plan: Plan) -> None:
        graph = plan.graph
        (self.path / "coordinator").mkdir()
        if plan.settings.run.engine == "sim" and bundle.is_worth_it(plan.shards):
            bundle.write_bundle(self._bundle_file, plan.shards)
        else:
            for i, shard in enumerate(plan.shards):
                self.of(i).mkdir()
                save_shard(self.of(i) / "data.npz", shard)
        nodes = [{"id": i, **facts} for i, facts in graph.nodes(data=True)]
        network = {
            "graph": {name: graph.graph[name] for name in ("geographic", "period") if name in graph.graph},
            "nodes": nodes,
            "edges": [{"source": a, "target": b, **more} for a, b, more in graph.edges(data=True)],
        }
        write_whole(self.path / "network.json", json.dumps(network))
        self.names = names_of(graph)
        self.settings = self.written = plan.inputs.store(plan.settings, self.path, graph)
        self.declared = replace(plan.declared, settings=fixed_settings(self.settings))
        write_json(self.path / "problem.json", self.declared.table())
        self.events.touch()
        self.set_spec(plan.spec)
        write_whole(self.path / "run.toml", tomli_w.dumps(to_table(self.settings)))

    def _undo_fill(self) -> None:
        """Only what `_fill` writes: another program may have saved something here since the folder was empty."""
        for name in _FILLED_FOLDERS:
            shutil.rmtree(self.path / name, ignore_errors=True)
        for name in _FILLED_FILES:
            with contextlib.suppress(OSError):
                (self.path / name).unlink()

    def of(self, agent: int) -> Path:
        return self.path / "coordinator" if agent == COORDINATOR else self.path / f"agents/{agent}"

    @cached_property
    def bundled(self) -> bundle.Bundle | None:
        """The agents' data, unless their own files are all written."""
        with contextlib.suppress(FileNotFoundError):
            return bundle.Bundle(self._bundle_file)
        return None

    def shard(self, agent: int) -> Shard:
        bundled = self.bundled
        return bundled.shard(agent) if bundled else load_shard(self.of(agent) / "data.npz")

    def fitted_shard(self, agent: int) -> Shard:
        return revised_shard(self.shard(agent), self.spec.revision)

    def revise(self, declared: Declaration, shard: Shard | None) -> None:
        """Take the last of its changes, with the agent's new rows if it has any. Raises OSError.

        The change counts once problem.json has it. `finish_change` does the rest, also after a crash.
        """
        list(self.unbundle())
        if shard:
            home = self.of(declared.changes[-1].agent)
            home.mkdir(exist_ok=True)
            save_shard(home / NEXT_DATA, shard)
        write_json(self.path / "problem.json", declared.table())
        self._forget()
        self.declared = declared
        self.finish_change()

    def finish_change(self) -> None:
        for change in self.declared.changes[-1:]:
            staged = self.of(change.agent) / NEXT_DATA
            with contextlib.suppress(InputError):  # there is none, or it is of a change that never counted
                if fingerprint(load_shard(staged)) == self.declared.checksums[change.agent]:
                    staged.replace(staged.with_name("data.npz"))

    def refresh(self) -> None:
        """For a reader that outlives a change."""
        if self._json("problem.json").get("revision", {}).get("number", 0) != self.spec.revision.number:
            self._forget()

    def _forget(self) -> None:
        for name in _REVISED:
            vars(self).pop(name, None)

    def unbundle(self) -> Iterator[None]:
        """Write the agents' own files, one at each step. Raises OSError, and then keeps the bundle."""
        if bundled := self.bundled:
            for i in range(self.spec.first_agents):
                if not (path := self.of(i) / "data.npz").exists():
                    path.parent.mkdir(exist_ok=True)
                    save_shard(draft := path.with_name(".data.npz"), bundled.shard(i))
                    draft.replace(path)
                yield
            self._bundle_file.unlink()
            self.bundled = None

    def log_of(self, agent: int) -> Path:
        return self.path / ("coordinator/coordinator.log" if agent == COORDINATOR else f"agents/{agent}/agent.log")

    def label(self, agent: int) -> str:
        return "the coordinator" if agent == COORDINATOR else label(agent, self.names[agent])

    @cached_property
    def written(self) -> Settings:
        """As run.toml has them now."""
        return make_settings(read_settings(self.path / "run.toml"))

    @cached_property
    def settings(self) -> Settings:
        """Those of run.toml, but for any edit to what the run began with."""
        return make_settings(self.written.flat() | self.declared.settings, f"{self.shown / 'problem.json'}: ")

    @cached_property
    def spec(self) -> Spec:
        revision = self.declared.revision
        return self._written_spec().revised(revision) if revision.number else self._written_spec()

    def _written_spec(self) -> Spec:
        """It may be a revision behind problem.json."""
        path = self.of(COORDINATOR) / "config.toml"
        return read_spec(read_config_table(path).get("spec"), path)

    def set_spec(self, spec: Spec, listen: str = "") -> None:
        self.spec = spec
        table = {"format": VERSION, "listen": listen, "spec": spec.table()}
        write_whole(self.of(COORDINATOR) / "config.toml", tomli_w.dumps(table))

    @cached_property
    def network(self) -> dict[str, Any]:
        """As it is now. network.json has it as the run began."""
        network = self._json("network.json", "nodes", "edges")
        n = self.spec.first_agents
        with contextlib.suppress(TypeError, KeyError):
            names = [node["name"] for node in network["nodes"]]
            if len(names) == n and all(0 <= e["source"] < n and 0 <= e["target"] < n for e in network["edges"]):
                return orders.network_after(self.declared.changes, network)
        raise InputError(f"{self.shown / 'network.json'} is damaged: it does not describe the run's {n} agents")

    @cached_property
    def declared(self) -> Declaration:
        path = self.shown / "problem.json"
        table = self._json("problem.json", "title", "features", "scaling")
        version = take_version(table, path)
        try:
            if version < VERSION:
                table = upgraded("problem", table, version, fixed_settings(self.written), self._written_spec().table())
            declared = Declaration.from_table(table)
        except (TypeError, KeyError) as error:
            raise InputError(f"{path} is damaged: {error}") from None
        # The run began without the settings that came later, so an edit that adds one to run.toml is noticed.
        return replace(declared, settings=fixed_settings(Settings()) | declared.settings)

    @cached_property
    def names(self) -> list[str]:
        return [node["name"] for node in self.network["nodes"]]

    @cached_property
    def neighbours(self) -> list[list[int]]:
        return self.around(self.network["edges"])

    def around(self, edges: list[dict[str, Any]]) -> list[list[int]]:
        around: list[list[int]] = [[] for _ in self.names]
        for edge in edges:
            around[edge["source"]].append(edge["target"])
            around[edge["target"]].append(edge["source"])
        return [sorted(agents) for agents in around]

    @cached_property
    def links(self) -> list[tuple[int, int]]:
        return [(edge["source"], edge["target"]) for edge in self.network["edges"]]

    @cached_property
    def conditions(self) -> Conditions:
        graph = nx.Graph(**{"geographic": False} | self.network.get("graph", {}))
        if self.settings.run.link_delays or self.settings.network.contacts:
            graph.add_nodes_from(enumerate(self.network["nodes"]))
            graph.add_edges_from((edge["source"], edge["target"], edge) for edge in self.network["edges"])
        return conditions_of(self.settings, graph)

    @cached_property
    def keyring(self) -> Keyring:
        """Only for a private run. If its file is lost, the agents get new keys, and start cold."""
        path = self.path / "masks.key"
        if not path.exists():
            keys.write_secret(path, z85.encode(Keyring().master))
        return Keyring(z85.decode(keys.read_key(path, "delete it, and the agents start cold")))

    @cached_property
    def chances(self) -> list[Row]:
        try:
            return chances_of(self.network["nodes"]) if self.spec.walk == "transitions" else []
        except (TypeError, ValueError, KeyError):
            raise InputError(
                f"{self.shown / 'network.json'} is damaged: it has lost the rows of --transitions"
            ) from None

    def read_result(self) -> dict[str, Any] | None:
        """None if there is none, or if it is damaged: the saved states hold the same."""
        with contextlib.suppress(InputError):
            return self._json("result.json", "status", "hops", "x")
        return None

    def why_finished(self) -> str:
        """Empty unless the run has a certified result, and does not --follow: that leaves nothing to resume."""
        result = self.read_result()
        if result and result["status"] != "stopped" and not self.settings.run.follow:
            return f"the run in {self.shown} has finished ({result['status']}); its answer is in result.json"
        return ""

    def removed(self) -> Agents:
        """By the user's command, which may have come while no agent was up to hear it."""
        removed = Agents.of([event["agent"] for event in self.read_events() if event["event"] == "remove"])
        return removed - self.spec.left

    def cannot_save(self) -> dict[int, str]:
        """The agents that have had trouble with their disk, and what they said."""
        return {event["agent"]: event["text"] for event in reversed(self.read_events()) if event["event"] == "disk"}

    def shared_state_warnings(self) -> list[str]:
        """Each agent gives the same one."""
        texts = (event["text"] for event in self.read_events() if event["event"] == SHARED_STATE)
        return list(dict.fromkeys(text.removeprefix("warning: ") for text in texts))

    def is_running(self) -> bool:
        return lock.holder(self.lock) is not None

    def saved(self, agent: int, body: bytes | None = None) -> tuple[Memory | None, Counters]:
        body = body or Store(self.of(agent)).read()
        with contextlib.suppress(Unusable):
            if body:
                return self._codec.unpack(body)
        return None, Counters()

    def record(self, now: float, event: str, agent: int | None, text: str, **facts: Any) -> None:
        record_event(self.events, now, event, "coordinator" if agent == COORDINATOR else agent, text, **facts)

    def mean_compute_s(self, agent: int) -> float:
        """What --compute gives that agent's visits."""
        return self._compute_s[agent] if agent < len(self._compute_s) else self.conditions.world.compute

    @cached_property
    def _compute_s(self) -> list[float]:
        return list(self.conditions.world.compute_times(self.spec.first_agents, self.spec.seed))

    def read_events(self) -> list[dict[str, Any]]:
        return read_events(self.events)

    @cached_property
    def _codec(self) -> Codec:
        return Codec(self.spec, Wire(self.spec))

    def _json(self, name: str, *needed: str) -> dict[str, Any]:
        try:
            table = json.loads((self.path / name).read_bytes())
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {self.shown / name}: {getattr(error, 'strerror', None) or error}") from None
        if not isinstance(table, dict) or not set(needed) <= set(table):
            raise InputError(f"{self.shown / name} is damaged: it needs {', '.join(needed)}")
        return table
