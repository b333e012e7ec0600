"""What is said of a user's own loss, penalty or objective before a run."""

import warnings

import numpy as np
import pytest

from agent.losses import LOSSES
from launch import solve
from launch.problem.convexity import fault_of_loss
from tests import functions, losses
from tests.support import here, result_of

A = np.random.default_rng(0).normal(size=(300, 2))
SHARES = np.linspace(0.4, 0.6, 300)
POINTS = [{"point": np.array([3.0, 4.0])}] * 2
DISTANCE = {"objective": functions.Distance, "features": 2, "engine": "sim", "tol": 1e-4}


@pytest.mark.parametrize(
    ("loss", "y"),
    [
        (losses.SquaredSigmoid, SHARES),
        (losses.SquaredSigmoid, SHARES.round()),
        (losses.Cauchy, SHARES),
        (losses.Relative, np.r_[SHARES[1:], -1.0]),
        (losses.Capped, SHARES),
    ],
)
def test_a_loss_that_is_not_convex_for_some_row_is_refused(loss, y):
    with pytest.raises(ValueError, match="not convex"):
        solve([(A[:150], y[:150]), (A[150:], y[150:])], loss=loss, engine="sim")


def test_convex_losses_pass_at_every_scale():
    for size in (1e-9, 1.0, 1e3, 1e15):
        for name in ("squared", "huber", "absolute", "poisson", "gamma"):
            assert fault_of_loss(LOSSES[name](), size * SHARES) == "", (name, size)
    for loss in (LOSSES["logistic"](), LOSSES["hinge"]()):
        assert fault_of_loss(loss, np.array([-1.0, 1.0])) == ""
    for loss in (losses.CarelessEntropy, losses.Relative):
        assert solve([(A, SHARES)], loss=loss, engine="sim").status == "converged"


def test_a_site_refuses_a_loss_that_is_not_convex_for_its_targets(tmp_path):
    loss = "tests.losses:SquaredSigmoid"
    assert (
        here("deploy", "--topology", "path2", "--hosts", "127.0.0.1", "--loss", loss, "--out", tmp_path).returncode == 0
    )
    (tmp_path / "ours.csv").write_text("a,y\n1,0.45\n2,0.5\n4,0.55\n")
    said = here("site", next(tmp_path.glob("*/0")), "--data", tmp_path / "ours.csv", "--target", "y")
    assert said.returncode == 2 and "not convex" in said.stderr


def test_a_penalty_or_an_objective_that_bends_far_from_zero_is_refused():
    with pytest.raises(ValueError, match="not convex"):
        solve([(A, SHARES)], penalty=functions.CappedFar, l1=0, l2=0.1, engine="sim")
    with pytest.raises(ValueError, match="not convex"):
        solve([{"point": np.array([3e7, 4e7])}], **DISTANCE | {"objective": functions.Trimmed}, l1=0, l2=0.1)


@pytest.mark.parametrize(
    ("shards", "options", "text"),
    [
        (POINTS, DISTANCE, "0.01·|x|₁ + (0.1/2)·|x|² is added to your objective"),
        (
            POINTS,
            DISTANCE | {"l2": 0.5},
            "penalty 0.01·|x|₁ is added to your objective, and moves the answer; --l1 0 (in",
        ),
        (
            [(A, SHARES)],
            {"penalty": functions.Pairs, "l1": 0, "engine": "sim"},
            "(0.1/2)·|x|² is added to your penalty",
        ),
    ],
)
def test_a_default_penalty_beside_one_s_own_function_is_warned_of(shards, options, text):
    with pytest.warns(UserWarning, match="turns it off"):
        (warning,) = solve(shards, **options).warnings
    assert text in warning


def test_the_advice_gives_the_objective_s_own_minimum_and_a_chosen_default_is_no_surprise():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        advised = solve(POINTS, **DISTANCE, l1=0, l2=1e-6)
        assert solve(POINTS, **DISTANCE, l1=0.01, l2=0.1).warnings == []
    assert advised.status == "converged" and advised.x == pytest.approx([3, 4], rel=1e-3)


def test_the_shell_warns_of_the_default_penalty_too(tmp_path):
    (data := tmp_path / "data").mkdir()
    for i, arrays in enumerate(POINTS):
        np.savez(data / f"{i}.npz", **arrays)
    words = "--objective", "tests.functions:Distance", "--features", 2, "--engine", "sim", "--tol", 1e-4
    said = here("--data", data, *words, "--out", tmp_path / "run").stdout
    (warning,) = result_of(tmp_path / "run")["warnings"]
    assert "--l1 0 --l2 1e-6" in warning and warning in said


def test_deploy_warns_of_the_default_penalty_too(tmp_path):
    words = "--topology", "path2", "--hosts", "127.0.0.1", "--objective", "tests.functions:Distance", "--features", 2
    assert "is added to your objective" in here("deploy", *words, "--out", tmp_path).stdout
