"""--path and --folds, against scikit-learn and CVXPY on the raw rows."""

import json

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import LassoCV, lasso_path
from sklearn.model_selection import PredefinedSplit

from agent.errors import InputError
from agent.methods.gathering import GatheringMethod
from agent.methods.newton import Newton
from launch import load, solve
from launch.sklearn import Regressor
from tests import oracle
from tests.sites import Deployment, Refused, must

pytestmark = pytest.mark.filterwarnings("ignore:newton lets neighbours", "ignore:the default penalty")

SITES = 3
LASSO = {"l2": 0, "intercept": True, "engine": "sim"}


def draw(seed=0, rows=180, classes=False):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(rows, 4)) * [1, 2, 0.5, 1] + [0, 3, 0, -1]
    y = A @ [1.0, -0.5, 0, 0] + 2 + rng.normal(0, 1.5, rows)
    return A, 1.0 * (y > 0.5) if classes else y


def dealt(A, y):
    return [(A[rows], y[rows]) for rows in np.array_split(np.arange(len(y)), SITES)]


def folds_in_turn(rows, count):
    return np.concatenate([(agent + np.arange(rows // SITES)) % count for agent in range(SITES)])


def assert_is_lasso_cv(result, A, y, folds, weights=None):
    path = result.path
    theirs = LassoCV(alphas=path.l1, cv=PredefinedSplit(folds), tol=1e-13, max_iter=10**5).fit(A, y, weights)
    assert result.status == "converged" and result.l1 == theirs.alpha_
    assert np.allclose(2 * path.held_out_loss, theirs.mse_path_.mean(axis=1), rtol=1e-6)
    assert np.allclose(result.coefficients, theirs.coef_, atol=1e-8)
    assert result.intercept == pytest.approx(theirs.intercept_, abs=1e-8)
    assert (path.certified_error <= 1e-6).all()


@pytest.mark.parametrize("options", [{}, {"walk": "wave"}, {"private": True}, {"folds": 12, "message_loss": 0.1}])
def test_a_cross_validated_lasso_is_scikit_learns(options):
    A, y = draw()
    result = solve(dealt(A, y), **{"path": 8, "folds": 3} | LASSO | options)
    assert_is_lasso_cv(result, A, y, folds_in_turn(len(y), result.folds))
    grid, coefficients, _ = lasso_path(A - A.mean(axis=0), y - y.mean(), alphas=8, tol=1e-13)
    assert np.allclose(result.path.l1, grid, rtol=1e-9)
    assert np.allclose(result.path.coefficients, coefficients.T, atol=1e-8)
    assert not result.path.coefficients[0].any()


def test_a_method_that_cannot_carry_on_starts_again_at_each_value(monkeypatch):
    monkeypatch.setattr(Newton, "forget_penalty", GatheringMethod.forget_penalty)
    A, y = draw()
    assert_is_lasso_cv(solve(dealt(A, y), path=4, folds=2, **LASSO), A, y, folds_in_turn(len(y), 2))


def test_the_estimator_takes_each_rows_fold_with_weights_and_sparse_rows():
    A, y = draw(1)
    rng = np.random.default_rng(1)
    folds = rng.choice(3, len(y), p=[0.2, 0.3, 0.5])
    weights = rng.uniform(0.2, 3, len(y))
    model = Regressor(path=[0.01, 1.0, 0.1], folds=folds, l2=0).fit(sparse.csr_array(A), y, weights)
    assert_is_lasso_cv(model.result_, A, y, folds, weights)
    assert model.path_.l1.tolist() == [1.0, 0.1, 0.01] and model.l1_ == model.result_.l1


@pytest.mark.slow
def test_a_logistic_path_with_bounds_and_an_l1_for_each_feature_is_cvxpys():
    A, y = draw(2, classes=True)
    shares = np.array([1, 0.5, 0, 1])
    lower = np.array([-np.inf, -0.3, -np.inf, 0.05])
    options = LASSO | {"l1": 4 * shares, "l2": 0.01, "lower": lower, "loss": "logistic"}
    result = solve(dealt(A, y), path=4, folds=2, **options)

    def fitted(rows, l1):
        x = cp.Variable(4)
        b = cp.Variable()
        loss = cp.sum(cp.logistic(cp.multiply(1 - 2 * y[rows], A[rows] @ x + b))) / rows.sum()
        objective = loss + l1 * shares @ cp.abs(x) + 0.005 * cp.sum_squares(x)
        cp.Problem(cp.Minimize(objective), [x[[1, 3]] >= lower[[1, 3]]]).solve(cp.CLARABEL)
        return x.value, b.value

    folds = folds_in_turn(len(y), 2)
    path = result.path
    for k, l1 in enumerate(path.l1):
        assert np.allclose(np.hstack(fitted(folds >= 0, l1)), [*path.coefficients[k], path.intercept[k]], atol=1e-3)
        fits = [fitted(folds != fold, l1) for fold in (0, 1)]
        losses = [np.logaddexp(0, (1 - 2 * y) * (A @ x + b))[folds == f].mean() for f, (x, b) in enumerate(fits)]
        assert path.held_out_loss[k] == pytest.approx(np.mean(losses), abs=1e-4)
    assert path.coefficients[0, [0, 1, 3]].tolist() == [0, 0, 0.05]
    just_below = solve(dealt(A, y), path=[0.999 * path.l1[0]], **options)
    assert just_below.coefficients[[0, 1, 3]].tolist() != [0, 0, 0.05]


def test_a_value_at_which_a_first_coefficient_is_all_but_zero_is_certified():
    A, y = draw()
    least = np.abs((A - A.mean(axis=0)).T @ y).max() / len(y)
    result = solve(dealt(A, y), path=least * (1 - np.geomspace(1e-16, 1e-5, 12)), **LASSO)
    assert result.status == "converged" and result.path.absolute[0] and not result.path.absolute[-1]
    assert result.l1 == result.path.l1[-1] and result.path.held_out_loss is None


def test_a_path_is_certified_in_any_units_but_not_beyond_float64():
    A, y = draw()
    usual = solve(dealt(A, y), path=4, folds=2, **LASSO)
    large = solve(dealt(A, 1e12 * y), path=4, folds=2, **LASSO)
    assert np.allclose(large.path.coefficients, 1e12 * usual.path.coefficients)
    for path in (4, [1e3, 1e2]):
        beyond = solve(dealt(A, y), path=path, tol=1e-18, **LASSO)
        assert beyond.cause == "precision" and beyond.path is None


def test_a_column_of_folds_gives_the_files_and_predictions_of_the_chosen_fit(tmp_path):
    A, y = draw(3)
    folds = np.random.default_rng(3).integers(0, 3, len(y))
    frame = pd.DataFrame(A, columns=list("abcd")).assign(part=np.array(["x", "y", "z"])[folds])
    result = solve([(frame.iloc[k::SITES], y[k::SITES]) for k in range(SITES)], path=5, folds="part", **LASSO,
                   out=tmp_path / "run")  # fmt: skip
    assert_is_lasso_cv(load(tmp_path / "run"), A, y, folds)
    table = pd.read_csv(tmp_path / "run" / "path.csv")
    assert np.allclose(table[list("abcd")], result.path.coefficients)
    chosen = table[table.chosen == 1].iloc[0]
    assert np.allclose(result.predict(frame.drop(columns="part")), A @ chosen[list("abcd")] + chosen["(intercept)"])
    assert solve(config=tmp_path / "run" / "run.toml").l1 == result.l1


def test_a_path_that_is_cut_short_claims_nothing(tmp_path):
    result = solve(dealt(*draw()), path=20, max_hops=20, engine="sim", out=tmp_path / "run")
    assert result.status == "stopped" and result.path is result.l1 is result.certified_error is None
    assert not (tmp_path / "run" / "path.csv").exists()
    assert "not finished" in json.dumps(result.warnings) and "--l2 0" in json.dumps(result.warnings)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"path": 1}, "count from 2"),
        ({"path": [0.1, 0]}, "above 0"),
        ({"path": None, "folds": 3}, "add --path"),
        ({"folds": 1}, "from 2 to 50"),
        ({"folds": "column:1"}, "has 180"),
        ({"method": "accelerated"}, "cannot take --path; use --method newton"),
        ({"give_up": 1}, "--give-up cannot go with --path"),
        ({"private": True, "folds": 5}, "in fold 1 alone.*it has 12 rows"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(options, said):
    with pytest.raises(InputError, match=said):
        solve(dealt(*draw()), **{"path": 3} | LASSO | options)


def test_a_private_run_refuses_folds_that_are_sites():
    A, y = draw()
    with pytest.raises(InputError, match="no rows in fold 2"):
        solve(dealt(np.column_stack([A, np.arange(180) // 60]), y), path=3, folds="column:5", private=True, **LASSO)


def site_files(folder, A, y, folds):
    frame = pd.DataFrame(A, columns=list("abcd")).assign(y=y, part=np.array(["x", "y", "z"])[folds])
    for k, rows in enumerate(np.array_split(np.arange(len(y)), SITES)):
        frame.iloc[rows].to_csv(folder / f"{k}.csv", index=False)
    return [folder / f"{k}.csv" for k in range(SITES)]


DEPLOYED = ("--target", "y", "--intercept", "--l2", "0", "--path", "6")


@pytest.mark.parametrize("by_column", [False, True])
def test_each_site_of_a_private_deployment_writes_scikit_learns_path(tmp_path, by_column):
    A, y = draw(4)
    folds = np.arange(len(y)) // 20 % 3 if by_column else folds_in_turn(len(y), 3)
    options = ("--folds", "part", "--levels", "part=z,x,y") if by_column else ("--folds", "3", "--drop", "part")
    made = Deployment(tmp_path / "out", site_files(tmp_path, A, y, folds), *DEPLOYED, "--private", *options)
    assert_is_lasso_cv(load(made.homes[1]), A, y, folds)
    assert len({(home / "path.csv").read_text() for home in made.homes}) == 1
    assert "for each fold alone" in made.said[0] and "smallest fold has 20 rows" in made.said[0]
    assert "no effect" not in made.announced + made.said[0]


def test_a_deployment_refuses_folds_that_are_not_agreed_or_too_small(tmp_path):
    A, y = draw()
    files = site_files(tmp_path, A, y, np.arange(len(y)) % 3)
    with pytest.raises(Refused, match="--levels part="):
        Deployment(tmp_path / "a", files, *DEPLOYED, "--folds", "part")
    with pytest.raises(Refused, match="does not list that fold"):
        Deployment(tmp_path / "b", files, *DEPLOYED, "--folds", "part", "--levels", "part=x,y")
    with pytest.raises(Refused, match="in fold 1 alone"):
        Deployment(tmp_path / "c", files, *DEPLOYED, "--drop", "part", "--folds", "5", "--private")


@pytest.mark.slow
def test_the_report_draws_both_plots(tmp_path):
    from tests.browser import open_page

    solve(dealt(*draw()), path=20, folds=3, out=tmp_path / "run", **LASSO)
    must("report", "--run", tmp_path / "run")
    with open_page() as page:
        page.goto((tmp_path / "run" / "report.html").as_uri())
        assert page.locator("#path svg").count() == 2 and page.locator("#path polyline").count() == 4 + 1


def test_a_site_declines_a_model_that_differs_from_an_earlier_one_in_one_row_of_a_fold(tmp_path):
    A, y = draw()
    A[:, 0] = np.tile(np.arange(60), SITES)
    files = site_files(tmp_path, A, y, np.zeros(len(y), int))

    def model(cut, *more):
        return "--formula", f"y ~ b + I(a > {cut})", "--private", "--l2", "0", "--path", "3", *more

    made = Deployment(tmp_path / "out", files, *model(29, "--folds", "3"))
    must("deploy", "--next", tmp_path / "out", *model(32, "--folds", "3"))
    with pytest.raises(Refused, match=r"earlier models, this one singles out.*in fold"):
        must("site", made.homes[0], "--model", tmp_path / "out" / "model-2.toml")
    must("deploy", "--next", tmp_path / "out", *model(41, "--folds", "3"))
    must("site", made.homes[0], "--model", tmp_path / "out" / "model-3.toml")
    assert (made.homes[0] / "model-1" / "path.csv").exists() and not (made.homes[0] / "path.csv").exists()


@pytest.mark.parametrize("method", ["newton", "lbfgs"])
def test_a_lane_waits_while_another_comes_back_from_an_overflow(method):
    rng = np.random.default_rng(1)
    A = rng.uniform(-1, 1, (18, 3))
    y = np.ceil(100 * np.exp(A @ rng.uniform(-1, 1, 3)))
    options = {"loss": "poisson", "l2": 0.01, "method": method, "engine": "sim", "standardize": False}
    result = solve([(A[i::3], y[i::3]) for i in range(3)], path=3, folds=2, **options)
    x = cp.Variable(3)
    loss = cp.sum(cp.exp(A @ x) - cp.multiply(y, A @ x)) / len(y)
    cp.Problem(cp.Minimize(loss + result.l1 * cp.norm1(x) + 0.005 * cp.sum_squares(x))).solve(**oracle.TIGHT)
    assert result.status == "converged"
    assert result.coefficients == pytest.approx(x.value, abs=1e-4)
