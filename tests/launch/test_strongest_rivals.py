"""relaxed-admm, tree-fista and mc-sag: each against its equations, and what it is charged."""

import json
from types import MappingProxyType

import networkx as nx
import numpy as np
import pytest

from agent.errors import InputError
from agent.methods.sgd import TokenSGD
from launch import compare, solve
from launch.rivals.gossip import Gossip
from launch.studies.cells import make_cells
from launch.studies.tuning import tune
from launch.trials.curves import curve_of
from launch.trials.gossip_trials import run_gossip
from launch.trials.rival_trials import make_rival
from launch.trials.trial import AXES
from tests.support import random_shards

pytestmark = pytest.mark.usefixtures("studies_in_this_process")
L1, L2 = 0.01, 0.1


def trial_of(method, **options):
    given = {"topology": "grid2x3", "features": 4, "max_hops": 3000, "tol": 1e-6} | options
    (cell,) = make_cells(None, given, {}, [curve_of(method)], "error", None)
    return cell.trial(curve_of(method), 0)


def shrink(v, by):
    return np.sign(v) * np.maximum(np.abs(v) - by, 0)


def test_relaxed_admm_follows_its_papers_equations():
    rho, alpha = 0.7, 0.85
    trial = trial_of(f"relaxed-admm(beta={rho}, alpha={alpha})", l1=0)
    rival = make_rival(trial, Gossip)
    z = {(i, j): np.zeros(4) for i, around in enumerate(trial.neighbours) for j in around}
    for _ in range(12):
        x = []
        for i, (shard, around) in enumerate(zip(trial.shards, trial.neighbours, strict=True)):
            matrix = shard.A.T @ shard.A + (L2 + rho * len(around)) * np.eye(4)
            x.append(np.linalg.solve(matrix, shard.A.T @ shard.y + sum(z[i, j] for j in around)))
        z = {(i, j): (1 - alpha) * z[i, j] + alpha * (2 * rho * x[j] - z[j, i]) for i, j in z}
        rival.iterate()
        np.testing.assert_allclose(rival.x, x, atol=1e-9)


def test_tree_fista_follows_its_papers_equations_until_it_restarts():
    step = 0.02
    trial = trial_of(f"tree-fista(step={step})")
    rival = make_rival(trial, Gossip)
    A, y = np.vstack([s.A for s in trial.shards]), np.concatenate([s.y for s in trial.shards])
    x, ahead, t = np.zeros(4), np.zeros(4), 1.0
    for _ in range(6):
        before, x = x, shrink(ahead - step * (A.T @ (A @ ahead - y) / 6 + L2 * ahead), step * L1)
        t, earlier = (1 + np.sqrt(1 + 4 * t * t)) / 2, t
        ahead = x + (earlier - 1) / t * (x - before)
        rival.iterate()
        np.testing.assert_allclose(rival.x, np.tile(x, (6, 1)), atol=1e-12)


@pytest.mark.parametrize("topology", ["grid3x4", "ring7", "star5"])
def test_tree_fista_pays_for_one_wave_in_each_iteration(topology):
    trial = trial_of("tree-fista(step=0.01)", topology=topology, latency=1, compute=0.5, max_hops=10)
    graph = nx.Graph(dict(enumerate(trial.neighbours)))
    costs = dict(zip(AXES, run_gossip(trial).points[-1], strict=False))
    assert costs["seconds"] == pytest.approx(10 * (2 * nx.radius(graph) + 0.5), rel=1e-3)
    assert costs["messages"] == 10 * 2 * (len(graph) - 1)


def test_mc_sag_follows_its_papers_equations():
    shards, step = random_shards(0, 2, 5, 3), 0.3
    found = solve(shards, topology="path2", method=f"mc-sag(step={step})", walk="sweep", l1=L1, l2=L2, max_hops=20,
                  engine="sim")  # fmt: skip
    x, table = np.zeros(3), np.zeros((2, 3))
    for hop in range(20):
        A, y = shards[hop % 2]
        table[hop % 2] = A.T @ (A @ x - y) / 5
        x = shrink(x - step / 2 * table.mean(axis=0), step / 2 * L1) / (1 + step / 2 * L2)
    np.testing.assert_allclose(found.x, x, atol=1e-12)


def test_both_parameters_are_tuned_unless_one_is_given():
    def tuned(name, given=None):
        return tune(curve_of(name), trial_of(name, topology="ring6"), given)

    both, plain, fixed = tuned("relaxed-admm"), tuned("relaxed-admm(alpha=0.5)"), tuned("relaxed-admm", 2.0)
    assert both["others"]["alpha"] > 0.5 and "others" not in plain
    assert (
        min(tried["iterations"] for tried in both["others_tried"])
        < plain["iterations"][plain["grid"].index(plain["choice"])]
    )
    assert {tried["beta"] for tried in fixed["others_tried"]} == {2.0} and len(fixed["others_tried"]) > 3


@pytest.mark.slow
def test_they_reach_the_solution_with_bounds_and_an_intercept():
    methods = ["relaxed-admm(alpha=0.9,beta=1)", "tree-fista(momentum=1,step=1)", "mc-sag(step=1)@sweep"]
    options = {"topology": "ring3", "loss": "logistic", "l1": L1, "l2": L2, "lower": -0.1, "intercept": True}
    with pytest.warns(match="intercept"):
        _, summary = compare(random_shards(1, 3, 20, 3, labels=True), methods=methods, trials=1, tol=1e-6, **options)
    assert list(summary["reached"]) == [1, 1, 1]


