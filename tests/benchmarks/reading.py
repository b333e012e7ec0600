"""From a file to the agents' shards, in a process of its own: time and peak memory, and how soon a limit is felt."""

import json
import subprocess
import sys

import numpy as np

from tests.benchmarks.harness import Row, alternate
from tests.benchmarks.release import check_out
from tests.support import ENVIRONMENT, ROOT

MEASURE = """
import json, re, sys, time
try:
    from launch.plan.plan import build
except ModuleNotFoundError:  # where the release has it
    from launch.problem.plan import build
from launch.settings import make_settings
start, said = time.perf_counter(), ""
try:
    said = build(make_settings(json.loads(sys.argv[1]))).declared.title
except ValueError as error:
    said = str(error)
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1000
print(json.dumps([time.perf_counter() - start, peak, said]))
"""


def measure(tree=ROOT, **options):
    command = [sys.executable, "-c", MEASURE, json.dumps(options, default=str)]
    return json.loads(subprocess.check_output(command, cwd=tree, env=ENVIRONMENT | {"PYTHONPATH": str(tree)}))


def table(path, megabytes, words):
    rng = np.random.default_rng(0)
    block = "".join(
        f"{rng.choice(['north', 'south', 'east', 'west'])}," * words + ",".join(f"{v:.6f}" for v in row) + "\n"
        for row in rng.normal(size=(5000, 20))
    )
    header = "region," * words + ",".join(f"x{k}" for k in range(19)) + ",y\n"
    path.write_text(header + block * round(megabytes * 1e6 / len(block)))
    seconds, peaks, said = zip(
        *(measure(data=path, target="y", standardize=True, intercept=True) for _ in range(3)), strict=True
    )
    assert "squared loss" in said[0], said
    return np.median(seconds), np.median(peaks), path.stat().st_size / 1e6


def against_release(path, release):
    options = {"data": path, "target": "y", "standardize": True, "intercept": True}
    now, then = alternate(7, lambda: measure(**options)[0], lambda: measure(release, **options)[0])
    return now / then


def run(scratch):
    release = check_out(scratch / "release")
    for words, what in ((False, "numbers"), (True, "with a text column")):
        large, small = (table(scratch / "t.csv", size, words) for size in (200, 20))
        yield Row(f"CSV, {what}: time, to the release's", against_release(scratch / "t.csv", release), "x", None, 1.1)
        yield Row(f"CSV, {what}: time, 200 MB to 20 MB", large[0] / small[0], "x", None, 11, f"{large[0]:.1f} s")
        yield Row(f"CSV, {what}: memory, likewise", large[1] / small[1], "x", None, 11)
        yield Row(f"CSV, {what}: peak, to the file", large[1] / large[2], "x", None, 4, f"{large[1]:.0f} MB")
    links = [(k % 90_000, k // 90_000 + 90_000) for k in range(2_000_001)]
    networks = {
        "a list": "".join(f"{a} {b}\n" for a, b in links),
        "GraphML": "<graphml><graph>" + "".join(f'<edge source="{a}" target="{b}"/>' for a, b in links),
        "a matrix": (",".join("1" * 2100) + "\n") * 2100,
    }
    for name, text in networks.items():
        (scratch / "net").write_text(text)
        seconds, peak, said = measure(topology=scratch / "net")
        assert "links, and the limit" in said, said
        yield Row(f"Too many links in {name}: time to refuse", seconds, "s", None, 5)
        yield Row(f"Too many links in {name}: memory", peak, "MB", None, 500)
    rows = [[*(f"x{k}" for k in range(10**6)), "y"], *(["2.5", str(row)] * 500_000 + ["1"] for row in range(3))]
    (scratch / "t.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    seconds, peak, said = measure(data=scratch / "t.csv", target="y", topology="path2")
    assert "1,000,000 features" in said, said
    yield Row("A CSV file of 1,000,000 features", seconds, "s", detail=f"{peak:.0f} MB")
