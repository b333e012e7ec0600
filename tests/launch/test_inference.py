"""Fits with no penalty, their standard errors and their predictions, against statsmodels."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse

from launch import solve
from tests.pooled import FAMILIES, assert_matches, pooled_fit, trial
from tests.support import here, result_of

pytestmark = pytest.mark.filterwarnings("ignore:newton lets neighbours")
PLAIN = {"l1": 0, "l2": 0, "intercept": True, "engine": "sim"}


def shards_of(table, count=3):
    return [(table[k::count].drop(columns="y"), table["y"][k::count]) for k in range(count)]


@pytest.mark.parametrize(("name", "loss"), [("longley", "squared"), ("spector", "logistic"), ("cpunish", "poisson")])
def test_statsmodels_own_tables(name, loss):
    data = getattr(sm.datasets, name).load_pandas()
    table = data.exog.assign(y=data.endog)
    fit = pooled_fit(table, loss)
    for standardize in (False, True):
        result = solve(shards_of(table), loss=loss, standardize=standardize, **PLAIN)
        assert_matches(vars(result), fit)
        assert list(result.predict(table.iloc[:, ::-1])) == pytest.approx(list(fit.fittedvalues), rel=1e-6)


@pytest.mark.parametrize("loss", FAMILIES)
@pytest.mark.parametrize(("weights", "offset"), [(None, None), ("w", None), (None, "logtime"), ("w", "logtime")])
def test_weights_an_offset_and_a_category_that_sites_lack(tmp_path, loss, weights, offset):
    table = trial(loss)
    table.to_csv(tmp_path / "t.csv", index=False)
    given = {"data": tmp_path / "t.csv", "target": "y", "columns": "age,dose,arm", "weights": weights, "offset": offset}
    result, fit = (
        solve(**given, split_by="site", topology="ring6", loss=loss, **PLAIN),
        pooled_fit(table, loss, weights, offset),
    )
    assert_matches(vars(result), fit)
    assert result.hops <= 90 and list(result.predict(tmp_path / "t.csv")) == pytest.approx(list(fit.fittedvalues))


def test_sparse_arrays_centring_alone_and_a_stored_run_give_the_same(tmp_path):
    table = trial("squared").drop(columns=["site", "arm", "logtime"])
    fit, names = pooled_fit(table, "squared", "w"), {"features": ["age", "dose"]}
    shards = [(sparse.csr_array(A.to_numpy()), y) for A, y in shards_of(table)]
    result = solve(shards, weights=3, out=tmp_path / "run", **PLAIN)
    assert_matches(vars(result) | names, fit)
    assert list(result.predict(table[["age", "dose"]].to_numpy())) == pytest.approx(list(fit.fittedvalues))
    assert_matches(vars(solve(config=tmp_path / "run/run.toml")) | names, fit)
    assert_matches(vars(solve(shards_of(table), weights="w", **PLAIN | {"intercept": False, "standardize": True})), fit)


@pytest.mark.parametrize(
    ("loss", "change", "message"),
    [
        (
            "squared",
            lambda t: t.assign(total=t["age"] + 1e3 * t["dose"]),
            'columns "age", "dose", "total" are dependent',
        ),
        ("logistic", lambda t: t.assign(one=0.1), 'column "one" does not vary'),
        ("logistic", lambda t: t.assign(y=1 * (t["age"] > 61)), 'classes are separable.* "age"'),
        ("logistic", lambda t: t.assign(y=t["y"] * (t["arm"] != "c")), 'separable.* the column "arm=c", so'),
        ("poisson", lambda t: t.assign(y=t["y"] * (t["arm"] != "b")), 'counts of zero.* the column "arm=b", so'),
    ],
)
def test_a_fit_that_does_not_exist_ends_soon_and_names_the_columns(loss, change, message):
    shards = shards_of(change(trial(loss).drop(columns=["site", "w", "logtime"])))
    result = solve(shards, loss=loss, **PLAIN)
    assert result.status == "stopped" and result.hops <= 75 and result.standard_errors is None
    with pytest.warns(match=message):
        result.predict(shards[0][0])
    assert solve(shards, loss=loss, method="newton", **PLAIN | {"l2": 1e-3}).status == "converged"  # as it advises


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,y\n5,2\n2,-1\n", {"loss": "poisson"}, 'line 3, column "y": "-1" is negative'),
        ("a,w,y\n5,-2,2\n2,1,1\n", {"weights": "w"}, 'line 2, column "w": "-2" is negative'),
        ("a,y\n5,2\n2,1\n", {"loss": "huber"}, "newton cannot take huber.*accelerated"),
        ("a,y\nu,2\nv,1\nw,1\n", {"levels": {"a": ["u", "v"]}}, 'line 4, column "a": "w" is a new level'),
        ("1 1:1 1001:1\n", {"target": None}, "cannot take over 1,000 features.*accelerated"),
    ],
)
def test_what_is_refused(tmp_path, text, options, message):
    (tmp_path / "t").write_text(text)
    with pytest.raises(ValueError, match=message):
        solve(**{"data": tmp_path / "t", "target": "y"} | PLAIN | options)


def test_a_site_with_few_rows_is_warned_of_and_weights_of_zero_leave_rows_out():
    table = trial("squared", 30)[["age", "dose", "w", "y"]].assign(w=[0] * 6 + [1] * 24)
    with pytest.warns(match="expose its rows when it has under 9"):
        assert_matches(vars(solve(shards_of(table), weights="w", **PLAIN)), pooled_fit(table[6:], "squared"))


def test_the_summary_the_csv_file_and_predict(tmp_path):
    table = trial("logistic").drop(columns=["w", "logtime"]).rename(columns={"dose": "=dose"})
    table.to_csv(tmp_path / "t.csv", index=False)
    fit, run = pooled_fit(table, "logistic"), tmp_path / "run"
    words = [
        "--data",
        tmp_path / "t.csv",
        "--target",
        "y",
        "--split-by",
        "site",
        "--loss",
        "logistic",
        "--engine",
        "sim",
    ]
    said = here(*words, "--intercept", "--out", tmp_path / "shrunk").stdout
    assert "--l1 0 --l2 0 fits without" in said and "no standard errors: a penalty" in said
    said = here(*words, "--intercept", "--l1", 0, "--l2", 0, "--out", run).stdout
    low, high = np.exp(fit.conf_int().loc["arm=b"])
    assert f"{low:.4g} to {high:.4g}" in next(line for line in said.splitlines() if line.startswith("  arm=b"))
    assert "shrinks" not in said
    header, *rows = csv.reader((run / "coefficients.csv").open())
    assert header[:3] == ["feature", "coefficient", "standard_error"]
    assert [row[0] for row in rows] == ["(intercept)", "age", "'=dose", "arm=b", "arm=c"]
    assert np.array([row[1:3] for row in rows], dtype=float) == pytest.approx(np.c_[fit.params, fit.bse], rel=1e-5)
    assert result_of(run)["levels"] == {"arm": ["a", "b", "c"]}

    def predicted(new, *more):
        new.to_csv(tmp_path / "new.csv", index=False, sep=";", decimal=",")
        return here("predict", "--data", tmp_path / "new.csv", "--run", run, *more)

    new = table[["arm", "=dose", "age"]].assign(arm=table["arm"].replace("b", "b "))
    assert list(pd.read_csv(io.StringIO(predicted(new).stdout))["prediction"]) == pytest.approx(list(fit.fittedvalues))
    assert 'lacks the columns "age", "arm"' in predicted(new[["=dose"]].assign(other=1)).stderr
    assert 'line 2, column "arm": "d" is a new level' in predicted(new.assign(arm="d")).stderr
    gappy = new[:3].assign(age=[50, None, 60])
    assert "--drop-missing" in predicted(gappy).stderr
    assert [bool(row[0]) for row in csv.reader(io.StringIO(predicted(gappy, "--drop-missing").stdout))] == [1, 1, 0, 1]


def test_a_site_has_an_effect_when_it_is_a_category_too_and_else_a_warning_says_so(tmp_path):
    table = trial("squared")[["site", "age", "y"]]
    table.to_csv(tmp_path / "t.csv", index=False)
    given = {"data": tmp_path / "t.csv", "target": "y", "split_by": "site", "columns": "age,site"} | PLAIN
    with pytest.warns(match="no feature; --categorical site gives"):
        assert solve(**given).features == ["age"]
    result = solve(**given, categorical="site")
    fit = pooled_fit(table.assign(Site=table["site"].astype(str)), "squared")
    assert_matches(vars(result) | {"features": [name.replace("site", "Site") for name in result.features]}, fit)


@pytest.mark.parametrize("text", ['age\n10\n""\n30\n', "age\n10\n\n30\n\n", "z,age\n1,10\n,\n\n2,30\n,\n"])
def test_a_row_of_empty_cells_keeps_its_place_among_the_predictions(tmp_path, text):
    result = solve(shards_of(trial("squared")[["age", "y"]]), **PLAIN)
    (tmp_path / "new.csv").write_text(text)
    expected = result.intercept + result.coefficients * [10, np.nan, 30]
    assert list(result.predict(tmp_path / "new.csv")) == pytest.approx(list(expected), nan_ok=True)


def test_what_a_model_with_no_intercept_cannot_mean_is_said():
    table = trial("poisson")
    with pytest.warns(match="no contrasts; add --intercept"):
        solve(shards_of(table[["arm", "y"]]), **PLAIN | {"intercept": False})
    with pytest.warns(match="add --intercept"):
        result = solve(shards_of(table[["age", "y"]]), loss="poisson", standardize=True, **PLAIN | {"intercept": False})
    assert result.status == "converged" and result.standard_errors is None
    with pytest.raises(ValueError, match="every count is 0"):
        solve(shards_of(table[["age", "y"]].assign(y=0)), loss="poisson", **PLAIN)
