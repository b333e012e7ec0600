"""A stored run, or a site's folder, for a notebook."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from agent.arrays import Vector
from agent.data.shard import Shard, load_shard
from agent.errors import Cause, InputError
from agent.methods.interface import Obstacle
from agent.problem.spec import Spec
from agent.protocol import Memory
from agent.protocol.rounds.participant import Participant
from coordinator.trace import Row, header, read_rows
from launch.folder.history import AgentHistory, History
from launch.folder.result import Result, current_result, summarise
from launch.folder.run_folder import RunFolder, read_events
from launch.folder.site_folder import SiteFolder, find_folder

EVENT_COLUMNS = ["time", "event", "agent", "text", "peer", "seconds"]


class AgentState(NamedTuple):
    """In the units that the agents work in. Both vectors are None if the agent has saved no visit."""

    agent: int
    x: Vector | None  # the iterate of its last visit
    g: Vector | None  # its share of ḡ; under newton, its gradient at x


@dataclass(frozen=True, eq=False)
class StoredResult(Result):
    trace: Any = field(default=None, repr=False)  # this and the next are data frames
    events: Any = field(default=None, repr=False)
    states: list[AgentState] = field(default_factory=list, repr=False)
    history: Mapping[int, AgentHistory] = field(default_factory=dict, repr=False)  # empty without --record


def load_result(path: Path) -> StoredResult:
    folder = find_folder(path)
    if isinstance(folder, SiteFolder):
        if not (table := folder.result()):
            raise InputError(f"{folder.shown} has no result yet; start its agent, or wait for the run to end")
        (memory, counters) = folder.saved()
        rows = list[Row]()
        table = {"messages": counters.messages, "bytes": counters.bytes} | table
        states = [_state(folder.config.id, memory, load_shard(folder.path / "data.npz"), folder.spec)]
        homes = {folder.config.id: folder.path.absolute()}
    else:
        table = _table(folder)
        rows = read_rows(folder.trace)[0]
        states = [_state(i, folder.saved(i)[0], folder.fitted_shard(i), folder.spec) for i in folder.spec.members]
        homes = {i: folder.of(i) for i in range(folder.spec.agents)}
    columns = header(folder.spec).strip().split(",")
    trace = pd.DataFrame([row[: len(columns)] for row in rows], columns=columns)
    trace[trace.columns[3:5]] = trace[trace.columns[3:5]].astype(float)
    events = pd.DataFrame(read_events(folder.events), columns=EVENT_COLUMNS)
    history = History(homes, folder.spec.features, bool(folder.spec.record))
    stored = {"trace": trace, "events": events, "states": states, "history": history}
    return StoredResult.from_table(table | stored, folder.path)


def _table(folder: RunFolder) -> dict[str, Any]:
    if folder.is_running():
        raise InputError(f"{folder.shown} is still running; wait for it to end, or stop it")
    return current_result(folder) or summarise(folder, None, Obstacle(Cause.FAILURE, "the launcher left no result"))


def _state(agent: int, memory: Memory | None, shard: Shard, spec: Spec) -> AgentState:
    """The saved variables are the solver's own, so the share is worked out from them as a restart would."""
    own = Participant(spec, shard, agent)
    token = next((one.token for one in memory.each if one.token), None) if memory else None
    if not (memory and token and own.restore(memory.weight, memory.survey, memory.variables) and own.made):
        return AgentState(agent, None, None)
    x = (token.x if memory.own_x is None else memory.own_x).copy()
    return AgentState(agent, x, own.made.own_share(x))
