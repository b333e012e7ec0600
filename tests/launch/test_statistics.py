"""A fit's whole table, its kinds of standard error, and the gamma, binomial and Cox models, against statsmodels."""

import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse, stats
from statsmodels.duration.hazard_regression import PHReg

from launch import compare, load, solve
from tests.sites import Deployment, Refused
from tests.support import here, result_of

PLAIN = {"l1": 0, "l2": 0, "engine": "sim"}
MASKED = {"private": True, "min_count": 0}
FAMILIES = {
    "squared": sm.families.Gaussian(),
    "logistic": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(sm.families.links.Log()),
}
pytestmark = pytest.mark.filterwarnings("ignore:newton lets")


def patients(loss, rows=240):
    rng = np.random.default_rng(5)
    table = pd.DataFrame(
        {"age": rng.normal(50, 9, rows), "dose": rng.uniform(0, 2, rows), "ward": np.arange(rows) // 6}
    )
    table["site"], table["w"], table["o"] = table["ward"] % 3, rng.integers(1, 5, rows), rng.normal(0, 0.2, rows)
    u = 0.02 * table["age"] - 0.6 * table["dose"] + table["o"]
    table["days"] = np.ceil(20 * rng.exponential(np.exp(-u)))
    drawn = {"squared": u + rng.normal(size=rows), "poisson": rng.poisson(np.exp(u)), "gamma": rng.gamma(3, np.exp(u))}
    return table.assign(y=drawn.get(loss, 1 * (u + rng.logistic(size=rows) > 0)))


def fit(table, formula="y ~ age + dose", **options):
    return solve([rows for _, rows in table.groupby("site")], formula=formula, **PLAIN | options)


def design(table):
    return table[["age", "dose"]].assign(one=1.0)


@pytest.mark.parametrize("masks", [{}, MASKED | {"standardize": True, "walk": "wave"}])
@pytest.mark.parametrize("loss", FAMILIES)
def test_the_whole_table_is_statsmodels(loss, masks):
    table, is_free = patients(loss), loss in ("squared", "gamma")
    beside = {"offset": table["o"]} if loss != "logistic" else {}
    ours = fit(table, "y ~ age + dose" + " + offset(o)" * bool(beside), loss=loss, weights="w", **masks)
    theirs = sm.GLM(table["y"], design(table), FAMILIES[loss], var_weights=table["w"], **beside)
    theirs = theirs.fit(tol=1e-13, use_t=is_free)
    assert [*ours.coefficients, ours.intercept] == pytest.approx(list(theirs.params), rel=1e-6)
    assert [*ours.p_values, ours.intercept_p_value] == pytest.approx(list(theirs.pvalues), rel=1e-4)
    assert ours.covariance == pytest.approx(theirs.cov_params().to_numpy(), rel=1e-5)
    assert (ours.deviance, ours.null_deviance) == pytest.approx((theirs.deviance, theirs.null_deviance), rel=1e-6)
    assert (ours.dispersion, ours.degrees_of_freedom) == pytest.approx((theirs.scale, theirs.df_resid), rel=1e-5)
    y, w, mean = table["y"], table["w"], theirs.mu
    shape = w.sum() / theirs.deviance  # as R has it, which counts the dispersion as a parameter
    log_likelihood = {
        "squared": lambda: stats.norm.logpdf(y, mean, np.sqrt(theirs.deviance / len(y) / w)).sum(),
        "gamma": lambda: w @ stats.gamma.logpdf(y, shape, scale=mean / shape),
    }.get(loss, lambda: theirs.llf)()
    assert ours.aic == pytest.approx(2 * (3 + is_free - log_likelihood), rel=1e-7)
    assert ours.event_count == (None if is_free else pytest.approx(w @ y))


@pytest.mark.parametrize("masks", [{}, MASKED])
@pytest.mark.parametrize("loss", FAMILIES)
def test_each_kind_of_error_is_statsmodels(loss, masks):
    table = patients(loss)
    model = sm.GLM(table["y"], design(table), FAMILIES[loss])
    model.hessian = partial(model.hessian, observed=False)  # as in R; it matters under gamma loss alone
    kinds = {
        "quasi": {"scale": "X2", "use_t": True},
        "robust": {"cov_type": "HC0"},
        "cluster:ward": {"cov_type": "cluster", "cov_kwds": {"groups": table["ward"], "use_correction": False}},
    }
    for errors, asked in kinds.items():
        ours, theirs = fit(table, loss=loss, errors=errors, **masks), model.fit(tol=1e-13, **asked)
        factor = 40 / 39 if "cluster" in errors else 1
        assert ours.covariance == pytest.approx(factor * theirs.cov_params().to_numpy(), rel=1e-4), errors
        assert factor > 1 or ours.p_values == pytest.approx(theirs.pvalues[:2].to_numpy(), rel=1e-4)
        assert (ours.aic is None) == (errors == "quasi" and loss in ("logistic", "poisson"))


def test_clusters_stay_whole_through_dealing_sparse_data_kills_and_a_repeat(tmp_path):
    table, given = patients("poisson"), {"loss": "poisson", "errors": "cluster:ward"}
    expected = fit(table, **given, out=tmp_path / "run").standard_errors
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "all.csv", index=False)
    world = {"topology": "ring7", "latency": 0.01, "chaos": 5, "message_loss": 0.05}
    dealt = solve(data=tmp_path / "all.csv", formula="y ~ age + dose", **PLAIN, **given, **world)
    shards = [(sparse.csr_array(rows[["age", "dose", "ward"]]), rows["y"]) for _, rows in table.groupby("site")]
    thin = solve(shards, intercept=True, **PLAIN, **given | {"errors": "cluster:3"})
    for result in (dealt, thin, solve(config=tmp_path / "run/run.toml")):
        assert result.standard_errors == pytest.approx(expected, rel=1e-5)
    with pytest.warns(UserWarning, match="occur at several sites"):
        few = fit(table.assign(ward=table["ward"] % 4), **given)
    assert "only 12 clusters" in few.warnings[0]
    with pytest.warns(UserWarning, match="are taken as separate clusters"):
        assert fit(table.assign(ward=[f"{'aA'[k % 2]}x{k // 2}" for k in table["ward"]]), **given).clusters == 40
    with pytest.raises(ValueError, match="declines: its rows are in only 1 of the clusters"):
        fit(table, loss="poisson", errors="cluster:site", private=True)


