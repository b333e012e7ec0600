"""What a study measures beside the error, and how rows are dealt."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from launch import solve
from launch.data.split import deal
from launch.data.table import Table, unnamed
from launch.studies.compare import View
from launch.studies.compare_output import trial_rows
from tests import oracle
from tests.studies import frame, study
from tests.support import here, random_shards

pytestmark = pytest.mark.usefixtures("studies_in_this_process")


def patients(seed, rows):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.normal(50, 9, rows), "arm": rng.choice(["drug", "placebo"], rows)})
    chance = 1 / (1 + np.exp(-0.1 * (table["age"] - 50) - (table["arm"] == "drug")))
    return table.assign(ill=np.where(rng.random(rows) < chance, "yes", "no"))


def test_the_objective_gap_is_cvxpys():
    shards = random_shards(0, 3)
    rows = frame(trial_rows(study("sgd,admm", shards, hops=12, view=View(metric="objective"), step=0.1, beta=1.0)))
    A, y = (np.concatenate(parts) for parts in zip(*shards, strict=True))

    def value(x):
        return np.mean((A @ x - y) ** 2) / 2 + 0.01 * np.abs(x).sum() + 0.05 * x @ x

    least, x = (
        value(oracle.minimise(shards, 1 / 18)),
        solve(shards, method="sgd", step=0.1, max_hops=12, engine="sim").x,
    )
    assert rows[rows["method"] == "sgd"]["objective_gap"].iloc[-1] == pytest.approx(value(x) / least - 1, rel=1e-6)
    assert (rows["objective_gap"] > 0).all()


@pytest.mark.parametrize("form", ["file", "frame", "pair"])
def test_loss_and_accuracy_on_test_rows_are_scikit_learns(tmp_path, form):
    train, test = patients(0, 90), patients(1, 200)
    train.to_csv(tmp_path / "train.csv", index=False), test.iloc[:, ::-1].to_csv(tmp_path / "test.csv", index=False)
    given = {"file": tmp_path / "test.csv", "frame": test, "pair": (test[["age", "arm"]], test["ill"])}[form]
    options = {"data": tmp_path / "train.csv", "target": "ill", "loss": "logistic", "intercept": True, "l1": 0}
    found = study(
        "newton,admm", test=given, hops=300, topology="ring3", standardize=True, tol=1e-7, beta=0.2, **options
    )
    X, new = (np.column_stack([table["age"], table["arm"] == "placebo"]) for table in (train, test))
    X, new = ((rows - X.mean(axis=0)) / X.std(axis=0) for rows in (X, new))
    fit = LogisticRegression(C=1 / 9, tol=1e-12).fit(X, train["ill"])
    for _, last in frame(trial_rows(found)).groupby("method").last().iterrows():
        assert last["test_loss"] == pytest.approx(log_loss(test["ill"], fit.predict_proba(new)), rel=1e-5)
        assert last["test_accuracy"] == pytest.approx(fit.score(new, test["ill"]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.rename(columns={"age": "years"}), 'test.csv lacks the column "age"'),
        (lambda table: table.drop(columns="ill"), 'lacks the column "ill"'),
        (lambda table: table.assign(arm="surgery"), '"surgery" is a new level'),
        (lambda table: table.assign(ill="maybe"), 'has the label "maybe"'),
        (lambda table: table.assign(age="3%"), "is in %"),
    ],
)
def test_test_rows_that_differ_are_named(tmp_path, change, message):
    patients(0, 30).to_csv(tmp_path / "train.csv", index=False)
    change(patients(1, 9)).to_csv(tmp_path / "test.csv", index=False)
    options = ["--data", tmp_path / "train.csv", "--target=ill", "--loss=logistic", "--topology=ring3"]
    done = here("compare", *options, "--test", tmp_path / "test.csv", "--out", tmp_path / "out")
    assert done.returncode == 2 and "--test" in done.stderr and message in done.stderr


def test_a_plug_in_that_fails_is_named_and_the_other_trials_are_kept():
    methods = "tests.plugins:Greedy,tests.gossips:Raising,tests.gossips:Noisy,accelerated@tests.plugins:Hoarding"
    found = study(methods, random_shards(0), trials=2, hops=200)
    assert "batch of 1,000 rows, and an agent has only 6" in found.faults[0] and "Greedy" in found.faults[0]
    assert 'Raising" failed in iterate' in found.faults[1] and 'keeps "seen" on its class' in found.faults[2]
    first, second = found.cells[0].traces["tests.gossips:Noisy"].values()
    assert first.errors[-1] != second.errors[-1] and first.errors[-1] < 0.8


@pytest.mark.parametrize("classes", [True, False])
def test_dirichlet_shards_hold_every_row_once_and_vary_as_the_distribution_does(classes):
    rows, agents, alpha = 4000, 5, 0.5
    y = 1.0 * (np.arange(rows) < 200) if classes else np.arange(rows, dtype=float)
    table, shares = Table("", np.arange(rows, dtype=float)[:, None], y, unnamed(1)), []
    for seed in range(150):
        parts = deal(table, agents, f"dirichlet:{alpha}", seed)
        assert sorted(np.concatenate([part.A[:, 0] for part in parts])) == list(range(rows))
        first = 200 if classes else 400  # the rare class, or the lowest tenth
        shares += [(part.A[:, 0] < first).sum() / first for part in parts]
    assert np.var(shares) == pytest.approx((1 / agents) * (1 - 1 / agents) / (agents * alpha + 1), rel=0.15)
