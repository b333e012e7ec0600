"""Carrying out a join, a leave or an update on a run: check it, write it, and tell the agents that it touches."""

from agent.errors import InputError
from agent.problem.agents import NOBODY, Agents
from agent.problem.remarks import Remarks
from agent.runtime.journal import label
from launch.engines.base import Engine
from launch.folder.run_folder import RunFolder
from launch.living.orders import Request
from launch.living.situation import Situation
from launch.run.fault_commands import HOLDER, Order
from launch.run.fault_injector import FaultInjector
from launch.settings import Settings

DONE = {"join": "has joined", "leave": "has left", "update": "has new rows"}


def check_schedule(situation: Situation, written: list[tuple[float, Order]], path: str) -> None:
    """Before anything starts: its changes must be good ones, in their order."""
    removed = NOBODY
    for seconds, order in written:
        if order.action == "remove" and HOLDER not in order.agents:
            removed |= Agents.of(order.agents)
        try:
            if order.request:
                situation = situation.changed(order.request, Remarks(), removed=removed)
        except InputError as error:
            raise InputError(f"{path}, at {seconds:g} s: {error}") from None


def checked_change(
    request: Request, folder: RunFolder, settings: Settings, injector: FaultInjector, hop: int, remarks: Remarks
) -> Situation:
    """The run as it would be. Raises `InputError`, and changes nothing."""
    is_generated = not folder.settings.table.data
    now = Situation(settings, folder.spec, folder.declared, folder.names, folder.neighbours, folder.shard, is_generated)
    return now.changed(request, remarks, hop, injector.removed, injector.up())


def make_change(situation: Situation, folder: RunFolder, engine: Engine, injector: FaultInjector) -> str:
    """Return what was done."""
    change = situation.declared.changes[-1]
    who = label(change.agent, change.name)
    engine.prepare_to_revise()
    try:
        folder.revise(situation.declared, None if change.action == "leave" else situation.shard_of(change.agent))
    except OSError as error:
        raise InputError(f"cannot write to {folder.shown}: {error.strerror}") from None
    spec = folder.spec
    rows = "" if spec.problem.objective else f", {sum(folder.declared.rows):,} rows"
    text = f"{who} {DONE[change.action]}; revision {spec.revision.number} has {spec.member_count:,} agents{rows}"
    folder.record(engine.now(), change.action, change.agent, text, revision=spec.revision.number)
    engine.revise(change.agent if change.action == "join" else None)
    injector.follow_change(change)
    return text