def test_overdispersed_counts_warn_and_others_do_not():
    table = patients("poisson")
    assert not fit(table, "y ~ age + dose + offset(o)", loss="poisson").warnings
    table["y"] *= 5
    assert "overdispersed" in (said := fit(table, loss="poisson").warnings[0]) and "--errors quasi" in said
    assert not fit(table, loss="poisson", errors="quasi").warnings


@pytest.mark.parametrize("loss", FAMILIES)
def test_an_intercept_alone_is_a_model(loss, tmp_path):
    table = patients(loss)[["y", "o", "site"]]
    table.to_csv(tmp_path / "all.csv", index=False)
    theirs = sm.GLM(table["y"], np.ones(len(table)), FAMILIES[loss], offset=table["o"]).fit(tol=1e-13)
    unasked = {"target": "y", "split_by": "site", "offset": "o", "intercept": True, "engine": "sim", "loss": loss}
    for ours in (fit(table, "y ~ offset(o)", loss=loss, **MASKED), solve(data=tmp_path / "all.csv", **unasked)):
        assert (ours.intercept, ours.intercept_standard_error) == pytest.approx((*theirs.params, *theirs.bse), rel=1e-5)
        assert ours.features == [] and ours.predict(table).tolist() == pytest.approx(list(theirs.mu), rel=1e-5)


