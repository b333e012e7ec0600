"""Shared resources in the fault simulator and in studies."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

from agent.errors import InputError
from agent.methods.sharing.closing import Closing
from agent.methods.sharing.kept import Kept
from agent.penalties import Penalty
from launch.plan.keywords import plan_of
from launch.rivals.dual import DualTerm
from launch.storm.storm import Storm, draws_decisions, weather
from launch.studies.compare import Study, View
from launch.trials.allocations import AllocationMetrics
from tests.decisions import least_cost, vehicles

UNITS = [{"a": 0.02 * k, "b": 4.0 - k, "lower": 0.0, "upper": 50.0} for k in range(1, 5)]
DISPATCH = {"decision": "quadratic", "demand": 90}
METHODS = ["accelerated", "admm", "relaxed-admm(alpha=0.9)", "async-admm"]


def storms():
    return (weather(seed) for seed in range(3000) if draws_decisions(seed) and Storm(seed).spec.problem.decision)


@pytest.mark.slow
def test_schedules_of_decisions_pass():
    found = list(itertools.islice(storms(), 5))
    assert [problem for *_, problem in found if problem] == []
    assert sum(certificates for _, certificates, *_ in found) >= 3


def with_the_present_decision(kept, honest=Kept.state):
    """In place of the one that was added to each round."""
    careless = Kept(kept.present)
    careless._added = dict.fromkeys(kept._added, kept.present)
    return honest(careless)


def without_the_imbalance(closing, honest=Closing.assess):
    closing._use = closing._amounts.values.copy()
    return honest(closing)


@pytest.mark.parametrize(
    ("place", "mutant", "said"),
    [
        ("kept.Kept.state", with_the_present_decision, "the kept decisions"),
        ("kept.Kept.for_round", lambda kept, _: kept.present, "has not kept its decision"),
        ("closing.Closing.assess", without_the_imbalance, "in revision"),
        ("closing.CLEARLY_SHORT", -1.0, "took a feasible problem as infeasible"),
    ],
)
def test_the_storm_catches_a_false_result(place, mutant, said, monkeypatch):
    monkeypatch.setattr(f"agent.methods.sharing.{place}", mutant)
    assert said in next(problem for *_, problem in itertools.islice(storms(), 20) if problem)


def test_the_measure_is_the_greater_of_the_cost_error_by_cvxpy_and_the_imbalance():
    plan = plan_of(UNITS, DISPATCH)
    metrics = AllocationMetrics.of_problem(plan.shards, plan.spec, 1e-6)
    least = least_cost(UNITS, 90)[0]
    assert metrics.error(np.array([least, 90])) < 1e-10
    assert metrics.error(np.array([0.98 * least, 90.9])) == pytest.approx(0.02)
    assert metrics.error(np.array([1.02 * least, 81])) == pytest.approx(0.1)


@pytest.mark.parametrize(("kind", "guesses"), [("demand", 8), ("supply", 8), ("supply", 0)])
def test_a_rivals_local_solve_is_exact(kind, guesses, monkeypatch):
    monkeypatch.setattr("launch.rivals.dual.MOST_GUESSES", guesses)
    rng = np.random.default_rng(0)
    cars = vehicles(1)[0][:2]
    amounts = rng.uniform(1, 3, 24)
    plan = plan_of(cars, {"decision": "quadratic", kind: amounts})
    term = DualTerm(plan.shards[0], plan.spec.problem, 2)
    for pull in (0.5, 20.0):
        v = rng.normal(0.3, 0.5, 24)
        u = cp.Variable(24)
        over = u / amounts - 1 / 2 + v
        over = cp.pos(over) if kind == "supply" else over
        cost = cars[0]["a"] * cp.sum_squares(u) + cars[0]["b"] @ u + cp.sum_squares(over) / (2 * pull)
        limits = [u >= 0, u <= cars[0]["upper"], cp.sum(u) == cars[0]["total"]]
        cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
        assert term.solve(Penalty(0.0, pull), v) == pytest.approx(over.value / pull, abs=1e-5)
        assert term.choice.u == pytest.approx(u.value, abs=1e-4)


@pytest.mark.slow
def test_every_method_reaches_the_least_cost_through_faults_and_changes(tmp_path):
    np.savez(tmp_path / "new.npz", a=0.05, b=1.0, lower=5.0, upper=20.0)
    data = f"--data {tmp_path / 'new.npz'}"
    lines = f"0.002 join new --links 0,2 {data}\n0.003 kill 3\n0.004 update 3 {data}\n0.005 restart 3\n50 leave 1\n"
    (tmp_path / "faults.txt").write_text(lines)
    options = DISPATCH | {"faults": tmp_path / "faults.txt", "tol": 1e-6, "beta": 0.002, "message_loss": 0.05}
    study = Study(UNITS, options, METHODS, {}, 1, 600, View())
    list(study.run(map))
    for _, curve, traces in study.results():
        assert traces[0].reached is not None and traces[0].reached[0] > 3 and not traces[0].fault, curve.name


@pytest.mark.slow
def test_admm_is_tuned_alike_in_any_units():
    hops = []
    for money in (1.0, 2.0**20):
        units = [unit | {"a": money * unit["a"], "b": money * unit["b"]} for unit in UNITS]
        study = Study(units, DISPATCH | {"tol": 1e-4}, ["admm"], {}, 1, 100, View())
        list(study.run(map))
        hops.append(study.cells[0].traces["admm"][0].reached[0])
    assert hops[0] == hops[1] < 40


@pytest.mark.parametrize(
    ("methods", "options", "view", "said"),
    [
        (["nids"], {}, View(), "nids cannot take --decision; admm, relaxed-admm and async-admm can"),
        (["stochalm"], {}, View(), "stochalm cannot take --decision"),
        (["accelerated@wave"], {}, View(), "--decision cannot go with --walk wave"),
        (["admm"], {}, View(metric="objective"), "--metric objective cannot go with --decision"),
        (["admm"], {"demand": 500}, View(), "no least cost .* resource 1 is short"),
        (["admm"], {"tol": 1e-15}, View(), "give a --tol over 10 times that"),
    ],
)
def test_a_study_refuses_by_name(methods, options, view, said):
    with pytest.raises(InputError, match=said):
        Study(UNITS, DISPATCH | options, methods, {}, 1, 10, view)
