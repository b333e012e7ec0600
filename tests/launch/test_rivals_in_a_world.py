"""Studies under faults and stragglers, and async-admm."""

import math

import numpy as np
import pytest

from launch import compare
from launch.rivals.edge_admm import EdgeADMM
from launch.studies.cells import make_cells
from launch.studies.compare import Study, View
from launch.trials import edge_trials, token_trials
from launch.trials.curves import curve_of
from launch.trials.edge_trials import run_by_edges
from launch.trials.faults import Striker
from launch.trials.gossip_trials import run_gossip
from launch.trials.outages import Outages
from launch.trials.token_trials import walk_token
from launch.trials.trial import AXES, SPENT_WAITING, WAITS_FOR_EVER

SECONDS = AXES.index("seconds")


def trial_of(method, number=0, **options):
    given = {"topology": "ring5", "features": 4, "max_hops": 3000, "tol": 1e-6, "latency": 0.01} | options
    (cell,) = make_cells(None, given, {}, [curve_of(method)], "error", None)
    return cell.trial(curve_of(method), number)


def test_async_admm_follows_its_papers_equations(monkeypatch):
    """Iutzeler, Bianchi, Ciblat and Hachem's Algorithm 3, where both ends solve only as their link is activated."""
    met, exchange, rho = [], EdgeADMM.exchange, 0.7
    monkeypatch.setattr(EdgeADMM, "exchange", lambda m, v, w: met.append((v, w, m.x[[v, w]])) or exchange(m, v, w))
    trial = trial_of("async-admm", beta=rho, l1=0, topology="grid2x3", compute=0.01, stragglers="0.3:5", jitter=1)
    assert run_by_edges(trial).reached is not None
    links = [frozenset((a, b)) for a, around in enumerate(trial.neighbours) for b in around]
    z, dual = {link: np.zeros(4) for link in links}, {(link, q): np.zeros(4) for link in links for q in link}

    def prox(q):
        A, y, own = trial.shards[q].A, trial.shards[q].y, {link for link in links if q in link}
        at = sum(z[link] - dual[link, q] / rho for link in own) / len(own)
        return np.linalg.solve(A.T @ A + (0.1 + rho * len(own)) * np.eye(4), A.T @ y + rho * len(own) * at)

    for v, w, found in met:
        link, x = frozenset((v, w)), [prox(v), prox(w)]
        assert found == pytest.approx(np.array(x), abs=1e-9)
        z[link] = (x[0] + x[1]) / 2
        dual[link, v] = dual[link, v] + rho * (x[0] - x[1]) / 2
        dual[link, w] = dual[link, w] + rho * (x[1] - x[0]) / 2
    assert {frozenset(pair[:2]) for pair in met} == set(links)


def test_a_barrier_waits_for_the_straggler_and_for_the_dead(tmp_path):
    def seconds(**options):
        return run_gossip(trial_of("admm", beta=1.0, max_hops=20, **options)).points[-1, SECONDS]

    assert seconds() == pytest.approx(19 * 0.0101)
    assert seconds(compute=0.1) == pytest.approx(19 * 0.0101 + 2)
    assert seconds(compute=0.1, stragglers="0.2:10") == pytest.approx(20, abs=0.2)
    (tmp_path / "plan").write_text("0.05 kill 2\n3.05 restart 2\n")
    assert seconds(faults=tmp_path / "plan") == pytest.approx(19 * 0.0101 + 3, abs=0.03)
    (tmp_path / "plan").write_text("0.05 cut 1 2\n0.2 heal 1 2\n")
    assert seconds(faults=tmp_path / "plan") == pytest.approx(19 * 0.0101 + 0.15, abs=0.03)
    assert seconds(flaky="0.1:0.1") > 5 * seconds()


def test_without_a_barrier_the_others_go_on_past_a_straggler():
    given = {"beta": 1.0, "max_hops": 20, "compute": 0.1, "stragglers": "0.2:10"}
    assert run_by_edges(trial_of("async-admm", **given)).points[-1, SECONDS] < 5


