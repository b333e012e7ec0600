"""A formula gives R's model, or says that it does not. The figures are those of R's lm on `table`."""

import json

import numpy as np
import pandas as pd
import pytest

from launch import load, solve
from tests.sites import Deployment, must

PLAIN = {"l1": 0, "l2": 0, "engine": "sim"}
pytestmark = pytest.mark.filterwarnings("ignore:newton lets")


@pytest.fixture
def table():
    i = np.arange(48)
    numbers = {"a": i * 7 % 11, "b": i * 5 % 13 / 4, "y": i * i % 17 + i % 3}
    kinds = {"smokes": i % 5 < 2, "g": np.array(["p", "q", "r"])[i % 3], "h": np.array(["u", "v"])[i // 3 % 2]}
    odd = {"yield": i * i % 17 + 1, "class": 2 + 8 * (i % 2), "CO₂": 1 + i % 7, "x (1": i % 4}
    return pd.DataFrame(numbers | kinds | odd)


def fit(table, formula, **options):
    return solve([table[:24], table[24:]], formula=formula, **PLAIN | options)


def size(result):
    return len(result.covariance)


@pytest.mark.parametrize(
    ("formula", "coefficients", "squares"),
    [
        ("y ~ a + (b - 1)", 2, 2467.06602),
        ("y ~ a + (0 + b)", 2, 2467.06602),
        ("y ~ (g - 1):a + h", 5, 1516.76776),
        ("y ~ 0 + a + b + g - (g - 1)", 3, 1593.08383),
        ("y ~ (1 + a):b", 2, 1549.73855),
        ("y ~ (a + g + h)^3 - (g + h)^2", 7, 1484.02367),
        ("log(`yield`) ~ a + factor(`class`)", 3, 36.703715),
        ("y ~ log(`CO₂`) + sqrt(`x (1`)", 3, 1601.79923),
        ("y ~ I(-a^2 + b^(1 + 2)) + as.factor(`class`)", 3, 1591.972),
        ("y ~ smokes * a + I(b > 1)", 5, 1532.74769),
    ],
)
def test_a_formula_gives_the_model_of_r(table, formula, coefficients, squares):
    ours = fit(table, formula)
    assert size(ours) == coefficients
    assert ours.deviance == pytest.approx(squares)
    assert ours.warnings == []


def test_names_that_python_would_not_take_keep_their_backticks(table):
    ours = fit(table, "log(yield) ~ log(CO₂) + C(`class`) + I(a^2)")
    assert ours.target == "log(`yield`)"
    assert ours.features == ["log(`CO₂`)", "class=10", "I(a ** 2)"]


@pytest.mark.parametrize(
    ("formula", "released", "advice", "coefficients", "squares"),
    [
        ("y ~ smokes/a", 3, "y ~ factor(smokes) + factor(smokes):a", 4, 1538.66633),
        ("y ~ I(a>5)/b", 3, "y ~ factor(a > 5) + factor(a > 5):b", 4, 1531.17954),
        ("y ~ 0 + smokes + offset(b)", 1, "y ~ factor(smokes) + offset(b) - 1", 2, 1607.8875),
        ("y ~ a:b + a:h", 4, "y ~ a:b + a:I(1 * (h == 'v'))", 3, 1528.09411),
    ],
)
def test_a_released_meaning_is_kept_with_the_formula_for_that_of_r(
    table, formula, released, advice, coefficients, squares
):
    with pytest.warns(UserWarning, match="R would fit another model"):
        ours = fit(table, formula)
    assert size(ours) == released
    assert [text.partition("write: ")[2] for text in ours.warnings] == [advice]
    advised = fit(table, advice)
    assert size(advised) == coefficients
    assert advised.deviance == pytest.approx(squares)
    assert advised.warnings == []
    assert ((advised.predict(table) - table["y"]) ** 2).sum() == pytest.approx(squares)


def test_a_column_of_0_and_1_is_a_number_in_r_too(table):
    assert fit(table.astype({"smokes": int}), "y ~ smokes/a").warnings == []


def test_the_warning_reaches_a_run_and_each_site(table, tmp_path):
    (tmp_path / "data").mkdir()
    files = [tmp_path / "data/one.csv", tmp_path / "data/two.csv"]
    table[:24].to_csv(files[0], index=False)
    table[24:].to_csv(files[1], index=False)
    model = ("--formula", "y ~ smokes/a", "--l1", 0, "--l2", 0)
    advice = "write: y ~ factor(smokes) + factor(smokes):a"
    said = must("--data", tmp_path / "data", *model, "--engine", "sim", "--out", tmp_path / "run")
    assert advice in said.partition("converged")[2]
    sites = Deployment(tmp_path / "sites", files, *model)
    assert all(advice in text for text in sites.said)
    assert all(advice in result["warnings"][0] for result in sites.results)


@pytest.mark.parametrize("formula", ["y ~ g + (b - 1)", "y ~ g + b + a + -a"])
def test_a_stored_model_keeps_the_meaning_that_it_was_fitted_with(table, formula, tmp_path):
    """Version 0.5 read these as y ~ g + b."""
    fitted = fit(table, "y ~ g + b", out=tmp_path / "run")
    path = tmp_path / "run/result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"formula": formula}))
    assert load(tmp_path / "run").predict(table).tolist() == pytest.approx(fitted.predict(table).tolist())


@pytest.mark.parametrize("term", ["(a > 3) & (b < 2) == FALSE", "0 == (a > 3) | (b < 2)"])
def test_a_comparison_that_r_would_take_before_its_neighbour_needs_brackets(table, term):
    with pytest.raises(ValueError, match="add brackets"):
        fit(table, f"y ~ I({term})")
    bracketed = fit(table, "y ~ I(((a > 3) & (b < 2)) == FALSE)")
    assert bracketed.intercept == pytest.approx(table.y[(table.a > 3) & (table.b < 2)].mean())
