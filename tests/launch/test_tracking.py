"""--drift and --stream: the methods follow the optimum, and every error is from the present one."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from agent.streams.feed import Feed
from agent.streams.paper import Drift
from coordinator.trace import read_rows
from launch.engines.virtual_network import Simulation
from launch.folder.run_folder import RunFolder
from launch.plan.keywords import plan_of
from launch.studies.compare_output import summary_rows
from launch.trials.curves import run_of
from launch.trials.tracking import SteadyError
from launch.world.network import neighbours_of
from tests import oracle, streams
from tests.studies import frame, study
from tests.support import here

SMALL = {"topology": "ring4", "features": 6}


def last_optimum(stream, loss="squared"):
    kind = getattr(streams, stream)()
    first = sum(len(kind.rows(i, 0.0)[1]) for i in range(4))
    rows = [kind.rows(i, 1.0) for i in range(4)]
    if stream == "Classes":
        rows = [(A.toarray(), 2.0 * y - 1) for A, y in rows]
    return oracle.minimise(rows, 1 / first, loss)


def test_the_hidden_vector_turns_at_the_speed_from_the_papers_problem():
    plan = plan_of(None, SMALL | {"drift": 2.0, "noise": 0, "period": 0.1})
    still = plan_of(None, SMALL | {"noise": 0})
    assert all((a.y == b.y).all() for a, b in zip(plan.shards, still.shards, strict=True))
    feed = Feed(plan.spec.problem)
    hidden = []
    for period in (0, 3):
        rows = [feed.rows(i, first, period) for i, first in enumerate(feed.first_rows(4))]
        hidden.append(np.linalg.lstsq(np.vstack([r.A for r in rows]), np.hstack([r.y for r in rows]))[0])
    assert hidden[1] == pytest.approx(Drift(plan.spec.problem).hidden_vector(0.3))
    assert np.linalg.norm(hidden[1]) == pytest.approx(np.linalg.norm(hidden[0]))
    assert hidden[0] @ hidden[1] / (hidden[0] @ hidden[0]) == pytest.approx(np.cos(0.6))


CASES = [
    ("stochalm", "sweep", "Jumping", "squared"),
    ("accelerated", "sweep", "Jumping", "squared"),
    ("accelerated", "wave", "Jumping", "squared"),
    ("accelerated", "sweep", "Classes", "logistic"),
    ("newton", "wave", "Classes", "logistic"),
    ("newton", "sweep", "Counts", "poisson"),
    ("walkman", "sweep", "Jumping", "squared"),
]


@pytest.mark.parametrize(("method", "walk", "stream", "loss"), CASES)
def test_through_kills_the_token_ends_at_the_optimum_of_the_last_rows_and_certifies_nothing(method, walk, stream, loss):
    options = {"topology": "ring4", "method": method, "walk": walk, "loss": loss, "period": 0.005}
    options |= {"beta": 0.5} if method == "walkman" else {}
    hops = 300 if method == "newton" else 700
    plan = plan_of(None, options | {"stream": f"tests.streams:{stream}", "max_hops": hops, "engine": "sim"})
    simulation = Simulation(plan.spec, neighbours_of(plan.graph), plan.shards.__getitem__)
    rng = np.random.default_rng(len(method))
    for me in range(4):
        simulation.start(me)
    for wipes, until in enumerate((0.007, 0.013)):
        simulation.run(until)
        simulation.kill(victim := int(rng.integers(4)))
        if wipes:
            del simulation.disk[victim]
        simulation.start(victim)
    simulation.run()
    (outcome,) = simulation.outcomes.values()
    assert (outcome.status, outcome.cause, outcome.certified) == ("stopped", "hops", np.inf)
    assert oracle.error(outcome.x, last_optimum(stream, loss)) < 1e-4


def test_a_restart_finds_the_share_of_the_rows_that_it_came_from():
    plan = plan_of(None, {"topology": "ring4", "stream": "tests.streams:Jumping", "period": 0.005, "engine": "sim"})
    simulation = Simulation(plan.spec, neighbours_of(plan.graph), plan.shards.__getitem__)
    for me in range(4):
        simulation.start(me)
    simulation.run(0.012)
    before = simulation.agents[2].protocol.rounds.method.share
    simulation.kill(2)
    simulation.start(2)
    assert before.any() and simulation.agents[2].protocol.rounds.method.share == pytest.approx(before)


@pytest.mark.slow
def test_a_run_reports_its_error_from_the_present_optimum_and_resumes_on_the_same_clock(tmp_path):
    words = ["--engine", "sim", "--topology", "ring4", "--features", 6, "--drift", 3, "--period", 0.002]
    done = here(*words, "--method", "accelerated", "--max-hops", 300, "--out", tmp_path)
    assert "tracking error" in done.stdout and "converged" not in done.stdout
    here("resume", "--run", tmp_path)
    result = json.loads((tmp_path / "result.json").read_text())
    assert (result["status"], result["hops"], result["certified_error"]) == ("stopped", 600, None)
    drift = Drift(RunFolder(tmp_path).spec.problem)
    turn = drift.hidden_vector(result["seconds"] // 0.002 * 0.002) - drift.hidden_vector(0)
    present = oracle.minimise([(A, y + A @ turn) for A, y in oracle.shards_in(tmp_path)], 1 / 4)
    assert result["relative_error"] == pytest.approx(oracle.error(result["x"], present), abs=1e-6)
    assert result["relative_error"] < 0.02 < 0.2 < oracle.error(result["x"], oracle.paper_solution(tmp_path))
    rows = read_rows(tmp_path / "trace.csv")[0]
    assert rows[-1].relative_error == pytest.approx(result["relative_error"], rel=1e-5)
    assert all(row.certified is None for row in rows) and 0 < result["tracking_error"] < 0.05
    with open(tmp_path / "trace.csv") as file:
        assert not any(row["certified_error"] for row in csv.DictReader(file))


def test_an_iterate_is_judged_for_as_long_as_it_stands():
    steady = SteadyError(8.0, np.zeros(1), lambda x, seconds, _: seconds - x[0])
    for seconds in (2.0, 4.0, 6.0):
        steady.add(np.array([seconds]), seconds, None)
    assert steady.mean() == pytest.approx(1.0, abs=0.01)


@pytest.mark.slow
def test_every_method_of_a_study_lags_in_step_with_the_drift_over_the_same_time():
    methods = "stochalm@sweep,accelerated,newton@wave,admm,async-admm,nids,pg-extra,tree-fista(momentum=0.5)"
    made = study(methods, hops=200, vary={"drift": [2, 8]}, period=0.001, l2=1.0, beta=1.0, step=0.15, **SMALL)
    errors = frame(summary_rows(made)).pivot(index="method", columns="drift", values="tracking_error")
    assert (errors[8] / errors[2]).between(3, 5).all() and (errors[2] < 0.01).all()
    assert all(0.02 <= traces[0].points[-1, 3] < 0.021 for *_, traces in made.results())


def test_a_rival_is_tuned_for_its_tracking_error():
    made = study("admm", hops=60, drift=5, period=0.0005, **SMALL)
    trial = made.cells[0].trial(made.curves[0], 0)
    betas = [trial.spec.beta * factor for factor in (1, 0.5, 2)]
    traces = [run_of(made.curves[0])(replace(trial, spec=replace(trial.spec, beta=beta))) for beta in betas]
    assert traces[0].tracking_error < min(trace.tracking_error for trace in traces[1:])


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--drift 1 --data x.csv", "--drift cannot go with --data"),
        ("--drift 1 --private", "--drift cannot go with --private"),
        ("--drift 1 --follow", "--drift cannot go with --follow"),
        ("--drift 1 --loss cox", "--drift cannot go with cox"),
        ("--drift 1 --features 1", "--features 2 or more"),
        ("--drift 1 --period 1e-9", "--period of 1e-06"),
        ("--drift 1 --stream tests.streams:Jumping", "--stream cannot go with --drift"),
        ("--stream tests.streams:Jumping --rows 5", "--stream cannot go with --rows"),
        ("--stream tests.streams:Jumping --intercept", "--stream cannot go with --intercept"),
        ("--stream tests.streams:Jumping --loss logistic", "y must be 1 for one class"),
        ("--stream tests.streams:Unseeded", "must follow from agent and t alone"),
        ("--stream json:JSONDecoder", "must subclass Stream from agent.streams"),
        ("--stream tests.streams:Widening --period 0.001", "A has 3 columns, and the run has 2"),
        ("--stream tests.streams:Failing --period 0.001", "failed in rows: ZeroDivisionError"),
    ],
)
def test_what_cannot_be_tracked_is_named(words, said, tmp_path):
    done = here(*words.split(), "--engine", "sim", "--topology", "ring3", "--out", tmp_path / "run")
    assert done.returncode and said in done.stdout + done.stderr