class OwnSGD(TokenSGD):
    """It inherits the parameter, and needs its step to be a number."""

    def visit(self, token):
        token.x = token.x - float(self.step) * self.gradient(token.x)


class OwnEvenSGD(TokenSGD):
    intercept_step = 1.0


STEPPED = ["nids(step=1)", "pg-extra(step=0.5)", "tree-fista(step=1,momentum=1)", "mc-sag(step=1)", "sgd(step=0.3)"]
PULLED = ["admm(beta=0.2)", "relaxed-admm(beta=0.2,alpha=0.9)", "async-admm(beta=0.2)", "walkman(beta=0.5)"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", [*STEPPED, *PULLED, "walkman-grad(beta=3)", f"{__name__}:OwnEvenSGD(step=0.3)"])
def test_with_an_intercept_a_rival_steps_as_on_an_even_column(method, studies_in_this_process):
    """By hand: centred columns of ±1, and one that is as curved as they are, with the same charge on the intercept."""
    shards = [(np.sign(np.r_[A[:10], -A[:10]]), y) for A, y in random_shards(1, 3, 20, 3, labels=True)]
    seen = []

    def watch(x):
        seen.append(x.copy())
        return 1.0

    def iterates(shards, **options):
        seen.clear()
        options |= {"topology": "ring3", "loss": "logistic", "trials": 1, "hops": 12, "tol": 1e-12}
        compare(shards, methods=[method, "sgd-decay(step=1)"][: 1 + options["intercept"]], metric=watch, **options)
        return np.array(seen)

    constant = 5 * 10 * 0.1**0.5
    size = ((1 / 4 + 0.1) / (1 / 4 + 0.1 / constant**2)) ** 0.5
    by_hand = [(np.c_[A, np.full(len(A), size)], y) for A, y in shards]
    theirs = iterates(by_hand, intercept=False, l1=0, l2=[0.1, 0.1, 0.1, 0.1 * (size / constant) ** 2])
    theirs[:, -1] *= size
    ours = iterates(shards, intercept=True, l1=0, l2=0.1)
    assert np.abs(theirs[:, -1]).max() > 1e-3
    assert all(np.abs(ours - x).max(axis=1).min() < 1e-7 for x in theirs)


def test_the_intercepts_step_allows_for_an_l2_that_outweighs_the_columns(studies_in_this_process):
    shards = [(A / 100, y) for A, y in random_shards(1, 3, 20, 3, labels=True)]
    options = {"topology": "ring3", "loss": "logistic", "intercept": True, "trials": 1, "hops": 100, "l1": 0}
    hops = compare(shards, methods="nids,nids(intercept_step=1)", tol=1e-6, **options).summary["hops"]
    assert hops[0] <= hops[1]


class OwnTunedSGD(TokenSGD):
    intercept_step = 1.0
    tunes = MappingProxyType({"intercept_step": (0.5,)})


@pytest.mark.filterwarnings("ignore")
def test_a_study_leaves_an_intercept_step_that_is_given_or_tuned(tmp_path, studies_in_this_process):
    methods = ["sgd(intercept_step=0.25)", f"{__name__}:OwnTunedSGD"]
    options = {"topology": "ring3", "loss": "logistic", "intercept": True, "trials": 1, "hops": 10, "step": 0.01}
    compare(random_shards(1, 3, 20, 3, labels=True), methods=methods, out=tmp_path, **options)
    given, tuned = json.loads((tmp_path / "tuning.json").read_text())["baselines"]
    assert given["intercept_step"] == 0.25 and tuned["others"] == {"intercept_step": 0.5}


@pytest.mark.filterwarnings("ignore:the intercept is penalised")
def test_a_class_that_only_inherits_the_intercepts_step_keeps_one_step_and_is_named(studies_in_this_process):
    options = {"topology": "ring3", "loss": "logistic", "intercept": True, "trials": 1, "hops": 20, "step": 0.01}
    with pytest.warns(match=f"scaled to suit our own methods, which can slow {__name__}:OwnSGD;") as caught:
        compare(random_shards(1, 3, 20, 3, labels=True), methods=["sgd", f"{__name__}:OwnSGD"], **options)
    assert not [warning for warning in caught if "TypeError" in str(warning.message)]


def test_a_run_takes_an_intercept_step_above_0_and_reaches_the_same_solution():
    shards = random_shards(1, 3, 20, 3, labels=True)
    options = {"topology": "ring3", "loss": "logistic", "intercept": True, "engine": "sim", "walk": "sweep"}
    ours = solve(shards, method="stochalm", **options)
    theirs = solve(shards, method="walkman(intercept_step=0.004)", beta=0.5, max_hops=300, **options)
    assert np.allclose([*theirs.x, theirs.intercept], [*ours.x, ours.intercept], atol=1e-5)
    with pytest.raises(InputError, match='the intercept_step of "walkman" must be above 0'):
        solve(shards, method="walkman(intercept_step=0)", beta=0.5, **options)


def test_a_rival_with_a_free_intercept_goes_on_without_an_agent(tmp_path):
    (tmp_path / "plan").write_text("0.001 remove 2\n")
    options = {"topology": "ring3", "loss": "logistic", "intercept": True, "faults": tmp_path / "plan", "tol": 1e-4}
    with pytest.warns(match="went on without agents"):
        _, summary = compare(random_shards(1, 3, 20, 3, labels=True), methods="nids(step=1)", trials=1, **options)
    assert summary["reached"][0] == 1
