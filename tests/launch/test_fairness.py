"""A study's rules favour nobody, and each of its counts can be worked out by hand."""

import json

import msgpack
import networkx as nx
import numpy as np
import pandas as pd
import pytest

from launch.studies.compare import Study, View
from launch.studies.compare_output import summary_rows, trial_rows
from launch.trials.trial import Trace, median_costs
from tests.studies import frame, study
from tests.support import here, random_shards


def test_a_tokens_counts_by_hand():
    """Two agents pass one vector of 10 numbers to and fro. Greeting takes two messages each way."""
    rows = frame(trial_rows(study("sgd@sweep", topology="path2", features=10, step=0.1, latency=0.01, hops=40)))
    last = rows.iloc[-1]
    assert last["hop"] == 40 and last["payload"] == 39 * 80 and last["messages"] == 4 + 39
    assert last["seconds"] == pytest.approx(0.0001 + 39 * 0.0101) and last["walk"] == "sweep"
    envelope = 1 + 1 + 13 + 1 + 1 + 9  # the array, the version, the tag, the sender, the kind and the receiver's boot
    header, visited, history, unusual = 2 + 40, 2 + 1, 2 + 8, 1
    round, sums, flags, vectors = 2 + 113, 1 + 2 + 8, 1, 2 + 80
    plain = envelope + header + visited + history + unusual + round + sums + flags + vectors
    assert rows.set_index("hop")["bytes"].diff()[7] == plain  # from a plain round, with one agent visited


def test_the_vectors_of_our_certificate_count_against_us():
    rows = frame(trial_rows(study("stochalm@sweep", topology="ring3", features=10, hops=3)))
    assert list(rows["payload"]) == [4 * 80, 8 * 80, 8 * 80]  # x0, ḡ, x̂ and S; the opening ḡ is zero


def test_a_rivals_counts_by_hand():
    """On a ring of 4, an exchange is 8 messages. The first iterate needs none."""
    options = {"topology": "ring4", "features": 10, "l1": 0, "latency": 0.01, "hops": 21}
    rows = frame(trial_rows(study("admm,tests.gossips:Tracking", beta=1.0, step=0.01, **options)))
    size = len(msgpack.packb([4, "twelve chars", 3, 0, 21, bytes(80)]))
    for (_, last), exchanges in zip(rows.groupby("method", sort=False).last().iterrows(), (20, 42), strict=True):
        assert [last["messages"], last["payload"], last["bytes"]] == [8 * exchanges * each for each in (1, 80, size)]
        assert last["seconds"] == pytest.approx(exchanges * 0.0101)


@pytest.mark.slow
def test_tuning_does_not_depend_on_the_budget():
    options = {"topology": "ring4", "features": 4, "tol": 1e-6, "trials": 3}
    short, long = (frame(summary_rows(study("walkman-tuned", hops=hops, **options))) for hops in (400, 4000))
    assert short["reached"][0] == 3 and long["hops"][0] == pytest.approx(short["hops"][0], rel=0.15)


def test_a_rival_goes_on_past_the_goal_unless_a_tolerance_stops_everyone():
    options = {"topology": "ring4", "features": 4, "hops": 1500}
    assert study("admm", **options).cells[0].traces["admm"][0].padded(1500)[-1] < 1e-12
    assert 1e-7 < study("admm", tol=1e-6, **options).cells[0].traces["admm"][0].padded(1500)[-1] <= 1e-6


def test_trials_that_fall_short_count_as_beyond_the_budget():
    def trace(hops):
        return Trace(np.ones(1), np.ones((1, 8)), None if hops is None else np.full(8, hops))

    assert median_costs(list(map(trace, [900, None, None])))[0] == np.inf
    assert median_costs(list(map(trace, [900, 1000, None])))[0] == 1000
    found = study("stochalm", topology="ring4", features=4, trials=5, hops=2000, tol=1e-6)
    hops = sorted(trace.reached[0] for trace in found.cells[0].traces["stochalm"].values())
    cut = frame(summary_rows(study("stochalm", topology="ring4", features=4, trials=5, hops=int(hops[1]), tol=1e-6)))
    assert cut["reached"][0] == 2 and cut[["hops", "bytes", "payload"]].isna().all(axis=None)


