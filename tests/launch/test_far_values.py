"""Columns far from zero, and single cells far from the rest of their column."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse

from launch import solve
from tests import exact
from tests.sites import Deployment

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PLAIN = {"l1": 0, "l2": 0, "engine": "sim"}
COX = PLAIN | {"loss": "cox", "time": "t"}


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 30, 10))
def test_certificates_hold_in_exact_arithmetic(first):
    verdicts = [exact.check(seed) for seed in range(first, first + 10)]
    assert verdicts.count("certified") >= 6 and "measured" in verdicts


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_the_scale_of_timestamps_does_not_depend_on_how_the_rows_are_dealt(form):
    rng = np.random.default_rng(0)
    stamps = rng.integers(0, 100, (60, 1)).astype(float)
    y = stamps[:, 0] / 50 + rng.normal(size=60)
    shards = [(form(stamps[k::3] + 1.7e15), y[k::3]) for k in range(3)]
    result = solve(shards, standardize=True, l1=0, l2=0.1, engine="sim", max_hops=3000)
    assert result.x[0] / result.coefficients[0] == pytest.approx(stamps.std(), rel=1e-14, abs=0)


@pytest.mark.parametrize("method", ["newton", "accelerated"])
def test_sparse_timestamps_beside_an_intercept_give_the_dense_fit(method):
    rng = np.random.default_rng(0)
    A = np.column_stack([rng.integers(0, 100, 60) + 1.7e12, rng.random(60) < 0.2])
    y = (A[:, 0] - 1.7e12) / 50 + A[:, 1] + rng.normal(size=60)
    options = {"intercept": True, "standardize": True, "l1": 0, "method": method, "engine": "sim"}
    plain = solve([(A[k::3], y[k::3]) for k in range(3)], **options)
    result = solve([(sparse.csr_array(A[k::3]), y[k::3]) for k in range(3)], **options)
    assert result.status == "converged"
    assert [*result.coefficients, result.intercept] == pytest.approx([*plain.coefficients, plain.intercept], rel=1e-5)


def patients(seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.normal(55, 12, 90).round(2), "b": rng.normal(size=90).round(2)})
    table["t"] = 1 + 100 * rng.exponential(np.exp(0.6 * table.b - 0.04 * (table.age - 55)))
    table["y"] = 1.0 * (rng.random(90) < 0.7)
    return table


def by_site(table, columns=("age", "b", "t")):
    return [(table.loc[table.index % 3 == k, list(columns)], table.y[table.index % 3 == k]) for k in range(3)]


def phreg(table, columns):
    return sm.PHReg(table.t, table[columns], table.y, strata=table.index % 3, ties="efron").fit()


@pytest.mark.slow
@pytest.mark.parametrize("private", [{}, {"private": True, "min_count": 0}], ids=["plain", "masked"])
@pytest.mark.parametrize("far", [99999999.0, 999999999999.0])
@pytest.mark.parametrize("cells", [{"b": 1, "y": 0.0}, {"age": 1, "y": 1.0, "t": 0.5}], ids=["no risk", "all of it"])
def test_cox_passes_over_a_far_row_that_the_fit_explains(cells, far, private):
    table = patients()
    table.loc[0, list(cells)] = [far, *list(cells.values())[1:]]
    result = solve(by_site(table), **COX, **private)
    without = phreg(table.drop(0), ["age", "b"])
    assert result.status == "converged"
    assert result.coefficients == pytest.approx(without.params, rel=1e-6)
    assert result.standard_errors == pytest.approx(without.bse, rel=1e-3)


@pytest.mark.parametrize("far", [99999999.0, 9999999999.0, 999999999999.0])
def test_cox_has_a_fit_where_a_far_row_holds_a_coefficient_at_zero(far):
    table = patients()
    table.loc[0, ["age", "y"]] = [far, 0.0]
    result = solve(by_site(table), **COX)
    assert result.status == "converged" and -50 / far < result.coefficients[0] < 0
    assert result.coefficients[1] == pytest.approx(phreg(table.drop(0), ["b"]).params[0], rel=1e-4)


def test_a_far_cell_is_named_and_the_advice_leaves_it_out(tmp_path):
    table = patients()
    table.loc[0, "age"] = 99999999.0
    table.to_csv(tmp_path / "table.csv", index=False)
    options = {"data": tmp_path / "table.csv", "formula": "t ~ age + b", "topology": "ring1"} | PLAIN
    with pytest.warns(UserWarning, match='a value of "age" is over a million times'):
        assert 'a value of "age"' in solve(**options).warnings[0]
    assert solve(missing="99999999", drop_missing=True, **options).rows == 89


def test_no_site_claims_that_there_is_no_fit_where_a_far_cell_reaches_two_features(tmp_path):
    table = patients()
    table.loc[0, ["age", "y"]] = [99999999.0, 0.0]
    files = [tmp_path / f"{k}.csv" for k in range(3)]
    for k, file in enumerate(files):
        table[k::3].to_csv(file, index=False)
    options = ["--formula", "y ~ age + I(age^2) + b", "--loss", "logistic", "--l1", 0, "--l2", 0]
    for result in Deployment(tmp_path / "sites", files, *options).results:
        assert result["cause"] == "precision" and "cannot tell whether there is a fit" in result["reason"]


def test_cox_still_says_when_a_column_puts_the_events_in_order():
    table = patients()
    table["b"] = 1.0 * (table.t < table.t.median())
    assert solve(by_site(table), **COX).cause == "no-minimum"


@pytest.mark.parametrize("seed", range(4))
def test_standard_errors_are_those_at_the_answer_despite_a_far_cell(seed):
    table = patients(seed)
    table["y"] = 1.0 * (table.t < table.t.median())
    table.loc[0, ["age", "y"]] = [99999999.0, 0.0]
    result = solve(by_site(table, ["age", "b"]), loss="logistic", intercept=True, **PLAIN)

    A = sm.add_constant(table[["age", "b"]].to_numpy(), prepend=False)
    x = np.append(result.coefficients, result.intercept)
    for _ in range(20):  # from the result to the minimum itself
        chance = 1 / (1 + np.exp(-A @ x))
        covariance = np.linalg.inv(A.T * (chance * (1 - chance)) @ A)
        x -= covariance @ A.T @ (chance - table.y)
    assert result.standard_errors == pytest.approx(np.sqrt(covariance.diagonal()[:2]), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_gamma_loss_fits_a_tiny_target_or_names_its_size(seed):
    rng = np.random.default_rng(seed)
    shards = [(rng.normal(size=(15, 4)), 1e-32 * rng.gamma(2, size=15)) for _ in range(3)]
    result = solve(shards, loss="gamma", **PLAIN)
    assert result.cause == "certified" or "target whose size is far from 1" in result.reason
    assert result.cause != "no-minimum"
    assert solve(shards, loss="gamma", intercept=True, **PLAIN).intercept == pytest.approx(np.log(2e-32), abs=0.5)
