"""This checkout beside the last release, which git supplies: the same answer, a faster hop, and a small agent."""

import compileall
import itertools
import json
import subprocess
import sys

import numpy as np

from tests.benchmarks.harness import Row
from tests.support import ENVIRONMENT, ROOT

RELEASE = "194dc12"
PACKAGES = ("agent", "coordinator", "launch")
MEASURE = """
import json, sys, time, psutil
from launch import Cluster
with Cluster(topology="ring30", method=sys.argv[1], walk="sweep") as cluster:
    memory = 0
    if sys.argv[2] == "memory":  # looking would slow the hops, so it has runs of its own
        while (status := cluster.status())["hops"] < 300:
            time.sleep(0.02)
        memory = sum(psutil.Process(agent["pid"]).memory_full_info().pss for agent in status["agents"]) / 30e6
    result = cluster.wait()
hop = 1e6 * result.seconds / result.hops
print(json.dumps({"hop": hop, "memory": memory, "hops": result.hops, "x": list(result.x)}))
"""


def check_out(folder):
    folder.mkdir(exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT))
    for tree, package in itertools.product((folder, ROOT), PACKAGES):  # a side that has to compile takes more memory
        compileall.compile_dir(tree / package, quiet=1)
    return folder


def measure(tree, method, what):
    command, environment = [sys.executable, "-c", MEASURE, method, what], ENVIRONMENT | {"PYTHONPATH": str(tree)}
    return json.loads(subprocess.check_output(command, cwd=tree, env=environment))


def in_turn(release, count, method, what):
    """(our median, the release's, our first run, the release's)."""
    pairs = [(measure(ROOT, method, what), measure(release, method, what)) for _ in range(count)]
    return *(np.median([found[what] for found in side]) for side in zip(*pairs, strict=True)), *pairs[0]


def run(scratch, count=15):
    check_out(scratch)
    for method, most in (("accelerated", 0.9), ("stochalm", 1.0)):
        now, then, ours, theirs = in_turn(scratch, count, method, "hop")
        yield Row(f"{method}: a hop, to the release's", now / then, "x", None, most, f"{now:.0f} us, {then:.0f} us")
        distance = np.linalg.norm(np.subtract(ours["x"], theirs["x"])) / np.linalg.norm(theirs["x"])
        yield Row(f"{method}: hops", ours["hops"], "hops", None, 1.05 * theirs["hops"], f"x within {distance:.0e}")
    now, then, *_ = in_turn(scratch, 5, "stochalm", "memory")
    yield Row("an agent's memory (PSS), to the release's", now / then, "x", None, 1.0, f"{now:.2f} MB, {then:.2f} MB")
