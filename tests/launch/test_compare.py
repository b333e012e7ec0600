"""Studies, and the gossip rivals."""

import contextlib
import csv
import json
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from tvopt import costs, distributed_solvers, networks

from agent.methods import METHODS
from launch import compare
from launch.rivals.gossip import Gossip, adjacency
from launch.studies.compare import Study, View
from launch.studies.tuning import tune
from launch.trials import gossip_trials
from launch.trials.curves import curve_of
from launch.trials.rival_trials import make_rival
from tests import oracle
from tests.support import Recording, here, random_shards

SMALL = ["--topology", "ring4", "--features", 6, "--trials", 2, "--hops", 120]
FEW = ["--methods", "accelerated,sgd-decay"]


@pytest.mark.slow
def test_it_writes_its_files_and_dask_gives_the_same_numbers(tmp_path):
    assert here("compare", "--paper", *SMALL, "--out", tmp_path / "local").returncode == 0
    with open(tmp_path / "local/compare.csv") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["rows", "method", "hop", "mean_relative_error"] and len(rows) == 2 * 7 * 120
    last = {row["method"]: float(row["mean_relative_error"]) for row in rows if row["rows"] == "3"}
    assert set(last) == {*METHODS, "walkman-tuned"} - {"newton", "lbfgs", "mc-sag"}
    assert min(last, key=last.get) == "accelerated"
    assert last["walkman-tuned"] < last["walkman"]
    for tuned in json.loads((tmp_path / "local/tuning.json").read_text())["baselines"]:
        if tuned["method"] == "walkman":
            assert tuned["choice"] == 1.01 * (2 * tuned["L"] + 2)
        else:
            assert tuned["errors"][tuned["grid"].index(tuned["choice"])] == min(filter(None, tuned["errors"]))
            assert tuned["grid"][0] < tuned["choice"] < tuned["grid"][-1]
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
    study = Study(None, {"topology": "ring5"}, ["stochalm"], {}, 2, 50, View())
    list(study.run(map))
    first, second = (trace.errors for trace in study.cells[0].traces["stochalm"].values())
    assert first[0] == second[0] and first[-1] != second[-1]  # the same data, and the same first agent


def trial_of(rival, shards=None, **options):
    return Study(shards, options, [rival], {}, 1, 6000, View()).cells[0].trial(curve_of(rival), 0)


def with_value(trial, value):
    return replace(trial, spec=replace(trial.spec, step=value, beta=value))


def iterates(trial, value, count):
    gossip = make_rival(with_value(trial, value), Gossip)
    return [gossip.iterate() or gossip.x.copy() for _ in range(count)]


@pytest.mark.parametrize("rival", ["nids", "pg-extra"])
def test_the_iterates_are_tvopts(rival):
    trial = trial_of(rival, topology="geometric7", features=5)
    f = [costs.Quadratic(shard.A.T @ shard.A + 0.1 * np.eye(5), -shard.A.T @ shard.y) for shard in trial.shards]
    problem = {"f": costs.SeparableCost(f), "g": costs.SeparableCost([costs.Norm_1(5, 0.01)] * 7)}
    problem["network"] = networks.Network(adjacency(trial.neighbours).toarray())
    ours = iterates(trial, 0.05, 40)
    for count in (1, 2, 3, 40):
        theirs = getattr(distributed_solvers, rival.replace("-", "_"))(problem, 0.05, num_iter=count)
        assert ours[count - 1] == pytest.approx(theirs[:, 0].T, abs=1e-12)


def test_admm_follows_its_paper_s_equations():
    trial, c = trial_of("admm", topology="star4", features=5, l1=0), 0.7
    x, dual = np.zeros((4, 5)), np.zeros((4, 5))
    for ours in iterates(trial, c, 10):
        parts = [
            (s.A, s.y, len(around), x[around].sum(axis=0))
            for s, around in zip(trial.shards, trial.neighbours, strict=True)
        ]
        x = np.array(
            [
                np.linalg.solve(A.T @ A + (0.1 + 2 * c * d) * np.eye(5), A.T @ y - dual[i] + c * (d * x[i] + others))
                for i, (A, y, d, others) in enumerate(parts)
            ]
        )
        dual += c * np.array([(x[i] - x[around]).sum(axis=0) for i, around in enumerate(trial.neighbours)])
        assert ours == pytest.approx(x, abs=1e-12)


def test_admm_takes_about_a_thousand_iterations_on_ring30():
    assert 700 <= len(gossip_trials.iterates_of(trial_of("admm", beta=1.2, tol=1e-6)).errors) <= 1300