def test_proportions_are_their_trials(tmp_path):
    table = pd.DataFrame({"dose": np.arange(9.0), "n": [20, 25] * 4 + [10], "won": [0, 1, 0, 3, 5, 4, 8, 11, 4]})
    table = table.assign(y=table["won"] / table["n"], site=np.arange(9) // 3)  # none reaches a half
    trials = np.column_stack([table["won"], table["n"] - table["won"]])
    theirs = sm.GLM(trials, table[["dose"]].assign(one=1.0), FAMILIES["logistic"]).fit(tol=1e-13)
    files = [tmp_path / f"{site}.csv" for site in range(3)]
    for file, (_, rows) in zip(files, table.groupby("site"), strict=True):
        rows.assign(y=[f"{100 * y:g}%" for y in rows["y"]]).to_csv(file, index=False)
    options = ["--formula", "y ~ dose", "--loss", "logistic", "--weights", "n", "--l1", 0, "--l2", 0]
    Deployment(tmp_path / "sites", files, *options, "--private", "--min-count", 0)
    for ours in (fit(table, "y ~ dose", loss="logistic", weights="n"), load(tmp_path / "sites/127.0.0.1/0")):
        assert [*ours.coefficients, *ours.standard_errors] == pytest.approx([theirs.params.iloc[0], theirs.bse.iloc[0]])
        assert (ours.deviance, ours.aic, ours.event_count) == pytest.approx((theirs.deviance, theirs.aic, 36))
    with pytest.raises(ValueError, match=r"holds proportions.*--weights"):
        fit(table, "y ~ dose", loss="logistic")


@pytest.mark.parametrize("loss", ["gamma", "logistic"])
def test_the_other_methods_take_amounts_and_proportions(loss):
    table = patients(loss, 60)
    table["y"] = (table["y"] + table["w"]) / 6
    given = {"loss": loss, "weights": "w", "standardize": True, "l1": 0.01, "l2": 0.1}
    assert fit(table, **given).x == pytest.approx(fit(table, **given, method="newton").x, abs=1e-5)


def test_a_cox_fit_with_a_tie_by_hand():
    """Rows a = 1 and a = 0 end together, with a third, a = 0, still at risk. With r = exp(x), Efron's likelihood is
    r/((r + 2)·(r/2 + 3/2)), which is greatest where 1 = r/(r + 2) + r/(r + 3): at r² = 6.
    """
    table = pd.DataFrame({"a": [1, 0, 0], "t": [0.3, 0.1 + 0.2, 5], "y": [1, 1, 0]})
    ours, r = solve([table], formula="y ~ a", loss="cox", time="t", **PLAIN), math.sqrt(6)
    information = 2 * r / (r + 2) ** 2 + 3 * r / (r + 3) ** 2
    assert (*ours.coefficients, *ours.standard_errors) == pytest.approx((math.log(r), information**-0.5))
    assert ours.aic == pytest.approx(2 - 2 * math.log(2 * r / (r + 2) / (r + 3))) and ours.event_count == 2
    assert ours.null_deviance - ours.deviance == pytest.approx(2 * math.log(12 * r / (r + 2) / (r + 3)))
    assert ours.intercept == 0 and ours.predict(table).tolist() == pytest.approx([r, 1, 1])


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, MASKED | {"standardize": True}, {"engine": "processes", "walk": "wave"}])
def test_a_cox_fit_is_statsmodels(more):
    table = patients("cox").assign(age=lambda table: table["age"] + 1e7)
    table.loc[table["site"] == 2, "y"] = 0
    ours = fit(table, "y ~ age + dose + offset(o)", loss="cox", time="days", **more)
    A = table[["age", "dose"]] - [1e7, 0]
    theirs = PHReg(table["days"], A, table["y"], strata=table["site"], offset=table["o"].to_numpy(), ties="efron").fit()
    assert ours.coefficients == pytest.approx(theirs.params, rel=1e-6) and ours.relative_error < 1e-6
    assert [*ours.standard_errors, *ours.p_values] == pytest.approx([*theirs.bse, *theirs.pvalues], rel=1e-4)
    assert ours.aic == pytest.approx(4 - 2 * theirs.llf) and ours.event_count == table["y"].sum()