@pytest.mark.parametrize(
    "plan", ["0.02 kill 3\n{} restart 3", "0.02 cut 0 1\n0.02 cut 2 3\n{0} heal 0 1\n{0} heal 2 3"]
)
def test_without_a_barrier_a_long_wait_costs_no_budget_and_no_time_after_it(plan, tmp_path, monkeypatch):
    def cost(wait_s):
        (tmp_path / "plan").write_text(plan.format(wait_s))
        trace = run_by_edges(trial_of("async-admm", beta=1.0, latency=0.001, faults=tmp_path / "plan"))
        return trace.reached[0], trace.reached[SECONDS] - wait_s

    (iterations, after_s), (iterations_of_short, _) = cost(10_000), cost(1)
    assert iterations == pytest.approx(iterations_of_short, rel=0.1)
    monkeypatch.setattr(edge_trials, "QUIET_ITERATIONS", math.inf)
    restless_iterations, restless_s = cost(1)
    assert iterations < restless_iterations / 2 and after_s < 1.1 * restless_s


def test_every_method_of_a_trial_meets_the_same_crashes_and_stragglers(monkeypatch):
    struck, carry_out = [], Striker.carry_out
    monkeypatch.setattr(
        Striker, "carry_out", lambda s, order: struck.append((s._simulation.now, order)) or carry_out(s, order)
    )
    given, stories = {"chaos": 4, "downtime": 0.3, "compute": 0.01, "stragglers": "0.4:3", "beta": 1.0}, []
    for method, number in (("accelerated", 1), ("stochalm", 1), ("accelerated", 2)):
        struck.clear()
        assert walk_token(trial_of(method, number, **given)).reached is not None
        stories.append(struck[:8])
    assert stories[0] == stories[1] != stories[2] and len(stories[0]) == 8
    rival, greeted_s = trial_of("admm", 1, **given), 2 * 0.0101
    outages = Outages(rival)
    for when, order in stories[0]:
        before, after = (outages.at(order.agents[0], when - greeted_s + side).is_up for side in (-1e-6, 1e-6))
        assert (before, after) == (order.action == "kill", order.action == "restart")
    world = rival.conditions.world
    assert world.slow_agents(5, rival.spec.seed) != world.slow_agents(5, rival.spec.seed + 1)


@pytest.mark.parametrize(("plan", "give_up"), [("0.3 kill 2", 1.0), ("0.3 remove 2", None)])
def test_all_methods_go_on_without_an_agent_to_the_solution_of_the_rest(plan, give_up, tmp_path):
    (tmp_path / "plan").write_text(plan)
    given = {"topology": "ring5", "features": 4, "latency": 0.01, "faults": tmp_path / "plan", "give_up": give_up}
    for method, run in (
        ("accelerated", walk_token),
        ("admm", run_gossip),
        ("relaxed-admm", run_gossip),
        ("tree-fista", run_gossip),
        ("nids", run_gossip),
        ("pg-extra", run_gossip),
        ("async-admm", run_by_edges),
    ):
        trace = run(trial_of(method, beta=1.0, step=0.1, **given))
        assert trace.reached is not None and trace.reached[SECONDS] > 0.3 + (give_up or 0), method
        assert "went on without agents" in trace.warning


@pytest.mark.slow
def test_an_agent_that_never_returns_ends_the_trial_short(tmp_path):
    (tmp_path / "plan").write_text("0.1 kill 0\n")
    given = {"topology": "star4", "faults": tmp_path / "plan", "beta": 1.0}
    for method, run in (("accelerated", walk_token), ("admm", run_gossip), ("async-admm", run_by_edges)):
        trace = run(trial_of(method, **given))
        assert trace.reached is None and "back" in trace.fault