@pytest.mark.slow
@pytest.mark.usefixtures("studies_in_this_process")
def test_one_figure_holds_a_method_under_several_walks(tmp_path):
    np.savetxt(tmp_path / "walk.csv", nx.to_numpy_array(nx.cycle_graph(4, nx.DiGraph)), delimiter=",")
    methods = "stochalm,stochalm@metropolis,stochalm@sweep,accelerated@wave,walkman,tests.plugins:Exploding@uniform"
    options = ["--topology=ring4", "--features=4", "--trials=2", "--hops=300", "--transitions", tmp_path / "walk.csv"]
    done = here("compare", "--methods", methods, *options, "--labels=a,b,c,d,e,$f^", "--out", tmp_path / "out")
    summary = pd.read_csv(tmp_path / "out/summary.csv")
    assert list(summary["method"]) == methods.split(",") and "sweep walk" in done.stdout
    assert list(summary["walk"]) == ["transitions", "metropolis", "sweep", "wave", "transitions", "uniform"]
    assert summary["hops"][0] == summary["hops"][2] != summary["hops"][1]  # that matrix goes round, as a sweep does
    drawn = (tmp_path / "out/compare.svg").read_text()
    assert all(words in drawn for words in ("c (sweep walk)", "theory's β, not tuned", "$f^ (uniform walk, diverged)"))
    assert json.loads((tmp_path / "out/tuning.json").read_text())["baselines"][0]["how"] == "theory"
    assert not (tmp_path / "out/summary.png").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("studies_in_this_process")
def test_cost_is_drawn_against_a_varied_number(tmp_path):
    options = ["--features=4", "--trials=1", "--hops=200", "--methods=accelerated,sgd", "--step=0.1", "--axis=payload"]
    done = here(
        "compare", *options, "--vary=l2=0.1,1", "--vary=walk=sweep,uniform", "--topology=ring3", "--out", tmp_path
    )
    assert done.returncode == 0 and "Bytes of payload to an error of 1e-06" in (tmp_path / "summary.svg").read_text()
    assert list(pd.read_csv(tmp_path / "summary.csv"))[-4:-2] == ["walk_used", "payload"]


@pytest.mark.parametrize(
    ("methods", "vary", "note"),
    [
        ("accelerated,admm", {"epsilon": [0, 0.1]}, "--vary epsilon has no effect on these methods"),
        ("admm,sgd@sweep", {"walk": ["sweep", "uniform"]}, "--vary walk has no effect on these methods"),
        ("stochalm", {"huber-delta": [1, 2]}, "--vary huber-delta has no effect without --loss huber"),
        ("stochalm,nids", {"beta": [1, 2]}, "--vary beta has no effect on these methods"),
        ("stochalm,admm", {"epsilon": [0, 0.1], "beta": [1, 2], "tol": [0.1, 0.01]}, None),
    ],
)
def test_a_varied_setting_with_no_effect_brings_a_note(methods, vary, note):
    said = Study(None, {"topology": "ring3", "features": 3}, methods.split(","), vary, 1, 9, View()).remarks
    assert [remark.text for remark in said] == ([note] if note else [])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"intercept": True, "loss": "huber"}, "intercept is penalised a little for every method"),
        ({"constraints": {0: (np.ones((1, 5)), [-1])}}, "may break the private constraints"),
    ],
)
def test_what_changes_the_meaning_of_a_figure_is_a_warning(options, words):
    made = Study(random_shards(0), options, ["accelerated", "stochalm"], {}, 1, 9, View(metric="objective"))
    assert any(words in remark.text and remark.warns for remark in made.remarks) and words in made.caveats[0]
