"""The baselines against their equations, and the accelerated method's claims."""

import numpy as np
import pytest

from agent.data.shard import Shard
from tests import oracle
from tests.support import Recording

SMALL = {"topology": "erdos5", "rows": 4, "features": 6, "l1": 0.05}
N, P, L1, L2 = 5, 6, 0.05, 0.1


@pytest.mark.parametrize("method", ["walkman", "walkman-grad"])
def test_walkman_follows_its_equations(method):
    beta = 20.0
    world = Recording(**SMALL, method=method, beta=beta, max_hops=200)
    world.solve()
    y, z, mean = np.zeros((N, P)), np.zeros((N, P)), np.zeros(P)
    assert len(world.hops) == 200
    for i, ours in world.hops:
        A, b = world.pairs[i]  # F_i = |Ax − b|²/2
        x = np.sign(mean) * np.maximum(np.abs(mean) - L1 / beta, 0) / (1 + L2 / beta)
        if method == "walkman":
            y_new = np.linalg.solve(A.T @ A + beta * np.eye(P), A.T @ b + beta * x + z[i])
        else:
            y_new = x + (z[i] - A.T @ (A @ y[i] - b)) / beta
        z_new = z[i] + beta * (x - y_new)
        mean = mean + ((y_new - z_new / beta) - (y[i] - z[i] / beta)) / N
        y[i], z[i] = y_new, z_new
        np.testing.assert_allclose(ours, x, atol=1e-11)
    assert x.any()


@pytest.mark.parametrize("method", ["sgd", "sgd-decay"])
def test_sgd_follows_its_equation(method):
    world = Recording(**SMALL, method=method, step=0.3, max_hops=200)
    assert world.solve().hops == 200
    x = np.zeros(P)
    for t, (i, ours) in enumerate(world.hops, 1):
        A, b = world.pairs[i]
        x = x - 0.3 / (t if method == "sgd-decay" else 1) * (A.T @ (A @ x - b) + L1 * np.sign(x) + L2 * x) / N
        np.testing.assert_allclose(ours, x, atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["walkman", "walkman-grad"])
def test_walkman_converges_with_its_default_parameter(method):
    world = Recording(**SMALL, method=method, max_hops=5000)
    outcome = world.solve()
    assert outcome.status == "stopped" and outcome.cause == "hops"
    assert oracle.error(outcome.x, oracle.minimise(world.pairs, 1 / N, l1=L1)) < 1e-6


def test_a_step_that_diverges_is_named():
    outcome = Recording(**SMALL, method="sgd", step=1000).solve()
    assert "diverged" in outcome.reason and "--step" in outcome.reason and np.isfinite(outcome.x).all()


@pytest.mark.parametrize(("rows", "most"), [(3, 1100), (6, 1250)])
def test_the_accelerated_method_certifies_the_papers_problem_in_few_hops(rows, most):
    for seed in range(4):
        world = Recording(method="accelerated", rows=rows, seed=seed)
        outcome = world.solve()
        assert outcome.status == "converged" and outcome.hops <= most
    assert oracle.error(outcome.x, oracle.minimise(world.pairs, 1 / 30)) <= outcome.certified <= 1e-6


@pytest.mark.parametrize("k", [2.0**-10, 2.0**10])
def test_the_scale_of_the_data_changes_nothing(k):
    def scaled(shards):
        return [Shard(k * shard.A, k * shard.y) for shard in shards]

    plain = Recording(topology="ring8", method="accelerated").solve()
    other = Recording(scaled, topology="ring8", method="accelerated", l1=0.01 * k * k, l2=0.1 * k * k).solve()
    assert other.hops == plain.hops and oracle.error(other.x, plain.x) < 1e-9


def test_the_safeguard_damps_the_swing_of_a_walk_that_goes_there_and_back(monkeypatch):
    options = {"topology": "path8", "features": 3, "method": "accelerated", "max_hops": 5000}
    world = Recording(**options, walk="tests.plugins:ThereAndBack")
    outcome = world.solve()
    assert oracle.error(outcome.x, oracle.minimise(world.pairs, 1 / 8)) <= outcome.certified <= 1e-6
    monkeypatch.setattr("agent.methods.accelerated.outer_step.CAUTIOUS_STEP", 1.0)
    assert Recording(**options, walk="tests.plugins:ThereAndBack").solve().status == "stopped"


def test_the_safeguard_rescues_a_run_from_a_wild_kappa(monkeypatch):
    def wild(token, problem):
        return 1.0 if token.notes.setbacks else 1e3

    monkeypatch.setattr("agent.methods.accelerated.kappa._factor", wild)
    options = {"topology": "ring5", "features": 10, "method": "accelerated", "max_hops": 4000}
    assert Recording(**options).solve().status == "converged"
    monkeypatch.setattr("agent.methods.accelerated.safeguard.watch", lambda *_: None)
    assert Recording(**options).solve().status == "stopped"
