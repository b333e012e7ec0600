"""The agents' disagreement, a user's metric, and the count of local work."""

import numpy as np
import pytest

from agent.errors import InputError
from launch import load, solve
from launch.studies.compare import View
from launch.studies.compare_output import summary_rows, trial_rows
from launch.studies.figures import words
from launch.studies.figures.courses import draw_courses
from launch.views.study_table import summary_lines
from tests import oracle
from tests.studies import frame, study
from tests.support import random_shards

HERMIT = "tests.gossips:Hermit"
SHARDS = random_shards(0, 3)
SMALL = {"topology": "ring4", "features": 4, "l2": 0.5, "beta": 1.0, "step": 0.1}


def last_rows(made):
    return frame(trial_rows(made)).groupby("method").last()


def by_hand(each, solution):
    size = np.linalg.norm(solution)
    spread = np.sqrt(np.mean([np.sum((x - np.mean(each, axis=0)) ** 2) for x in each]))
    return pytest.approx([max(np.linalg.norm(x - solution) for x in each) / size, spread / size], rel=1e-4)


def test_a_rivals_agents_are_measured_each_at_its_own_fit():
    last = last_rows(study(HERMIT, SHARDS, hops=3, view=View(metric="worst"))).loc[HERMIT]
    each = [oracle.minimise([shard], 1 / 6) for shard in SHARDS]
    assert [last["worst_error"], last["consensus_error"]] == by_hand(each, oracle.minimise(SHARDS, 1 / 18))


def test_a_tokens_agents_are_measured_at_their_last_visits(tmp_path):
    last = last_rows(study("stochalm@sweep", SHARDS, hops=5, view=View(metric="consensus"))).iloc[0]
    solve(SHARDS, method="stochalm", walk="sweep", max_hops=5, engine="sim", out=tmp_path)
    each = [state.x for state in load(tmp_path).states]
    assert [last["worst_error"], last["consensus_error"]] == by_hand(each, oracle.minimise(SHARDS, 1 / 18))


def test_a_perfect_mean_of_agents_that_never_talk_is_warned_of_and_a_converged_admm_is_not():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(9, 3))
    shards = [(A, A.sum(axis=1) + 0.01 * rng.normal(size=9)) for _ in range(4)]
    made = study(f"{HERMIT},admm,accelerated,newton", shards, hops=300, l1=0, tol=1e-6, beta=0.5)
    assert list(frame(summary_rows(made))["reached"]) == [1, 1, 1, 1]
    (warning,) = made.warnings
    assert warning.startswith(HERMIT) and "far from their mean" in warning
    assert f"warning: {warning}" in summary_lines(made)
    assert ["disagree" in words.legend_entry(made, curve) for curve in made.curves] == [True, False, False, False]


def test_agents_that_have_gone_no_longer_count_and_a_joiner_does(tmp_path):
    (tmp_path / "faults").write_text(
        "0.001 join new --links 0,2\n0.002 leave 1\n0.003 kill 3\n0.004 restart 3 --wipe\n"
    )
    view = View(metric="worst")
    made = study("accelerated,admm", hops=400, view=view, faults=str(tmp_path / "faults"), tol=1e-7, **SMALL)
    assert (last_rows(made)["worst_error"] < 1e-5).all() and not made.warnings
    for _, rows in frame(trial_rows(made)).groupby("method"):
        assert rows["solves"].is_monotonic_increasing


def test_under_a_drift_the_worst_agent_is_no_nearer_than_the_mean():
    made = study(f"nids,{HERMIT}", hops=60, view=View(metric="worst"), drift=5.0, period=0.001, **SMALL)
    rows = frame(trial_rows(made))
    assert (rows["worst_error"] >= rows["relative_error"]).all()
    nids = rows[rows["method"] == "nids"]
    assert list(nids["gradients"]) == list(12 * nids["hop"])
    assert any(warning.startswith(HERMIT) for warning in made.warnings)


def test_a_users_metric_sees_the_model_in_the_datas_units():
    def intercept(x):
        return x[-1]

    shards = [(5 * A + 3, y + 10) for A, y in SHARDS]
    options = {"standardize": True, "intercept": True}
    made = study("newton", shards, view=View(metric=intercept), **options)
    assert frame(summary_rows(made))["intercept"][0] == pytest.approx(solve(shards, engine="sim", **options).intercept)


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        ("nowhere:f", "cannot load the metric"),
        ("math:pi", "must be a function"),
        ("numpy:abs", "must return one number"),
        (lambda x: x[99], 'the metric "metric" failed: IndexError'),
        (3, "--metric cannot be"),
    ],
)
def test_a_bad_metric_is_refused_before_any_trial(metric, message):
    with pytest.raises(InputError, match=message):
        study("admm", SHARDS, view=View(metric=metric))


def test_work_is_counted_by_rows_and_solves_apart():
    each_hop = {
        "sgd": (3, 0),
        "walkman-grad": (3, 0),
        "walkman": (0, 1),
        "stochalm": (0, 1),
        "newton": (3, 1),
        "lbfgs": (3, 0),
        "admm": (0, 4),
        "async-admm": (0, 4),
        "nids": (12, 0),
        "tests.gossips:Sampling": (8, 0),
        "tests.plugins:Minibatch": (2, 0),
    }
    last = last_rows(study(",".join(each_hop), hops=8, **SMALL))
    for method, (gradients, solves) in each_hop.items():
        row = last.loc[method]
        assert [row["gradients"], row["solves"]] == [gradients * row["hop"], solves * row["hop"]], method


@pytest.mark.slow
def test_a_method_that_only_solves_is_not_drawn_as_free():
    made = study("admm,nids", hops=8, view=View(axis="gradients", metric="worst"), **SMALL)
    assert "not drawn: 32 local solves" in words.legend_entry(made, made.curves[0])
    assert any("admm also makes 32 local solves" in warning for warning in made.warnings)
    (line,) = draw_courses(made, False).axes[0].lines
    assert line.get_xdata()[-1] == pytest.approx(96)
