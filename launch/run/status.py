"""A run's status: from its launcher, or from its folder once the launcher has gone."""

import contextlib
from typing import Any

from agent.formats.results import proven
from agent.runtime import lock
from coordinator.trace import last_row
from launch.folder.revisions import read_revisions
from launch.folder.run_folder import RunFolder
from launch.names import COORDINATOR
from launch.run import control_socket
from launch.run.fault_injector import FaultInjector
from launch.run.progress import Progress

FIGURES = ("hops", "relative_error", "certified_error", "certified_gap")
WITH_ACTIVITY = ["status", "activity"]  # the request of a live page


def live_status(folder: RunFolder, injector: FaultInjector, progress: Progress, now: float) -> dict[str, Any]:
    """As its launcher knows it."""
    revision = folder.spec.revision
    row = last_row(folder.trace)
    is_current = row and row.revision == revision.number
    recorded = row if is_current and injector.state(COORDINATOR) == "up" else None
    agents = [
        {"id": i, "name": name, "pid": injector.lives[i].pid, "state": injector.state(i)}
        for i, name in enumerate(folder.names)
    ]
    absent = {i for i in range(len(agents)) if injector.state(i) in ("down", "paused")}
    found = {
        "status": "running",
        "resting": bool(progress.result),
        "revision": revision.number,
        "hops": max(progress.hop, revision.hop, recorded.hop if recorded else 0),
        "relative_error": recorded.relative_error if recorded else None,
        **proven(recorded.certified if recorded else progress.certified, folder.spec),
        "coordinator": {"pid": injector.lives[COORDINATOR].pid},
        "agents": agents,
        "awaited": sorted(absent | set(progress.awaited - injector.removed)),
        "cuts": sorted(injector.cuts),
        "time": now,
    }
    if folder.spec.tokens > 1:
        found["tokens"] = progress.tokens.table()
    if result := progress.result:
        found |= {name: result[name] for name in FIGURES} | {"awaited": []}
    return found


def read_status(folder: RunFolder, with_activity: bool = False) -> dict[str, Any]:
    with contextlib.suppress(control_socket.NotRunning):
        words = WITH_ACTIVITY if with_activity else ["status"]
        return control_socket.call(folder, *words) | {"revisions": read_revisions(folder)}
    revision = folder.spec.revision.number
    result = folder.read_result()
    result = result if result and result.get("revision", 0) == revision else None
    row = last_row(folder.trace)
    known = result or {"status": "crashed", "hops": row.hop if row else 0, "relative_error": row and row.relative_error}
    known = known if result else known | proven(row.certified if row else None, folder.spec)
    agents = []
    left_out = set(known.get("left_out", ()))
    for i, name in enumerate(folder.names):
        pid = lock.holder(folder.of(i) / "lock")
        state = "removed" if i in left_out else "up" if pid else "down"
        agents.append({"id": i, "name": name, "pid": pid, "state": "left" if i in folder.spec.left else state})
    return {
        **{name: known.get(name) for name in ("status", *FIGURES)},
        "coordinator": {"pid": lock.holder(folder.of(COORDINATOR) / "lock")},
        "agents": agents,
        "awaited": [],
        "cuts": [],
        "resting": False,
        "revision": revision,
        "revisions": read_revisions(folder),
    }