@pytest.mark.slow
@pytest.mark.parametrize("masks", [{}, MASKED])
def test_robust_errors_of_a_cox_fit_are_those_of_the_infinitesimal_jackknife(masks):
    table, given = patients("cox", 18).assign(site=lambda table: table["ward"], w=1.0), {"loss": "cox", "time": "days"}
    table["days"] = np.ceil(table["days"] / 10)
    table = table.assign(
        twin=table["days"] * 100 + table["site"] * 10 + table["y"]
    )  # tied events are reweighted together
    ours, moves = fit(table, errors="cluster:twin", **given, **masks), []
    for twin in table["twin"].unique():
        nudged = fit(table.assign(w=1 + 1e-6 * (table["twin"] == twin)), weights="w", tol=1e-10, **given)
        moves.append((nudged.coefficients - ours.coefficients) / 1e-6)
    assert ours.covariance == pytest.approx(np.transpose(moves) @ moves * len(moves) / (len(moves) - 1), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda table: -table["days"], 'the events are put in order, wholly or in part, by the column "dose"'),
        (lambda table: 1 - table["y"], 'the events are put in order, wholly or in part, by the column "dose"'),
        (lambda table: table["site"], '"dose" does not vary within any site'),
    ],
)
@pytest.mark.parametrize("masks", [{}, MASKED])
def test_a_cox_fit_with_no_answer_names_the_column(change, reason, masks):
    table = patients("cox").assign(days=lambda table: table["days"] + table["o"] + 1).assign(dose=change)
    ours = fit(table, loss="cox", time="days", **masks)
    assert ours.status == "stopped" and reason in ours.reason
    assert fit(table, loss="cox", time="days", l2=0.1, standardize=True, **masks).status == "converged"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--loss cox --time o", 'line 2, column "o": "-0.+" is negative, which a time cannot be'),
        ("--loss cox", "give --time COLUMN"),
        ("--time days", "add --loss cox"),
        ("--loss cox --time days --method accelerated", "cannot take cox loss; use --method newton"),
        ("--loss cox --time days --errors quasi --l1 0 --l2 0", "no dispersion"),
        ("--loss cox --time days --target none", "no row has an event"),
        ("--loss cox --time days --target fate", "name the event with --positive"),
        ("--loss gamma", 'column "y": "0" is not above 0'),
        ("--errors robust", "--errors robust cannot go with a penalty"),
        ("--errors cluster", "use model, quasi, robust or cluster:COLUMN"),
        ("--errors cluster:room --l1 0 --l2 0", 'no column "room"'),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, message, tmp_path):
    table = patients("cox").assign(none=0, fate=lambda table: np.where(table["y"], "died", "survived"))
    table.assign(o=-abs(table["o"])).to_csv(tmp_path / "all.csv", index=False)
    words = ["--data", tmp_path / "all.csv", "--target", "y", "--columns", "age", "--out", tmp_path / "run"]
    with pytest.raises(Refused, match=message):
        raise Refused(here(*words, *options.split()).stderr)


def test_a_cox_model_is_printed_stored_and_kept_out_of_studies(tmp_path):
    patients("cox").to_csv(data := tmp_path / "all.csv", index=False)
    words = ["--data", data, "--formula", "y ~ age + dose", "--loss", "cox", "--time", "days", "--topology", "ring3"]
    said = here(*words, "--l1", 0, "--l2", 0, "--engine", "sim", "--out", tmp_path / "run").stdout
    assert "hazard ratio" in said and "p-value" in said and "give --split-by the strata" in said
    rows, result = pd.read_csv(tmp_path / "run/coefficients.csv"), result_of(tmp_path / "run")
    assert list(rows)[:6] == ["feature", "coefficient", "standard_error", "p_value", "lower", "upper"]
    assert rows["p_value"].tolist() == pytest.approx(result["p_values"])
    assert rows["upper"].tolist() == pytest.approx(list(rows["coefficient"] + 1.959964 * rows["standard_error"]))
    with pytest.raises(ValueError, match="cox loss"):
        compare(data=data, formula="y ~ age", loss="cox", time="days", methods=["admm"])
