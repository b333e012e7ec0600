"""Joins, leaves and updates in a study's schedule."""

import numpy as np
import pytest

from agent.errors import InputError
from agent.problem.agents import NOBODY
from launch.data.generated import generate
from launch.rivals.gossip import Gossip
from launch.rivals.methods import RIVALS
from launch.studies.compare import Study, View
from launch.trials.outages import Outages
from launch.trials.rival_trials import make_rival
from launch.trials.trial import AXES, ERROR, Course
from tests import oracle
from tests.studies import study

SECONDS = AXES.index("seconds")
SMALL = {"topology": "ring4", "features": 4, "l2": 0.5, "tol": 1e-6, "beta": 1.0, "step": 0.1}
METHODS = (
    "stochalm@sweep,accelerated,accelerated@wave,newton,walkman-tuned@sweep,admm,async-admm,nids,pg-extra,"
    "relaxed-admm(alpha=0.9),tree-fista(momentum=1)"
)


@pytest.fixture
def new_rows(tmp_path):
    rng = np.random.default_rng(0)
    A, y = rng.normal(size=(5, 4)), rng.normal(size=5)
    np.savez(tmp_path / "new.npz", A=A, y=y)
    return A, y


def schedule(tmp_path, text):
    (tmp_path / "faults.txt").write_text(text)
    return str(tmp_path / "faults.txt")


def solution_after_changes(cell, curve):
    course = Course(cell.trial(curve, 0))
    for _ in cell.faults.stages:
        course.revise((0.0,) * len(AXES))
    course.add(np.zeros(cell.plan.spec.features), NOBODY)
    return course._metrics.solution


@pytest.mark.slow
def test_every_method_reaches_the_last_revisions_optimum_and_pays_from_the_last_change(tmp_path, new_rows):
    lines = "0.002 join new --links 0,2\n0.003 kill 3\n0.004 update 3 --data new.npz\n0.005 restart 3\n50 leave 1\n"
    made = study(METHODS, hops=400, faults=schedule(tmp_path, lines), **SMALL)
    (cell,) = made.cells
    drawn = generate(5, cell.plan.settings.generated, 0, cell.plan.spec.problem.load_loss())
    rows = [*((drawn[i].A, drawn[i].y) for i in (0, 2, 4)), new_rows]
    assert oracle.error(solution_after_changes(cell, made.curves[0]), oracle.minimise(rows, 1 / 4, l2=0.5)) < 1e-7
    for _, curve, traces in made.results():
        points = traces[0].points
        reached = traces[0].reached
        assert reached is not None and not traces[0].fault, curve.name
        assert points[points[:, SECONDS] < 50][-1, ERROR] < 1e-6, curve.name
        assert reached[SECONDS] == pytest.approx(points[-1, SECONDS] - 50) and 0 < reached[0] < points[-1, 0]
        assert len(traces[0].errors) == reached[0]


@pytest.mark.slow
def test_own_rows_are_weighed_and_scaled_anew(tmp_path, new_rows):
    rng = np.random.default_rng(1)
    shards = [(rng.normal(3, 2, size=(6, 4)), rng.normal(size=6)) for _ in range(3)]
    faults = schedule(tmp_path, "0.01 join new --links 1 --data new.npz\n")
    options = {"standardize": True, "tol": 1e-6, "beta": 1.0, "step": 0.2, "l2": 0.5}
    made = study("accelerated,admm,async-admm,nids", shards, hops=400, faults=faults, **options)
    A, y = (np.concatenate(parts) for parts in zip(*shards, new_rows, strict=True))
    truth = oracle.minimise([((A - A.mean(axis=0)) / A.std(axis=0), y - y.mean())], l2=0.5)
    assert oracle.error(solution_after_changes(made.cells[0], made.curves[0])[:4], truth) < 1e-7
    assert all(traces[0].reached is not None for *_, traces in made.results())


def test_a_rivals_joiner_starts_from_a_neighbour_and_the_others_keep_their_x(tmp_path):
    faults = schedule(tmp_path, "1 join new --links 2,3\n")
    made = Study(None, SMALL | {"faults": faults}, ["admm"], {}, 1, 10, View())
    trial = made.cells[0].trial(made.curves[0], 0)
    outages = Outages(trial)
    first = outages._lineups[0]
    old = make_rival(trial, Gossip)
    old.iterate()
    old.iterate()
    new = make_rival(trial, Gossip, outages.next_lineup(first, 2.0), (old, first))
    assert (new.x == old.x[[0, 1, 2, 3, 2]]).all() and np.abs(new.dual.sum(axis=0)).max() < 1e-12


def test_rivals_start_from_x0_as_our_methods_do():
    cold = study(",".join(RIVALS), hops=1, **SMALL)
    warm = study(",".join(RIVALS), hops=1, x0=cold.cells[0].metrics.solution, **SMALL)
    for (*_, far), (*_, near) in zip(cold.results(), warm.results(), strict=True):
        assert near[0].errors[0] < far[0].errors[0] / 2


@pytest.mark.parametrize(
    ("lines", "options", "said"),
    [
        ("1 leave 0\n2 leave 2\n", {}, "at 2 s: without agent 2, the network would be split"),
        ("1 leave 0\n2 remove 2\n", {}, "must leave the rest connected"),
        ("1 leave 0\n", {"give_up": 1}, "leave cannot go with --give-up"),
        ("1 leave 0\n", {"drift": 1}, "leave cannot go with --drift"),
    ],
)
def test_a_bad_change_is_refused_before_any_trial(tmp_path, lines, options, said):
    with pytest.raises(InputError, match=said):
        study("admm", faults=schedule(tmp_path, lines), **SMALL | options)