@pytest.mark.parametrize(
    ("plan", "hops", "faults"),
    [
        ("0.05 kill 3", 100, [WAITS_FOR_EVER] * 3),
        ("0.01 kill 3\n9 restart 3", 20, [SPENT_WAITING, "", SPENT_WAITING]),
        ("9 kill 3", 20, [""] * 3),
        ("0.01 remove 3", 20, [""] * 3),
    ],
)
def test_every_method_that_its_world_leaves_short_is_told_why_and_none_has_failed(plan, hops, faults, tmp_path):
    (tmp_path / "plan").write_text(plan)
    given = {"topology": "ring5", "features": 4, "latency": 0.01, "beta": 1.0, "faults": tmp_path / "plan"}
    study = Study(None, given, ["accelerated", "admm", "async-admm"], {}, 1, hops, View())
    list(study.run(map))
    traces = [traces[0] for *_, traces in study.results()]
    assert [trace.fault for trace in traces] == faults
    assert not any(trace.has_failed or trace.reached is not None for trace in traces)


@pytest.mark.slow
def test_a_rival_is_tuned_for_the_network_that_a_lasting_fault_leaves(tmp_path):
    (tmp_path / "plan").write_text("0.02 cut 0 1\n")
    given = {"topology": "ring6", "features": 5, "latency": 0.01, "tol": 1e-6}
    study = Study(None, given, ["admm"], {"faults": ["none", tmp_path / "plan"]}, 1, 1000, View())
    list(study.run(map))
    calm, cut = study.cells
    as_if_calm = trial_of("admm", beta=calm.tuning["admm"]["choice"], faults=tmp_path / "plan", **given)
    assert cut.traces["admm"][0].reached[0] < 0.9 * run_gossip(as_if_calm).reached[0]


def test_a_trial_that_chaos_has_stalled_does_not_say_that_an_agent_is_gone(monkeypatch):
    monkeypatch.setattr(token_trials, "IDLE_STEPS", 1000)
    assert "too few agents stay up" in walk_token(trial_of("accelerated", chaos=50, downtime=10)).fault


@pytest.mark.slow
@pytest.mark.usefixtures("studies_in_this_process")
def test_a_varied_fault_or_give_up_can_be_left_out(tmp_path):
    (tmp_path / "plan").write_text("0.05 kill 2\n50 restart 2\n")
    vary = {"faults": f"none,{tmp_path / 'plan'}", "give-up": "None,1"}
    given = {"topology": "ring4", "features": 2, "latency": 0.01, "beta": 1.0, "tol": 1e-4, "trials": 1}
    with pytest.warns(UserWarning, match="went on without agents"):
        _, summary = compare(methods=["admm"], vary=vary, **given)
    calm, calm_and_impatient, waiting, giving_up = summary["seconds"]
    assert calm == calm_and_impatient < giving_up < 50 < waiting


@pytest.mark.slow
def test_a_study_varies_the_world_and_draws_it(tmp_path):
    given = {"topology": "ring4", "features": 2, "compute": 0.01, "chaos": 1, "tol": 1e-4, "beta": 1.0, "trials": 2}
    methods, vary = ["accelerated@wave", "admm", "async-admm"], {"stragglers": ["0.25:1", (0.25, 8)]}
    _, summary = compare(methods=methods, vary=vary, axis="seconds", out=tmp_path, **given)
    even, uneven = (summary[summary["stragglers"] == value]["seconds"].to_numpy() for value in ("0.25:1", "0.25:8"))
    assert (summary["reached"] == 2).all() and (uneven > 1.5 * even).all()
    assert "slowness" in (tmp_path / "summary.svg").read_text()
    with pytest.raises(ValueError, match="cannot go with --flaky"):
        compare(methods=methods, flaky="1:1", **given)


@pytest.mark.parametrize("plan", ["0.02 cut 0 1", "0.02 cut 0 1\n3000 heal 0 1", "0.02 cut 0 1\n0.2 heal 0 1"])
def test_a_rival_goes_round_a_long_cut_as_a_token_does(plan, tmp_path):
    (tmp_path / "plan").write_text(plan)
    for method, run in (("admm", run_gossip), ("async-admm", run_by_edges)):
        trace = run(trial_of(method, beta=1.0, faults=tmp_path / "plan", latency=0.001, max_hops=3000, tol=1e-4))
        assert not trace.fault and trace.points[-1, SECONDS] < 30 and trace.points[-1, len(AXES)] <= 1e-4
