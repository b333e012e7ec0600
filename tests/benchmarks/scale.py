"""A thousand real processes, and ten thousand simulated agents."""

import os
import shutil
import subprocess
import sys
import time

from launch import Cluster
from tests import oracle
from tests.benchmarks.harness import Row, alternate, family, hop_us, launch, new_run, pss_mb, simulated_seconds
from tests.benchmarks.release import check_out
from tests.support import ENVIRONMENT, ROOT, events_of, wait_for

FIRST_HOP = """
import os, sys, time
from coordinator.trace import Recorder
from launch import solve
def record(*_):
    print(time.perf_counter() - began, flush=True)
    os._exit(0)
Recorder.record, began = record, time.perf_counter()
solve(engine="sim", topology="grid100x100", method="accelerated", out=sys.argv[1])
"""


def with_kills(out, walk, victims):
    """(result, memory in MB) of 1,000 processes."""
    with Cluster(topology="grid25x40", method="accelerated", walk=walk, out=out) as cluster:
        wait_for(lambda: time.sleep(1) or cluster.status()["hops"] > 5000, 600)
        memory = pss_mb(family(os.getpid()))
        for victim in victims:
            hops = cluster.status()["hops"]
            cluster.kill(victim)
            time.sleep(0.5)
            cluster.restart(victim)
            wait_for(lambda hops=hops: time.sleep(1) or cluster.status()["hops"] > hops + 4000, 600)
        result = cluster.wait(900)
    assert result.status == "converged"
    return result, memory


def thousand(scratch, walk, victims):
    result, memory = with_kills(out := new_run(scratch), walk, victims)
    error, kills = oracle.error(result.x, oracle.paper_solution(out)), len(events_of(out, "kill"))
    detail = f"{result.hops:,} hops in {result.seconds:.0f} s"
    return (
        result,
        memory,
        Row(f"1,000 processes, {walk}, {kills} killed: error to CVXPY", error, "", None, 1e-6, detail),
    )


def first_hops(scratch):
    def seconds(tree):
        command = [sys.executable, "-c", FIRST_HOP, out := new_run(scratch)]
        found = float(subprocess.check_output(command, cwd=tree, env=ENVIRONMENT | {"PYTHONPATH": str(tree)}))
        shutil.rmtree(out)
        return found

    release = check_out(scratch / "release")
    now, then = alternate(5, lambda: seconds(ROOT), lambda: seconds(release))
    return Row("10,000 simulated: first hop, to the release's", now / then, "x", None, 1, f"{now:.1f} s, {then:.1f} s")


def run(scratch):
    def ring():
        return hop_us(launch(scratch, "--method", "accelerated"))

    small = [ring(), ring()]
    result, memory, row = thousand(scratch, "sweep", [512])
    small, large = sorted([*small, ring()])[1], 1e6 * result.seconds / result.hops
    yield row
    yield Row("1,000 processes: memory (PSS)", memory / 1000, "GB", None, 8)
    yield Row("1,000 processes: a hop, to ring30's", large / small, "x", None, 3, f"{large:.0f} us, {small:.0f} us")
    yield thousand(scratch, "wave", ["holder", 512, 0, 777, 250])[2]
    yield first_hops(scratch)

    def simulated(**options):
        seconds, hops = simulated_seconds(scratch, method="accelerated", **options)
        assert hops == options.get("max_hops", hops)
        return 1e6 * seconds / hops

    small, large = alternate(2, simulated, lambda: simulated(topology="grid100x100", max_hops=100_000))
    yield Row("10,000 simulated: a hop, to ring30's", large / small, "x", None, 3, f"{large:.0f} us, {small:.0f} us")
