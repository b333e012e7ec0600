"""A certified answer is the model that the user asked for."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import linear_model, svm

from launch import Cluster, solve
from launch.cli import main
from tests import losses, models, oracle
from tests.support import ROOT, random_shards, result_of

SIM = {"engine": "sim", "snapshot_every": 10**6}


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 40, 10))
def test_random_requests_give_cvxpys_model_on_the_raw_data(first, monkeypatch):
    monkeypatch.setattr("launch.run.centralised.solve_pooled", lambda *_: None)  # it plays no part here
    for seed in range(first, first + 10):
        models.check(seed)


def whole(result):
    return [*result.coefficients, result.intercept]


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.5, 0.05])
@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_a_logistic_intercept_is_scikit_learns(share, container):
    ((A, u),) = random_shards(1, 1, 400)
    A, y = A + 1, np.where(u > np.quantile(u, 1 - share), "yes", "no")
    result = solve(
        [(container(A[k::4]), y[k::4]) for k in range(4)], loss="logistic", l1=0, l2=0.01, intercept=True, **SIM
    )
    model = linear_model.LogisticRegression(C=1 / (400 * 0.01), tol=1e-13, solver="newton-cholesky").fit(A, y)
    assert whole(result) == pytest.approx([*model.coef_[0], *model.intercept_], abs=1e-5)
    assert result.status == "converged" and not result.notes and result.relative_error <= result.certified_error


MAPPING = re.findall(
    r"^\| `(\w+)` \|.*\| `(\w+\(.*\))`(, with l1 = 0)? \|$", (ROOT / "docs/reference/losses.md").read_text(), re.M
)


@pytest.mark.parametrize(("loss", "call", "ridge"), MAPPING, ids=[row[0] for row in MAPPING])
def test_each_row_of_the_manuals_mapping_to_scikit_learn(loss, call, ridge):
    assert len(MAPPING) == 5
    ((A, y),) = random_shards(3, 1, 60, labels=loss in ("logistic", "hinge"))
    y = np.abs(y).round() if loss == "poisson" else np.abs(y) if loss == "gamma" else y
    A, penalties = A + 0.5, {"l1": 0 if ridge else 0.02, "l2": 0.05}
    result = solve([(A[:25], y[:25]), (A[25:], y[25:])], loss=loss, intercept=True, tol=1e-5, **penalties, **SIM)
    model = eval(call, vars(linear_model) | vars(svm), penalties | {"N": 60})
    model.set_params(tol=1e-12, max_iter=10**6).fit(A, y)
    assert whole(result) == pytest.approx([*np.ravel(model.coef_), *np.ravel(model.intercept_)], abs=1e-4)


def test_a_method_that_keeps_the_charge_says_so(tmp_path, capsys):
    ((A, y),) = random_shards(2, 1, 30, 2, labels=True)
    np.savez(tmp_path / "t.npz", A=A, y=y)
    words = [
        "--data",
        tmp_path / "t.npz",
        "--loss",
        "logistic",
        "--intercept",
        "--method",
        "stochalm",
        "--engine",
        "sim",
    ]
    assert main([*map(str, words), "--topology", "path1", "--out", str(tmp_path / "run")]) == 0
    assert "the intercept is not free" in capsys.readouterr().out.partition("converged")[2]


@pytest.mark.parametrize("size", [1, 3000])
def test_counts_are_not_centred(size):
    ((A, u),) = random_shards(4, 1, 60, 2)
    y = np.random.default_rng(0).poisson(size * np.exp(1 + np.tanh(u))).astype(float)
    result = solve([(A, y)], loss=losses.Counts, l1=0, intercept=True, **SIM)
    model = linear_model.PoissonRegressor(alpha=0.1, tol=1e-12, solver="newton-cholesky").fit(A, y)
    assert whole(result) == pytest.approx([*model.coef_, model.intercept_], abs=1e-5)
    with pytest.warns(UserWarning, match="target is not centred"):
        solve([(A, y)], loss=losses.Counts, standardize=True, max_hops=1, **SIM)


def test_an_intercept_from_everyones_means_refuses_to_lose_an_agent():
    options = {"intercept": True, "method": "sgd", "max_hops": 10**12, **SIM}
    with pytest.raises(ValueError, match=r"--give-up cannot go with --intercept.*accelerated"):
        solve(random_shards(0), give_up=1, **options)
    with Cluster(random_shards(0), **options) as cluster, pytest.raises(ValueError, match="cannot leave an agent out"):
        cluster.remove(2)


def test_a_column_that_is_constant_up_to_rounding_is_named_and_gets_nothing():
    ((A, y),) = random_shards(5, 1, 2000, 1, labels=True)
    table = pd.DataFrame({"a": A[:, 0], "dose": np.where(y > 0, 0.1, 0.3 - 0.2)})
    with pytest.warns(UserWarning, match='column "dose": the same in every row'):
        result = solve([(table, y)], loss="logistic", standardize=True, **SIM)
    without = solve([(table[["a"]], y)], loss="logistic", standardize=True, **SIM)
    assert whole(result) == pytest.approx([without.coefficients[0], 0, without.intercept], abs=1e-5)


def test_cells_stored_twice_are_summed_and_the_callers_matrix_is_left_alone():
    words = np.random.default_rng(0).integers(0, 3, (40, 8))
    counts = sparse.csr_array((np.ones(320), words.ravel().copy(), np.arange(0, 321, 8)), shape=(40, 3))
    y, options = counts.toarray() @ [1.0, 0.0, -2.0], {"standardize": True, "intercept": True, **SIM}
    assert whole(solve([(counts, y)], **options)) == pytest.approx(
        whole(solve([(counts.toarray(), y)], **options)), 1e-4
    )
    assert counts.nnz == 320 and (counts.indices == words.ravel()).all()


def test_an_array_among_frames_takes_their_order_if_they_have_only_one():
    frame, y = pd.DataFrame({"a": [1.0, 0.0], "b": [0.0, 1.0]}), np.array([1.0, -1.0])
    result = solve([(frame.to_numpy(), y), (frame, y)], l1=0, drop="a", **SIM)
    assert result.features == ["b"] and result.x == pytest.approx([-5 / 6])
    with pytest.raises(ValueError, match="shard 0 has no column names"):
        solve([(frame.to_numpy(), y), (frame, y), (frame[["b", "a"]], y)], **SIM)


@pytest.mark.parametrize("label", [1, -1, 0, "yes"])
def test_one_class_is_refused(label):
    with pytest.raises(ValueError, match="two classes, and it has 1"):
        solve([(np.eye(3), [label] * 3)], loss="logistic", **SIM)


def test_run_toml_keeps_constraints_given_in_python(tmp_path):
    ((A, y),) = shards = random_shards(6, 1, 12)
    np.savez(tmp_path / "t.npz", A=A, y=y)
    limit = np.ones((1, 5)), [3.0], [True]
    solve(data=tmp_path / "t.npz", topology="path2", constraints={1: limit}, out=tmp_path / "run", **SIM)
    again = solve(config=tmp_path / "run/run.toml")
    assert oracle.error(again.x, oracle.minimise(shards, constraints=[limit])) <= 1e-6


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("run.toml", "0.25", "0.5", "run.toml has lower = [0.5], and the run began with [0.25]"),
        ("run.toml", "intercept = true", "intercept = false", "run.toml has intercept"),
        ("run.toml", "seed = 0", 'seed = 0\ndrop = ["1"]', "run.toml has drop"),
        ("coordinator/config.toml", "0.25", "0.5", "lower is [0.25] here and [0.5] there"),
        ("problem.json", '"scale": [', '"scale": [1, ', "scaling is"),
    ],
)
def test_resume_refuses_an_edited_problem_and_the_report_keeps_the_true_one(tmp_path, capsys, file, old, new, message):
    shards = [(A, y + 9) for A, y in random_shards(7)]
    solve(shards, lower=0.25, intercept=True, max_hops=5, out=tmp_path, **SIM)
    before = (tmp_path / file).read_text()
    (tmp_path / file).write_text(before.replace(old, new))
    assert main(["resume", "--run", str(tmp_path)]) == 2 and message in capsys.readouterr().err
    assert main(["report", "--run", str(tmp_path)]) == 0
    assert "--intercept --lower 0.25 " in (tmp_path / "report.html").read_text()
    (tmp_path / file).write_text(before)
    assert main(["resume", "--run", str(tmp_path)]) == 3 and result_of(tmp_path)["hops"] == 10


def test_resume_refuses_other_data(tmp_path, capsys):
    solve(random_shards(7), max_hops=5, out=tmp_path, **SIM)
    (tmp_path / "agents/1/data.npz").write_bytes((tmp_path / "agents/2/data.npz").read_bytes())
    assert main(["resume", "--run", str(tmp_path)]) == 2 and "has changed" in capsys.readouterr().err


@pytest.mark.parametrize(("scale", "origin"), [(1e-5, 0), (1, 1.7e15)])
def test_an_intercept_beside_tiny_features_or_timestamps(scale, origin):
    A = np.column_stack([np.arange(36.0), np.cos(np.arange(36))])
    y = A @ [2, 1]
    result = solve([(scale * A[k::3] + [origin, 0], y[k::3]) for k in range(3)], l1=0, intercept=True, **SIM)
    model = linear_model.Ridge(alpha=3.6).fit(scale * A, y)
    assert result.status == "converged" and result.coefficients == pytest.approx(model.coef_, rel=1e-5)


def test_numbers_whose_squares_underflow_are_refused():
    ((A, y),) = random_shards(0, 1)
    with pytest.raises(ValueError, match="the target has no number above"):
        solve([(A, y * 1e-160)], **SIM)
    with pytest.raises(ValueError, match='the column "2" has no number above'):
        solve([(sparse.csr_array(A * [1, 1e-170, 1, 1, 1]), y)], standardize=True, **SIM)


def test_a_fault_that_is_due_soon_after_the_first_hop_is_not_missed(tmp_path):
    (tmp_path / "plan").write_text("0.001 remove 2")
    assert solve(random_shards(0, 3), faults=tmp_path / "plan", **SIM).left_out == [2]
