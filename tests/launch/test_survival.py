"""Survival tables that would be misread, and predictions. The figures are those of R's coxph on `table`."""

import json

import numpy as np
import pandas as pd
import pytest

from launch import load, solve
from tests.sites import Deployment, Refused, must, predictions
from tests.support import here

COX = {"loss": "cox", "time": "days", "l1": 0, "l2": 0, "engine": "sim"}
FLAGS = ("--loss", "cox", "--time", "days", "--l1", 0, "--l2", 0)
RISKS = [11.71634, 5.78521, 2.856579]  # of the first rows, under died ~ year + arm with weights
pytestmark = pytest.mark.filterwarnings("ignore:newton lets")


@pytest.fixture
def table():
    i = np.arange(40)
    year = 2015 + i % 8
    days = 10 + (i * 37 % 41) * (year - 2013) ** 2
    return pd.DataFrame({"days": days, "died": 1 * (i % 4 > 0), "year": year, "arm": i // 3 % 2, "w": 0.5 + i % 3 / 4})


def fit(table, formula, **options):
    return solve([table], formula=formula, **COX | options)


def saved(table, path):
    table.to_csv(path, index=False)
    return path


@pytest.mark.parametrize(
    "outcome", ["Surv(start, days, died)", "Surv(days, time2=days)", "Surv(days, died, type='left')"]
)
def test_rows_with_a_start_are_refused_with_no_advice_to_drop_it(table, outcome):
    with pytest.raises(ValueError, match="rows with a start and a stop") as refusal:
        fit(table, f"{outcome} ~ arm")
    assert "--time" not in str(refusal.value)


def test_a_time_and_an_event_are_told_their_options(table):
    with pytest.raises(ValueError, match="--loss cox --time COLUMN"):
        fit(table, "Surv(days, event=died) ~ arm")


@pytest.mark.parametrize("name", ["start", "tstart", "entryAge", "age_at_entry", "time0"])
def test_a_column_of_entry_times_brings_a_warning(table, name):
    table[name] = table["days"] // 3
    with pytest.warns(UserWarning, match=f'"{name}" looks like the time at which each row begins'):
        assert len(fit(table, "died ~ arm").warnings) == 1
    with pytest.warns(UserWarning, match="at which each row begins"):
        assert len(solve([(table[["days", "arm", name]], table["died"])], **COX).warnings) == 1


def test_rows_that_begin_where_others_end_bring_it_under_any_name(table):
    table.loc[1::2, "days"] += table["days"][::2].to_numpy()
    table["von"] = table["days"].shift().where(table.index % 2 == 1, 0)
    with pytest.warns(UserWarning, match='"von" looks like'):
        fit(table, "died ~ arm")


def test_other_columns_bring_none(table):
    table = table.assign(start=0, start_year=table["year"], left=table["arm"], dose=table["days"] // 3)
    assert fit(table, "died ~ arm").warnings == []


def test_the_time_as_a_feature_brings_a_warning(table):
    with pytest.warns(UserWarning, match='the formula fits "days"'):
        fit(table, "died ~ arm + arm:log(days)")
    assert fit(table, "I((died == 1) & (days < 900)) ~ arm").warnings == []


@pytest.mark.parametrize(
    ("name", "event", "none"), [("alive", "no", "yes"), ("censored", 0, 1), ("CNSR", 0, 1), ("event_free", "N", "Y")]
)
def test_a_column_that_marks_survivors_brings_a_warning(table, name, event, none):
    table[name] = np.where(table["died"], event, none)
    with pytest.warns(UserWarning, match=f"if so, give --positive={event},"):
        assert len(fit(table, f"{name} ~ arm").warnings) == 1
    advised = fit(table, f"{name} ~ arm", positive=str(event))
    assert advised.coefficients == pytest.approx([0.06180644], abs=1e-6)
    assert advised.warnings == []


def test_a_word_for_the_event_outweighs_the_name_of_its_column(table):
    assert fit(table.assign(alive=np.where(table["died"], "dead", "alive")), "alive ~ arm").warnings == []


def test_several_kinds_of_event_are_refused_with_a_formula_for_one(table):
    table["status"] = np.where(table["died"], 1, 2 * table["arm"])
    with pytest.raises(ValueError, match=r"I\(status == 1\)"):
        fit(table, "status ~ arm")
    assert fit(table, "I(status == 1) ~ arm").coefficients == pytest.approx([0.06180644], abs=1e-6)


def test_fractional_weights_name_the_errors_that_r_would_choose(table):
    with pytest.warns(UserWarning, match="give --errors robust"):
        fit(table, "died ~ arm", weights="w")
    robust = fit(table, "died ~ arm", weights="w", errors="robust")
    assert robust.standard_errors == pytest.approx([0.3783251], abs=1e-5)
    assert robust.warnings == []
    assert fit(table, "died ~ arm", weights="w", errors="model").warnings == []
    assert fit(table, "died ~ arm", weights="w", l2=0.1).warnings == []
    assert fit(table.assign(w=4 * table["w"]), "died ~ arm", weights="w").warnings == []


def test_each_site_is_warned_and_centres_on_its_own_rows(table, tmp_path):
    table = table.assign(alive=table["died"], entry=table["days"] // 3)
    files = [saved(table, tmp_path / "one.csv"), saved(table.assign(year=table["year"] + 5), tmp_path / "two.csv")]
    sites = Deployment(tmp_path / "sites", files, "--formula", "alive ~ year + arm", "--weights", "w", *FLAGS)
    for said, result in zip(sites.said, sites.results, strict=True):
        for words in ("at which each row begins", "--positive=0", "--errors robust"):
            assert words in said
            assert words in " ".join(result["warnings"])
        assert "reference_means" not in result
    assert predictions(sites.homes[1], files[1], "--centred")[:3] == pytest.approx(RISKS, rel=1e-5)
    assert load(sites.homes[0]).predict(table[:3], centred=True).tolist() == pytest.approx(RISKS, rel=1e-5)


@pytest.mark.parametrize("standardize", [False, True])
def test_centred_risks_are_those_of_r(table, standardize):
    ours = fit(table, "died ~ year + arm", weights="w", errors="robust", standardize=standardize)
    assert ours.predict(table[:3], centred=True).tolist() == pytest.approx(RISKS, rel=1e-5)


@pytest.mark.parametrize(("shift", "lost"), [(5000, "0.0"), (-9000, "inf")])
def test_a_risk_that_no_float_holds_names_the_way_to_centre_it(table, shift, lost, tmp_path):
    data = saved(table.assign(year=table["year"] + shift), tmp_path / "all.csv")
    model = ("--formula", "died ~ year + arm", "--weights", "w", *FLAGS, "--topology", "ring1", "--engine", "sim")
    must("--data", data, *model, "--out", tmp_path / "run")
    done = here("predict", "--run", tmp_path / "run", "--data", data)
    assert set(done.stdout.split()[1:]) == {lost}
    assert "40 predictions are too large or too small" in done.stderr
    assert "--centred" in done.stderr
    assert predictions(tmp_path / "run", data, "--centred")[:3] == pytest.approx(RISKS, rel=1e-5)


def test_a_result_that_kept_no_means_takes_them_from_its_rows(table, tmp_path):
    for standardize in (False, True):
        run = tmp_path / str(standardize)
        fit(table, "died ~ year + arm", weights="w", errors="robust", standardize=standardize, out=run)
        result = json.loads((run / "result.json").read_text())
        del result["reference_means"]
        (run / "result.json").write_text(json.dumps(result))
    assert load(tmp_path / "False").predict(table[:3], centred=True).tolist() == pytest.approx(RISKS, rel=1e-5)
    with pytest.raises(Refused, match="fit the model again"):
        predictions(tmp_path / "True", saved(table, tmp_path / "all.csv"), "--centred")


@pytest.mark.parametrize(
    ("loss", "target", "far"), [("poisson", "days", 1e6), ("gamma", "days", -1e6), ("logistic", "died", -1e6)]
)
def test_no_prediction_is_silently_lost(table, loss, target, far):
    ours = solve([table], formula=f"{target} ~ year", loss=loss, l1=0, l2=0, engine="sim")
    with pytest.warns(UserWarning, match="1 predictions are too large or too small.* in row 2; check"):
        ours.predict(pd.DataFrame({"year": [2020, far]}))
    with pytest.raises(ValueError, match="--centred is for the risks of a Cox model"):
        ours.predict(table, centred=True)
