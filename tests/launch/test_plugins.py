"""A user's own method and walk, from outside the package."""

import csv

import numpy as np
import pytest

from agent.data.shard import Shard
from agent.problem.declared import Problem
from agent.solvers.batches import Batches
from launch import solve
from launch.cli import main
from launch.folder.run_folder import RunFolder
from tests import oracle, plugins
from tests.support import random_shards, result_of

pytestmark = pytest.mark.usefixtures("studies_in_this_process")
SHARDS = random_shards(0)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["sim", "processes", "dask"])
def test_both_run_on_every_engine(engine, tmp_path):
    options = {"method": plugins.Aggregated, "walk": plugins.Clockwise, "step": 0.4, "snapshot_every": 1}
    result = solve(SHARDS, engine=engine, max_hops=300, out=tmp_path, **options)
    assert result.status == "stopped" and oracle.error(result.x, oracle.minimise(SHARDS)) < 1e-5
    with open(tmp_path / "trace.csv") as file:
        assert all(int(row["agent"]) == (int(row["hop"]) - 1) % 4 for row in csv.DictReader(file))


def test_what_a_method_keeps_outlives_a_restart(tmp_path):
    solve(SHARDS, method=plugins.Aggregated, walk="sweep", engine="sim", max_hops=40, out=tmp_path)
    assert main(["resume", "--run", str(tmp_path)]) == 3 and result_of(tmp_path)["hops"] == 80
    assert sum(RunFolder(tmp_path).saved(i)[0].variables[1][0] for i in range(4)) == 80


def test_a_walk_that_never_moves_still_certifies():
    result = solve(random_shards(0, 2), walk=plugins.Lazy, tol=1e-2, engine="sim")
    assert result.status == "converged" and result.hops > 400


@pytest.mark.slow
def test_compare_tunes_an_own_method(tmp_path, capsys):
    small = ["--topology", "ring4", "--features", "5", "--trials", "1", "--hops", "150", "--out", str(tmp_path)]
    own = ["--methods", "sgd,tests.plugins:Aggregated", "--walk", "tests.plugins:Clockwise"]
    assert main(["compare", *small, *own]) == 0
    with open(tmp_path / "compare.csv") as file:
        last = {row["method"]: float(row["mean_relative_error"]) for row in csv.DictReader(file)}
    assert last["tests.plugins:Aggregated"] < last["sgd"] / 100 and "step = " in capsys.readouterr().out


@pytest.mark.parametrize(
    ("option", "name", "message"),
    [
        ("method", "nowhere:Method", 'cannot load the method "nowhere:Method".*No module named'),
        ("method", "tests.plugins:Absent", "has no attribute 'Absent'"),
        ("method", "tests.plugins:Idle", '"tests.plugins:Idle" lacks the method visit'),
        ("method", "tests.plugins:Lazy", "must subclass Method from agent.methods"),
        ("walk", "agent.walks:Walk", "lacks the method row"),
        ("walk", "stroll", 'unknown walk "stroll"; use metropolis'),
    ],
)
def test_a_class_that_cannot_be_used_is_named(option, name, message):
    with pytest.raises(ValueError, match=message):
        solve(SHARDS, engine="sim", **{option: name})


@pytest.mark.parametrize(
    ("option", "kind", "message"),
    [
        ("method", plugins.Clumsy, "must keep share a vector of 5 numbers"),
        ("method", plugins.Raising, "failed in visit: KeyError"),
        ("walk", plugins.Leaping, "to 2, which is no neighbour"),
        ("walk", plugins.Eager, "a sum up to 1"),
    ],
)
def test_a_class_that_goes_wrong_in_the_run_is_named_with_its_agent(option, kind, message):
    reason = solve(SHARDS, engine="sim", **{option: kind}).reason
    assert reason.startswith(f'agent 0 failed: the {option} "tests.plugins:{kind.__name__}"') and message in reason


@pytest.mark.slow
def test_a_random_method_on_a_counting_walk_is_the_same_on_processes_as_in_the_simulation():
    options = {"method": plugins.Minibatch, "walk": plugins.Repellent, "max_hops": 60, "step": 0.5, "topology": "star4"}
    ours = solve(SHARDS, engine="sim", **options).x
    assert (
        solve(SHARDS, **options).x.tolist()
        == ours.tolist()
        != solve(SHARDS, engine="sim", seed=1, **options).x.tolist()
    )


def test_a_batch_is_unbiased():
    rng = np.random.default_rng(0)
    shard = Shard(*random_shards(0, 1)[0], weights=rng.uniform(1, 3, 6), offset=rng.normal(size=6))
    batches, x = Batches(shard, Problem(features=5), 0.2), rng.normal(size=5)
    whole = 0.2 * shard.A.T @ (shard.weights * (shard.A @ x + shard.offset - shard.y))
    assert batches.gradient(x, 6, rng, "") == pytest.approx(whole)
    draws = np.array([batches.gradient(x, 2, rng, "") for _ in range(4000)])
    assert (abs(draws.mean(axis=0) - whole) < 4 * draws.std(axis=0) / 4000**0.5).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("walk", [plugins.Recalling, plugins.Counting])
def test_a_walk_is_asked_once_a_hop_and_sees_the_counts_that_it_asks_for(walk):
    assert solve(SHARDS, engine="sim", method=plugins.Namesake, walk=walk, max_hops=30).cause == "hops"


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["sim", "processes"])
def test_state_on_a_walks_class_brings_a_warning(engine):
    with pytest.warns(UserWarning, match='keeps "seen" on its class'):
        solve(SHARDS, engine=engine, walk=plugins.Hoarding)
