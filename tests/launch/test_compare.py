"""The comparison of methods."""

import csv
import json

from agent.methods import METHODS
from launch.problem.plan import build
from launch.settings import Settings
from launch.studies.compare import Panel
from tests.support import Recording, here

SMALL = ["--topology", "ring4", "--features", 6, "--trials", 2, "--hops", 120]
FEW = ["--methods", "accelerated,sgd-decay"]


def test_it_writes_its_files_and_dask_gives_the_same_numbers(tmp_path):
    assert here("compare", "--paper", *SMALL, "--out", tmp_path / "local").returncode == 0
    with open(tmp_path / "local/compare.csv") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["rows", "method", "hop", "mean_relative_error"] and len(rows) == 2 * 7 * 120
    last = {row["method"]: float(row["mean_relative_error"]) for row in rows if row["rows"] == "3"}
    assert set(last) == {*METHODS, "walkman-tuned"} - {"newton"} and min(last, key=last.get) == "accelerated"
    assert last["walkman-tuned"] < last["walkman"]
    for tuned in json.loads((tmp_path / "local/tuning.json").read_text())["baselines"]:
        if tuned["method"] == "walkman":
            assert tuned["choice"] == 1.01 * (2 * tuned["L"] + 2)
        else:
            assert tuned["errors"][tuned["grid"].index(tuned["choice"])] == min(filter(None, tuned["errors"]))
    assert (tmp_path / "local/compare.png").read_bytes()[:4] == b"\x89PNG"
    assert (tmp_path / "local/compare.pdf").read_bytes()[:4] == b"%PDF"

    assert here("compare", "--paper", *SMALL, *FEW, "--engine", "dask", "--out", tmp_path / "dask").returncode == 0
    on_dask, local = ((tmp_path / name / "compare.csv").read_text().splitlines() for name in ("dask", "local"))
    assert len(on_dask) == 1 + 2 * 2 * 120 and set(on_dask) <= set(local)


def test_the_walk_changes_with_the_trial_and_not_with_the_method():
    def walk(method, seed):
        world = Recording(spec={"seed": seed}, topology="erdos8", features=30, method=method, max_hops=100)
        world.solve()
        return [agent for agent, _ in world.hops]

    assert walk("stochalm", 0) == walk("sgd", 0) == walk("walkman", 0) != walk("stochalm", 1)
    panel = Panel(build(Settings().changed(topology="ring5", engine="sim")), 50, None)
    list(panel.measure(["stochalm"], 2, map))
    assert panel.errors["stochalm"][0, 0] == panel.errors["stochalm"][1, 0]  # the same data, and the same first agent
    assert panel.errors["stochalm"][0, -1] != panel.errors["stochalm"][1, -1]
