"""This checkout beside the last release, which git supplies: the same answer, a hop no slower, an agent no larger."""

import json
import subprocess
import sys

import numpy as np

from tests.benchmarks.harness import Row
from tests.support import ENVIRONMENT, ROOT

RELEASE = "acad27f"
MEASURE = """
import json, sys, time, psutil
from launch import Cluster
with Cluster(topology="ring30", method=sys.argv[1]) as cluster:
    while (status := cluster.status())["hops"] < 300:
        time.sleep(0.05)
    memory = sum(psutil.Process(agent["pid"]).memory_full_info().pss for agent in status["agents"]) / 30e6
    result = cluster.wait()
hop = 1e6 * result.seconds / result.hops
print(json.dumps({"hop": hop, "memory": memory, "hops": result.hops, "x": list(result.x)}))
"""


def check_out(folder):
    folder.mkdir(exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT))
    return folder


def measure(tree, method):
    command, environment = [sys.executable, "-c", MEASURE, method], ENVIRONMENT | {"PYTHONPATH": str(tree)}
    return json.loads(subprocess.check_output(command, cwd=tree, env=environment))


def run(scratch, repeats=(("accelerated", 5), ("stochalm", 1))):
    check_out(scratch)
    for method, count in repeats:
        ours, theirs = zip(*((measure(ROOT, method), measure(scratch, method)) for _ in range(count)), strict=True)
        for what, unit in (("hop", "us"), ("memory", "MB")):
            now, then = (np.median([found[what] for found in side]) for side in (ours, theirs))
            yield Row(
                f"{method}: {what}, to the release's", now / then, "x", None, 1, f"{now:.4g} {unit}, {then:.4g} {unit}"
            )
        distance = np.linalg.norm(np.subtract(ours[0]["x"], theirs[0]["x"])) / np.linalg.norm(theirs[0]["x"])
        yield Row(
            f"{method}: hops", ours[0]["hops"], "hops", theirs[0]["hops"], theirs[0]["hops"], f"x within {distance:.0e}"
        )
