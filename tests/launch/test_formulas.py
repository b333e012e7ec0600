"""--formula: its features against formulaic's own, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from formulaic import model_matrix

from launch import compare, load, solve
from launch.data.formula.terms import parse
from tests.sites import Deployment, Refused, must, simulate
from tests.support import here

PLAIN = {"l1": 0, "l2": 0, "engine": "sim"}
pytestmark = pytest.mark.filterwarnings("ignore:newton lets")


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    numbers = {"a": rng.normal(size=150), "b": rng.uniform(1, 3, 150), "y": rng.normal(size=150)}
    words = {"g": rng.choice(["low", "high", "mid"], 150), "h": rng.choice(["x", "z"], 150)}
    return pd.DataFrame(numbers | words | {"k": rng.integers(0, 3, 150), "odd name.1": rng.uniform(1, 2, 150)})


def fit(table, formula, **options):
    return solve([table[:70], table[70:]], formula=formula, **PLAIN | options)


@pytest.mark.parametrize(
    "terms",
    [
        "a * C(g) + log(b) + I(b**2)",
        "g * h * a",
        "g:h",
        "g + h - 1",
        "0 + a:g + C(k):h",
        "g / a + h:C(k):b",
        "(a + b + h)**2 - a:b",
        "sqrt(`odd name.1`) + exp(-a / 2):`odd name.1` + I((a > 0) & (k != 1)) + I(g == 'mid')",
    ],
)
def test_a_formula_spans_what_formulaic_makes_of_it(table, terms):
    X = model_matrix(terms, table, context={"sqrt": np.sqrt}).astype(float)
    ours, theirs = fit(table, f"I(2 * y) ~ {terms}"), sm.OLS(2 * table["y"], X).fit()
    assert len(ours.covariance) == X.shape[1]
    shuffled = table[list(table)[::-1]].drop(columns="y").rename(columns=str.upper)
    assert ours.predict(shuffled).tolist() == pytest.approx(list(theirs.fittedvalues), abs=1e-8)
    assert ours.deviance == pytest.approx(theirs.ssr)


def test_features_are_named_as_ever_and_joined(table):
    ours = fit(table, "y ~ a * C(g) + log(b) + b:h", reference={"g": "mid"})
    assert ours.features == ["a", "g=high", "g=low", "log(b)", "a:g=high", "a:g=low", "b:h=x", "b:h=z"]
    pairs = solve([(table.drop(columns="y"), table["y"])], formula=ours.formula, reference={"g": "mid"}, **PLAIN)
    assert pairs.coefficients == pytest.approx(ours.coefficients)


@pytest.mark.usefixtures("studies_in_this_process")
def test_an_outcome_may_be_a_comparison_in_a_fit_and_in_a_study(table):
    ours = fit(table, 'I(g == "low") ~ a', loss="logistic")
    theirs = sm.Logit(table["g"] == "low", table[["a"]].assign(one=1.0)).fit(disp=0)
    assert [*ours.coefficients, ours.intercept] == pytest.approx(list(theirs.params))
    with pytest.warns(UserWarning, match='"lwo", which no row in use has'):
        fit(table, 'I((g == "lwo") | (k == 0)) ~ a', loss="logistic")
    with pytest.warns(UserWarning, match='takes "X" as another word'):
        fit(table.assign(h=["X", *table["h"][1:]]), 'y ~ I(h == "x") + I((a > 0) == TRUE)')
    study = {"methods": ["newton"], "trials": 1, "test": table, "metric": "accuracy", "l1": 0, "l2": 0}
    scored = compare([table[:70], table[70:]], formula='I(g == "low") ~ a', loss="logistic", **study).trials
    assert scored.iloc[-1].filter(like="accuracy").item() == pytest.approx(np.trace(theirs.pred_table()) / 150)


def test_a_value_that_is_not_finite_names_its_line(table, tmp_path):
    table.loc[[3, 8], "b"] = [np.nan, 0]
    table.to_csv(data := tmp_path / "all.csv", index=False)
    for term in ("log(b)", "I(log(b) > 1)", "offset(log(b)) + a"):
        with pytest.raises(ValueError, match=r'line 10: log\(b\) is -inf, where "b" is 0'):
            solve(data=data, formula=f"y ~ {term}", drop_missing=True)
    with pytest.raises(ValueError, match='line 5, column "b": the cell is empty; use --drop-missing'):
        solve(data=data, formula="y ~ log(b + 1)")
    ours = fit(table[9:], "y ~ log(b)")
    with pytest.raises(ValueError, match="line 10"):
        ours.predict(data, drop_missing=True)
    assert ours.predict(table[:5], drop_missing=True).isna().tolist() == [False, False, False, True, False]
    with pytest.raises(ValueError, match="needs a table or a data frame"):
        ours.predict(table[["b"]][9:].to_numpy())


def test_a_unit_is_held_to_within_an_expression(table, tmp_path):
    files = [tmp_path / "one.csv", tmp_path / "two.csv"]
    in_per_cent = table.assign(b=table["b"].map("{:.2f}%".format))
    in_per_cent.to_csv(files[0], index=False)
    table.assign(b=table["b"] / 100).to_csv(files[1], index=False)
    with pytest.raises(ValueError, match="has no unit"):
        fit(in_per_cent, "y ~ log(b)").predict(files[1])
    with pytest.raises(Refused, match="is written in % here and as bare numbers there"):
        Deployment(tmp_path / "sites", files, "--formula", "y ~ log(b)", "--l1", 0, "--l2", 0)


def test_a_site_takes_a_formula_as_its_next_model(table, tmp_path):
    files = [tmp_path / "one.csv", tmp_path / "two.csv"]
    for file, rows in zip(files, (table[:70], table[70:]), strict=True):
        rows.to_csv(file, index=False)
    sites = Deployment(tmp_path / "sites", files, own=[("--target", "y", "--columns", "a")] * 2)
    must("deploy", "--next", tmp_path / "sites", "--formula", 'y ~ a + I(g == "mid")', "--l1", 0, "--l2", 0)
    model = tmp_path / "sites/model-2.toml"
    (tmp_path / "evil.toml").write_text(model.read_text().replace("y ~ a", "y ~ exit(7)"))
    with pytest.raises(Refused, match="it can call only"):
        must("site", sites.homes[0], "--model", tmp_path / "evil.toml")
    for home in sites.homes:
        must("site", home, "--model", model)
    simulate(sites.homes)
    expected = fit(table, 'y ~ a + I(g == "mid")').predict(table)
    assert load(sites.homes[1]).predict(table).tolist() == pytest.approx(list(expected))


MANY = " + ".join(f"x{k}" for k in range(100))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ I(__import__('os').mkdir('ran'))", "it can call only"),
        ("y ~ {open('ran', 'w')}", "it can call only"),
        ("log(open('ran', 'w')) ~ a", "it can call only"),
        ("y ~ a + offset(open('ran', 'w'))", "it can call only"),
        ("y ~ np.log(a)", "it can call only"),
        ("y ~ I(a.__class__)", "is an attribute"),
        ("y ~ I([k for k in a])", "a term may hold"),
        ("y ~ I('a' * 10**9)", "a term may hold"),
        ("y ~ I(a + 9**9**9**9)", "cannot be worked out"),
        ("y ~ scale(a)", "learns from the table at hand"),
        ("y ~ poly(a, 2)", "learns from the table at hand"),
        (f"y ~ ({MANY})**3", "too many terms"),
        (f"y ~ ({MANY}):({MANY}):({MANY})", "too many terms"),
        ("y ~ " + " * ".join(f"x{k}" for k in range(20)), "too many terms"),
        ("y ~ (a + b)**1000000", "a whole number up to 8"),
        ("y ~ " + " + ".join(["a"] * 10**6), "the limit is 10,000"),
        ("y ~ I(" + "-" * 5000 + "a)", "too deep|cannot be read"),
        ("y ~ a + a**2", r"use I\(a\*\*2\)"),
        ("y ~ a + b + -b", "in a row"),
        ("y ~ a * -1", "a sign within an interaction"),
        ("y ~ 1 * a", "0 or 1 alone in an interaction"),
        ("y ~ a + 2", "the number 2"),
        ("y ~ a + 'b'", "cannot have 'b' as a term"),
        ("y ~ a | g", "cannot be read"),
        ("y ~ factor(k + 1)", "one column or comparison"),
        ("y ~ factor(k, levels=1)", "one column or comparison"),
        ("y ~ I(a > 1 & b < 2)", "put each comparison in brackets"),
        ("y ~ k + a:C(k)", r"both with C\(\) and without"),
        ("y ~ a - offset(b)", "takes away"),
        ("y ~ a:offset(b)", "each offset"),
        ("y ~ a + Y", "on both sides"),
        ("y + a ~ b", "one column or expression before"),
        ("y - b ~ a", "one column or expression before"),
        ("y * y ~ a", "one column or expression before"),
        ("y ~ a %in% g", "cannot have %in%"),
        ("y ~ a + b - A", 'takes away "A"'),
        ("a + b", "needs an outcome"),
        ("y ~ .", "list them"),
        ("y ~ 0", "neither a term nor an intercept"),
        ("y ~ a b", "cannot be read: Missing operator"),
        ("y ~ z", 'no column "z"'),
        ("y ~ log(g)", "is not a number"),
    ],
    ids=lambda text: text[:30],
)
def test_a_formula_that_is_refused_runs_nothing(table, formula, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=message):
        fit(table, formula)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("option", ["--target=y", "--columns=a", "--offset=a", "--intercept", "--standardize"])
def test_a_formula_refuses_an_option_that_it_stands_for(option, tmp_path):
    done = here(
        "deploy", "--hosts", "127.0.0.1", "--formula", "y ~ a - 1 + offset(b)", option, "--out", tmp_path / "out"
    )
    assert done.returncode == 2 and option.partition("=")[0] in done.stderr


def test_a_formula_of_some_hundred_terms_is_read():
    assert len(parse(f"y ~ {MANY} + ({MANY}):(a + b + c)").terms) == 400
