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


def read_status(folder: RunFolder) -> dict[str, Any]:
    with contextlib.suppress(control_socket.NotRunning):
        return control_socket.call(folder, "status") | {"revisions": read_revisions(folder)}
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
        **{name: known.get(name) for name in ("status", "hops", "relative_error", "certified_error", "certified_gap")},
        "coordinator": {"pid": lock.holder(folder.of(COORDINATOR) / "lock")},
        "agents": agents,
        "awaited": [],
        "cuts": [],
        "resting": False,
        "revision": revision,
        "revisions": read_revisions(folder),
    }
