"""200 random kills of real processes, each with a restart."""

import json
import statistics
import time
from pathlib import Path

import psutil

from tests import oracle
from tests.benchmarks.harness import Row, family, pss_mb
from tests.support import LAUNCH, background, events_of, is_gone, result_of, wait_for


def run(scratch):
    out, seen, memory = scratch / "soak", set(), []
    with background([*LAUNCH, "--latency", 0.002, "--chaos", 4, "--tol", 1e-8, "--out", out]) as launcher:
        wait_for((out / "control").exists)
        sockets = Path((out / "control").read_text().removeprefix("ipc://")).parent
        while launcher.poll() is None:
            processes = family(launcher.pid)
            seen |= {process.pid for process in processes}
            if len(processes) == 33:  # the launcher, the fork server, the coordinator and everyone else
                memory.append(pss_mb(processes))
            time.sleep(0.3)
    result, fifth = result_of(out), len(memory) // 5
    assert result["status"] == "converged", json.dumps(result["reason"])
    yield Row("kills survived", len(events_of(out, "kill")), "", 200, None, f"{result['seconds']:.0f} s")
    yield Row("error to CVXPY", oracle.error(result["x"], oracle.paper_solution(out)), "", None, 1e-6)
    left = [pid for pid in seen if not is_gone(pid) and psutil.Process(pid).name().startswith("agent")]
    yield Row("processes and socket folders left", len(left) + sockets.exists(), "", None, 0)
    early, late = statistics.median(memory[fifth : 2 * fifth]), statistics.median(memory[-fifth:])
    yield Row("memory in the last fifth, to the second", late / early, "x", None, 1.05, f"{late:.0f} MB")
