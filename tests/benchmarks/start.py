"""Start-up, memory, and what a waiting cluster costs."""

import subprocess
import sys
import time

import psutil

from launch import Cluster
from launch.folder.run_folder import RunFolder
from tests.benchmarks.harness import Row, alternate, launch, pss_mb, timed
from tests.support import wait_for

IMPORTS = [sys.executable, "-c", "import numpy, scipy.linalg, zmq, msgpack, networkx"]


def run(scratch):
    def to_first_hop():
        typed = time.time()
        folder = RunFolder(launch(scratch, "--max-hops", 30)["folder"])
        return folder.saved(0)[0].token.header.started_s - typed

    imports, start = alternate(7, lambda: timed(lambda: subprocess.run(IMPORTS, check=True)), to_first_hop)
    yield Row("command to first hop, to the imports", start / imports, "x", None, 4, f"{start:.2f} s, {imports:.2f} s")

    with Cluster(topology="ring30") as cluster:
        wait_for(lambda: time.sleep(0.2) or cluster.status()["hops"] > 8000)
        cluster.kill(7)
        agents = [psutil.Process(agent["pid"]) for agent in cluster.status()["agents"] if agent["pid"]]
        yield Row("memory of one agent (PSS), ring30", pss_mb(agents) / len(agents), "MB", None, 8)
        time.sleep(5)
        before = sum(sum(agent.cpu_times()[:2]) for agent in agents)
        time.sleep(10)
        used = sum(sum(agent.cpu_times()[:2]) for agent in agents) - before
        yield Row("CPU of 29 agents that wait for a dead one", 10 * used, "%", None, 2, "of one core")
