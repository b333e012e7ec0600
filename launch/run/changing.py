"""Carrying out a join, a leave or an update on a run: check it, write it, and tell the agents that it touches."""

import contextlib
import secrets
from typing import Any

from agent.errors import InputError
from agent.formats.results import write_result
from agent.methods import proves
from agent.problem.agents import NOBODY, Agents
from agent.problem.remarks import Remarks
from agent.runtime.journal import label
from launch.engines.base import Engine
from launch.folder.revisions import OVERTAKEN, RUNNING, RevisionLog
from launch.folder.run_folder import RunFolder
from launch.living.orders import Request
from launch.living.situation import Situation
from launch.run.fault_commands import HOLDER, Order, parse_order
from launch.run.fault_injector import FaultInjector
from launch.run.progress import Progress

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


def as_of_now(order: Order, folder: RunFolder) -> Order:
    """A command from the shell may have changed the numbers since the schedule was read."""
    if not (order.words and folder.spec.revision.number):
        return order
    again = parse_order(list(order.words), folder.names, folder.neighbours)
    if order.request and again.request:
        return again._replace(request=again.request._replace(data=order.request.data))
    return again


class Changer:
    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._history = RevisionLog(folder)
        self._offered: dict[str, Any] = {}
        self.settings = folder.settings  # by which new rows are read. Python's options for that are not stored

    def offer(self, data: Any) -> str:
        """From another thread: a name to give as --data, for rows that are in memory."""
        name = f"memory:{secrets.token_hex(8)}"
        self._offered[name] = data
        return name

    def checked(self, request: Request, injector: FaultInjector, hop: int, remarks: Remarks) -> Situation:
        """The run as it would be. Raises `InputError`, and changes nothing."""
        folder = self._folder
        request = request._replace(data=self._offered.pop(str(request.data), request.data))
        network = folder.names, folder.neighbours
        is_generated = not folder.settings.table.data
        now = Situation(self.settings, folder.spec, folder.declared, *network, folder.shard, is_generated)
        return now.changed(request, remarks, hop, injector.removed, injector.up())

    def make(self, situation: Situation, progress: Progress, engine: Engine, injector: FaultInjector) -> str:
        """Return what was done. `progress` is that of the revision that it ends."""
        folder = self._folder
        change = situation.declared.changes[-1]
        if not progress.result:
            self._history.write(OVERTAKEN, progress.hop, progress.seconds(engine.now()))
        engine.complete_folder()
        try:
            folder.revise(situation.declared, None if change.action == "leave" else situation.shard_of(change.agent))
        except OSError as error:
            raise InputError(f"cannot write to {folder.shown}: {error.strerror}") from None
        self._history.write(RUNNING, 0, 0.0)
        spec = folder.spec
        rows = "" if spec.problem.own_function else f", {sum(folder.declared.rows):,} rows"
        text = f"{label(change.agent, change.name)} {DONE[change.action]}; "
        text += f"revision {spec.revision.number} has {spec.member_count:,} agents{rows}"
        folder.record(engine.now(), change.action, change.agent, text, revision=spec.revision.number)
        engine.revise(change.agent if change.action == "join" else None)
        injector.follow_change(change)
        return text

    def log_result(self, table: dict[str, Any], progress: Progress, now: float) -> None:
        seconds = progress.seconds(now) if table["revision"] else table["seconds"]
        self._history.write(table["status"], table["hops"], seconds, table)

    def log_rest(self, table: dict[str, Any], progress: Progress, now: float) -> None:
        """The revision has this result, and the run waits for the next change."""
        folder = self._folder
        is_certified = table["status"] != "stopped"
        self.log_result(table, progress, now)
        if folder.settings.run.follow and is_certified:
            with contextlib.suppress(OSError):  # the last one reports that
                write_result(folder.path, table)
        why = f"certified to {table[proves(folder.spec)]:.2e}" if is_certified else table["reason"]
        text = f"revision {table['revision']} {table['status']} at hop {table['hops']:,}: {why}; waiting for a change"
        folder.record(now, "rest", None, text, revision=table["revision"])
