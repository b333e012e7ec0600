"""A thousand real processes, and ten thousand simulated agents."""

import os
import time

from launch import Cluster
from tests import oracle
from tests.benchmarks.harness import Row, alternate, family, hop_us, launch, pss_mb, simulated_seconds
from tests.support import wait_for


def run(scratch):
    def ring():
        return hop_us(launch(scratch, "--method", "accelerated"))

    small, out = [ring(), ring()], scratch / "thousand"
    with Cluster(topology="grid25x40", method="accelerated", out=out) as cluster:
        wait_for(lambda: time.sleep(1) or cluster.status()["hops"] > 10_000, 600)
        memory = pss_mb(family(os.getpid()))
        cluster.kill(512)
        time.sleep(0.5)
        cluster.restart(512)
        result = cluster.wait(900)
    small, large = sorted([*small, ring()])[1], 1e6 * result.seconds / result.hops
    assert result.status == "converged"
    error = oracle.error(result.x, oracle.paper_solution(out))
    yield Row("1,000 processes with a kill: error to CVXPY", error, "", None, 1e-6, f"{result.hops:,} hops")
    yield Row("1,000 processes: memory (PSS)", memory / 1000, "GB", None, 8)
    yield Row("1,000 processes: a hop, to ring30's", large / small, "x", None, 3, f"{large:.0f} us, {small:.0f} us")

    def simulated(**options):
        seconds, hops = simulated_seconds(scratch, method="accelerated", **options)
        assert hops == options.get("max_hops", hops)
        return 1e6 * seconds / hops

    small, large = alternate(2, simulated, lambda: simulated(topology="grid100x100", max_hops=100_000))
    yield Row("10,000 simulated: a hop, to ring30's", large / small, "x", None, 3, f"{large:.0f} us, {small:.0f} us")
