"""A launcher, a deployment and `predict` never disagree."""

import numpy as np
import pandas as pd
import pytest

from tests import parity
from tests.sites import Deployment, Refused, by_name
from tests.support import here
from tests.tiers import seeds

PLAIN = ["--target", "y", "--intercept", "--l1", "0", "--l2", "0"]


@pytest.mark.parametrize("seed", seeds(20, quick=1))
def test_a_sample_of_the_draws(seed):
    assert parity.check(seed, sockets=seed == 1)


def site_files(tmp_path, *changes, rows=24):
    """A table for each site, with the columns that it has otherwise."""
    rng, files = np.random.default_rng(0), []
    (tmp_path / "data").mkdir(parents=True)
    for i, changed in enumerate(changes):
        table = pd.DataFrame({"treat": rng.integers(0, 2, rows), "age": rng.normal(size=rows).round(2)})
        table = table.assign(y=(table["treat"] + rng.normal(size=rows)).round(2)).assign(**changed)
        table.to_csv(file := tmp_path / f"data/s{i}.csv", index=False)
        files.append(file)
    return files


def rates(unit):
    return {"rate": [f"{value}{unit}" for value in [3, 1, 4, 1, 5, 9] * 4]}


def test_neighbours_name_the_column_whose_unit_levels_or_presence_differs(tmp_path):
    arms = [{"arm": list(levels) * 12} for levels in ("ab", "bc")]
    for k, (sites, words) in enumerate(
        [
            ([rates("%"), rates("")], '"rate" is written in % here and as bare numbers there'),
            ([rates("€"), rates("$")], '"rate" is written in € here and in \\$ there'),
            (arms, 'differ in the levels of "arm", so deploy again with --levels'),
            ([rates(""), {}], '"rate" is fitted only here'),
        ]
    ):
        with pytest.raises(Refused, match=words):
            Deployment(tmp_path / f"{k}/out", site_files(tmp_path / str(k), *sites), *PLAIN)


@pytest.mark.parametrize("walk", ["sweep", "wave"])
def test_sites_that_are_not_neighbours_are_compared_too(tmp_path, walk):
    files = site_files(tmp_path, rates("%"), {"rate": 0}, rates(""))
    for result in Deployment(tmp_path / "out", files, *PLAIN, "--walk", walk, topology="path").results:
        assert result["status"] == "stopped" and '"rate" in different units' in result["reason"]


def test_a_column_too_small_to_standardize_is_refused_on_both_sides(tmp_path):
    files, options = site_files(tmp_path, *[{"age": lambda t: t["age"] * 1e-170}] * 2), ["--target=y", "--standardize"]
    reason = Deployment(tmp_path / "out", files, *options).results[0]["reason"]
    assert '"age" has no number above' in reason and reason in here("--data", tmp_path / "data", *options).stderr


def test_a_site_with_an_offset_of_its_own_brings_a_warning_at_every_site(tmp_path):
    files = site_files(tmp_path, *[{"time": 2.0, "logtime": 0.7}] * 4)
    own = [[], [], [], ["--offset", "time"]]
    options = [*PLAIN, "--columns", "age", "--offset", "logtime"]
    deployment = Deployment(tmp_path / "out", files, *options, own=own, topology="path")
    assert all("differ in --offset" in result["warnings"][0] for result in deployment.results)
    assert 'deploy gave --offset "logtime", and this site "time"' in deployment.said[3]
    assert 'has --offset "time"' in here("status", "--run", deployment.homes[2]).stdout
    assert "for every site" in here("site", deployment.homes[0], "--data", files[0], "--columns", "treat").stderr


def test_a_list_follows_the_columns_that_deploy_was_given(tmp_path):
    files, options = site_files(tmp_path, {}, {}), ["--target", "y", "--l1", "0,5", "--l2", "0.01"]
    deployment = Deployment(tmp_path / "a", files, *options, "--columns", "treat,age")
    assert by_name(deployment.results[0])["treat"] > 0.5 and by_name(deployment.results[1])["age"] == 0
    assert "alphabetical order" in Deployment(tmp_path / "b", files, *options).announced


def test_a_listed_level_is_kept_at_a_site_that_has_no_other_sign(tmp_path):
    files = site_files(tmp_path, {"dip": ["-", "+"] * 12}, {"dip": ["-", "trace"] * 12})
    deployment = Deployment(tmp_path / "out", files, *PLAIN, "--levels", "dip=-,trace,+", own=[["--drop-missing"]] * 2)
    assert deployment.results[1]["rows"] == 48


@pytest.mark.parametrize("penalty", [[], ["--l1", "0", "--l2", "0"]])
def test_centring_with_no_intercept_is_warned_of_on_both_sides(tmp_path, penalty):
    files = site_files(tmp_path, *[{"y": lambda t: t["y"] > 1}] * 2)
    options = ["--target", "y", "--loss", "logistic", "--standardize", *penalty]
    ours = parity.launched(tmp_path / "run", tmp_path / "data", *options)
    assert "add --intercept" in ours["warnings"][0]
    assert Deployment(tmp_path / "out", files, *options).results[0]["warnings"] == ours["warnings"]


def test_a_charged_intercept_is_noted_at_a_site(tmp_path):
    files = site_files(tmp_path, *[{"y": lambda t: t["y"] > 1}] * 2)
    options = ["--target=y", "--loss=logistic", "--intercept", "--method=stochalm", "--max-hops=20"]
    assert "intercept is not free" in Deployment(tmp_path / "out", files, *options).results[0]["notes"][0]


@pytest.mark.parametrize("lone", ["a", "c"])
def test_a_level_with_a_single_row_is_warned_of_under_newton(tmp_path, lone):
    usual = [level for level in "abc" if level != lone] * 12
    files = site_files(tmp_path, {"dx": [lone, *usual[1:]]}, {"dx": usual}, {"dx": usual})
    options, words = [*PLAIN, "--levels", "dx=a,b,c"], f'only row with "dx={lone}"'
    assert [words in said for said in Deployment(tmp_path / "out", files, *options).said] == [True, False, False]
    launch = ["--data", tmp_path / "data", "--engine", "sim", *options]
    assert words in here(*launch, "--out", tmp_path / "a").stdout
    assert "newton lets" not in here(*launch, "--l2", "0.1", "--out", tmp_path / "b").stdout


def test_deploy_and_site_say_which_options_have_no_effect(tmp_path):
    options = ["--target=y", "--columns=age", "--categorical=treat", "--positive=1", "--drop=note"]
    deployment = Deployment(tmp_path / "out", site_files(tmp_path, {}, {}), *options, own=[["--sheet=1"]] * 2)
    assert all(f"{name} has no effect" in deployment.announced for name in ("--categorical", "--positive"))
    assert all(f"{name} has no effect" in deployment.said[0] for name in ("--categorical", "--drop", "--sheet"))
