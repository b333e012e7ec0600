"""Real processes on ring30 with 2 ms links: how soon the token moves again, and how far the error rises."""

import time
from concurrent.futures import ThreadPoolExecutor

from coordinator.trace import read_rows
from launch import Cluster
from tests import oracle
from tests.benchmarks.harness import Row, new_run
from tests.support import events_of, wait_for


def holder(cluster):
    cluster.kill("holder")
    time.sleep(1.5)
    cluster.restart("holder")


def killed(*agents, wipe=False):
    def fault(cluster):
        for agent in agents:
            cluster.kill(agent)
        time.sleep(1.5)
        for agent in agents:
            cluster.restart(agent, wipe)

    return fault


def paused(cluster):
    cluster.pause("holder")
    time.sleep(10)
    cluster.unpause("holder")


STORIES = {
    "kill the holder, restart": (holder, {}, ()),
    "kill one, restart wiped": (killed(7, wipe=True), {}, ()),
    "kill two neighbours": (killed(7, 8), {}, ()),
    "kill two opposite agents": (killed(5, 20), {}, ()),
    "pause the holder for 10 s": (paused, {}, ()),
    "kill the hub of star10": (killed(0), {"topology": "star10"}, ()),
    "one dead, --give-up 5": (lambda c: c.kill(7), {"give_up": 5}, (7,)),
    "three adjacent dead, --give-up 5": (lambda c: [c.kill(i) for i in (7, 8, 9)], {"give_up": 5}, (7, 8, 9)),
}


def play(name, out):
    fault, options, gone = STORIES[name]
    with Cluster(latency=0.002, out=out, **options) as cluster:
        wait_for(lambda: time.sleep(0.2) or (cluster.status()["relative_error"] or 1) < 1e-3, 300)
        before = len(read_rows(out / "trace.csv")[0])
        fault(cluster)
        result = cluster.wait(600)
    assert result.status == ("partial" if gone else "converged") and result.left_out == list(gone)
    error = oracle.error(result.x, oracle.paper_solution(out, gone))
    rows = [Row(f"{name}: error to CVXPY", error, "", None, 1e-6)]
    if "restart" in name:
        errors = [row.relative_error for row in read_rows(out / "trace.csv")[0]]
        rows.append(Row(f"{name}: rise in error", max(errors[before:]) / errors[before], "x", None, 10))
    if fault is holder:
        seconds = events_of(out, "reissue")[0]["time"] - events_of(out, "kill")[0]["time"]
        rows.append(Row(f"{name}: until the token moves", seconds, "s", None, 1))
    return rows


def run(scratch):
    with ThreadPoolExecutor(4) as pool:  # these runs mostly wait on their links
        for rows in pool.map(play, STORIES, [new_run(scratch) for _ in STORIES]):
            yield from rows
