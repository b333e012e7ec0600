"""What a result counts of dropped rows, and which differences between the sites' formulas may pass."""

import json

import numpy as np
import pandas as pd
import pytest

from agent.data.outline import Outline
from agent.formats.config import load_config
from launch import load, solve
from tests.sites import Deployment, Refused, must, simulate
from tests.support import ROOT, result_of

PLAIN = ("--l1", 0, "--l2", 0)
pytestmark = pytest.mark.filterwarnings("ignore:newton lets")


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    numbers = {name: rng.uniform(1, 2, 90) for name in ("y", "a", "b", "c", "d")}
    return pd.DataFrame(numbers | {"g": rng.choice(["A", "a"], 90)})


def files_of(table, folder, count):
    folder.mkdir()
    paths = [folder / f"{k}.csv" for k in range(count)]
    for k, path in enumerate(paths):
        table[k::count].to_csv(path, index=False)
    return paths


def with_gaps(table):
    """Dealt to three, the first has two gaps and the second one. A column that is not used has more."""
    table.loc[[0, 3, 1], "a"] = np.nan
    table.loc[10:20, "d"] = np.nan
    return table


def test_a_run_counts_the_rows_that_were_dropped(table, tmp_path):
    options = {"l1": 0, "l2": 0, "engine": "sim", "drop_missing": True}
    assert solve([table], formula="y ~ a", **options).dropped_rows == 0
    files = files_of(with_gaps(table), tmp_path / "data", 3)
    model = ("--formula", "y ~ a", *PLAIN, "--engine", "sim", "--drop-missing")
    assert "87 rows, 3 dropped for a gap" in must("--data", tmp_path / "data", *model, "--out", tmp_path / "run")
    assert result_of(tmp_path / "run")["dropped_rows"] == 3
    assert solve(data=files[0], formula="y ~ a", topology="ring3", **options).dropped_rows == 2
    assert solve([(part[["a"]], part["y"]) for part in (table[:45], table[45:])], **options).dropped_rows == 3
    (sparse := tmp_path / "rows.svm").write_text("1 1:2\n2 1:nan\n3 1:5\n4 1:1\n")
    assert solve(data=sparse, topology="ring1", **options).dropped_rows == 1


def test_a_stored_result_has_no_count():
    assert load(ROOT / "tests/launch/stored/format1/centred").dropped_rows is None


def test_a_site_counts_its_own_and_tells_no_other(table, tmp_path):
    files = files_of(with_gaps(table), tmp_path / "data", 3)
    sites = Deployment(
        tmp_path / "sites", files, "--formula", "y ~ a", *PLAIN, "--private", own=[["--drop-missing"]] * 3
    )
    assert [result["dropped_rows"] for result in sites.results] == [2, 1, 0]
    specs = [load_config(home / "config.toml").spec for home in sites.homes]
    greetings = {json.dumps([spec.agreed(), Outline.of(spec.recipe, None).text]) for spec in specs}
    assert len(greetings) == 1


def edited(table, tmp_path, formula, old, new):
    """The results of two sites, of which the second has changed its formula."""

    def run(homes):
        config = homes[1] / "config.toml"
        config.write_text(config.read_text().replace(old, new))
        must("site", homes[1], "--data", files[1])
        simulate(homes)

    files = files_of(table, tmp_path / "data", 2)
    return Deployment(tmp_path / "sites", files, "--formula", formula, *PLAIN, run=run).results


@pytest.mark.parametrize(
    ("formula", "old", "new", "message"),
    [
        ("y ~ a + offset(b)", "offset(b)", "offset(-b)", 'the offset is "b" here and "-b" there'),
        ("y ~ a + offset(b - c)", "b - c", "c - b", "another expression"),
        ("y ~ a + offset(b * c)", "b * c", "d * d", "another expression"),
        ("y ~ a + offset(2 * b)", "2 * b", "3 * b", "another expression"),
        ("y ~ a", "y ~", "log(y) ~", r'the target is "y" here and "log\(y\)" there'),
        ("y ~ I(g == 'A')", "== 'A'", "== 'a'", "other words"),
        ("y ~ a", "y ~ a", "y ~ a - 1", "the formula has no intercept"),
    ],
)
def test_a_site_with_another_expression_is_refused(table, tmp_path, formula, old, new, message):
    with pytest.raises(Refused, match=message):
        edited(table, tmp_path, formula, old, new)


def test_a_site_may_have_another_name_in_an_expression(table, tmp_path):
    results = edited(table.assign(e=table["b"]), tmp_path, "y ~ a + offset(log(2 * b))", "2 * b", "2.0*e")
    pooled = solve([table], formula="y ~ a + offset(log(2 * b))", l1=0, l2=0, engine="sim")
    assert results[0]["coefficients"] == pytest.approx(pooled.coefficients)
    assert "differ in --offset" in results[0]["warnings"][0]