@pytest.mark.parametrize("rival", ["admm", "nids", "pg-extra"])
@pytest.mark.parametrize("scale", [1e-2, 1e2])
def test_a_rival_is_tuned_inside_its_grid_and_finds_cvxpys_answer(rival, scale):
    shards = [(scale * A, scale * y) for A, y in random_shards(0, 3)]
    trial = trial_of(rival, shards, l1=0.01 * scale**2, l2=0.1 * scale**2, lower=-0.3, tol=1e-6)
    tuning = tune(curve_of(rival), trial, None)
    errors = gossip_trials.iterates_of(with_value(trial, tuning["choice"])).errors
    assert 0 < tuning["grid"].index(tuning["choice"]) < len(tuning["grid"]) - 1 and errors[-1] <= 1e-6
    x = iterates(trial, tuning["choice"], len(errors))[-1].mean(axis=0)
    assert oracle.error(x, oracle.minimise(random_shards(0, 3), 1 / 18, lower=-0.3)) < 2e-6


def test_a_rival_pays_for_every_link_and_for_each_lost_message():
    def cost(**options):
        flat = gossip_trials.Iterates(np.ones((1001, 1)), np.arange(1001), False, [(0, 0)] * 1001)
        return gossip_trials.pay(trial_of("nids", topology="ring4", features=100, **options), flat).points[-1]

    _, messages, sent, seconds, *_ = cost(latency=0.01, bandwidth=1e5)
    assert messages == 8000 and 800 < sent / messages < 830 and seconds == pytest.approx(10.1 + 1e-2 * sent / messages)
    assert cost(message_loss=0.2)[1] == pytest.approx(10_000, rel=0.03)


@pytest.mark.slow
def test_a_study_from_python_has_a_row_for_each_cell_and_for_each_trial_that_fails(tmp_path):
    methods = ["accelerated", "admm", *(f"tests.plugins:{name}" for name in ("Raising", "Exploding"))]
    vary = {"topology": {"=path": nx.path_graph(4), "$x^$": "star4"}, "message-loss": [0, 0.2]}
    with pytest.warns(match="oops|diverged"):
        trials, summary = compare(
            random_shards(0), methods=methods, vary=vary, trials=2, tol=1e-4, axis="bytes", out=tmp_path
        )
    head = ["topology", "message_loss", "method"]
    last = ["walk", "payload", "gradients", "solves"]
    assert list(summary) == [*head, "trials", "reached", "hops", "messages", "bytes", "seconds", *last]
    assert list(trials) == [*head, "trial", "hop", "messages", "bytes", "seconds", "relative_error", *last]
    assert list(summary["trials"]) == [2] * 16 and list(summary["reached"]) == [2, 2, 0, 0] * 4
    first = trials[trials["relative_error"] <= 1e-4].groupby([*head, "trial"], sort=False).first()
    assert list(first.groupby(head, sort=False)["bytes"].median()) == list(summary["bytes"].dropna())
    assert (summary["bytes"].dropna().to_numpy().reshape(2, 2, 2) @ [1, 1] @ [-1, 1] > 0).all()  # loss costs bytes
    assert len(trials[trials["method"] == methods[2]]) == 8 and np.isinf(trials["relative_error"]).sum() == 8
    stored = pd.read_csv(tmp_path / "summary.csv")
    assert stored["topology"][0] == "'=path" and stored.iloc[:, 1:].fillna({"walk": ""}).equals(summary.iloc[:, 1:])
    assert all(words in (tmp_path / "compare.svg").read_text() for words in ("$x^$", "against bytes", "oracle"))


@pytest.mark.slow
def test_a_trial_whose_process_dies_is_a_row_too():
    with pytest.warns(match="its process died"):
        found = compare(topology="ring3", features=4, methods="tests.plugins:Dying,accelerated", trials=1)
    assert list(found.summary["reached"]) == [0, 1]


@pytest.mark.slow
def test_an_interrupt_keeps_the_finished_trials(tmp_path, monkeypatch):
    def three(job, items):
        yield from map(job, items[:3])
        if items:
            raise KeyboardInterrupt

    monkeypatch.setattr("launch.cli.studies.in_parallel", lambda _: contextlib.nullcontext(three))
    assert here("compare", *SMALL, "--methods", "accelerated,stochalm", "--out", tmp_path).returncode == 130
    assert list(pd.read_csv(tmp_path / "summary.csv")["trials"]) == [2, 1] and (tmp_path / "compare.png").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--vary latncy=1,2", "did you mean latency"),
        ("--vary timeout=1", "no effect on a simulated trial"),
        ("--vary l2", "needs values for l2"),
        ("--vary l2=1,-1", "--l2 must be"),
        ("--axis time", "use hops, messages"),
        ("--methods nids --loss hinge", "nids cannot take hinge loss"),
        ("--methods amdm", "admm, relaxed-admm"),
        ("--methods admm@sweep", "passes no token"),
        ("--methods sgd@stroll", 'unknown walk "stroll"'),
        ("--methods sgd@wave", "cannot take --walk wave"),
        ("--methods sgd@transitions", "give --transitions"),
        ("--methods sgd,admm --labels one", "a name for each of the 2"),
        ("--metric test", "give --test"),
        ("--metric speed", "use error, objective"),
        ("--split dirichlet:0", "ALPHA above 0"),
    ],
)
def test_what_a_study_refuses(tmp_path, words, message):
    done = here("compare", *words.split(), "--out", tmp_path / "out")
    assert done.returncode == 2 and message in done.stderr and not (tmp_path / "out").exists()
