"""Private decisions under a shared demand or supply."""

import cvxpy as cp
import numpy as np
import pytest

from agent.decisions.quadratic import Quadratic
from launch import Cluster, load, solve
from launch.engines.virtual_network import Simulation
from tests import decisions, oracle
from tests.decisions import drawn, fault_of
from tests.sites import Deployment
from tests.support import here, result_of

SIM = {"engine": "sim"}
QUADRATIC = {"decision": "quadratic"} | SIM
# The 30-bus test case of Alsac and Stott, with the costs of Ferrero, Shahidehpour and Ramesh.
CASE30 = [(0.02, 2, 80), (0.0175, 1.75, 80), (0.0625, 1, 50), (0.00834, 3.25, 55), (0.025, 3, 30), (0.025, 3, 40)]
UNITS = [{"a": a, "b": b, "lower": 0, "upper": upper} for a, b, upper in CASE30]
TABLE = "name,a,b,lower,upper\n" + "".join(f"unit {k},{a},{b},0,{upper}\n" for k, (a, b, upper) in enumerate(CASE30))


def test_a_table_of_generators_gives_the_published_cost_and_price(tmp_path):
    (tmp_path / "units.csv").write_text(TABLE)
    words = ["--decision", "quadratic", "--demand", 189.2, "--data", tmp_path / "units.csv", "--engine", "sim"]
    done = here(*words, "--out", tmp_path / "run")
    assert done.returncode == 0 and "unit 5" in done.stdout and "penalty" not in done.stdout
    result = load(tmp_path / "run")
    assert result.cost == pytest.approx(565.2060, abs=6e-4) and result.prices == pytest.approx([3.78920], abs=2e-5)
    assert not fault_of(result, UNITS, demand=189.2)
    assert solve(config=tmp_path / "run/run.toml", x0=result).hops < result.hops
    assert "predict" in here("predict", "--run", tmp_path / "run", "--data", tmp_path / "units.csv").stderr


@pytest.mark.parametrize("seed", [*range(11), 17, 113])
def test_random_problems_agree_with_cvxpy(seed):
    shards, amounts = drawn(seed)
    assert not fault_of(solve(shards, **amounts, **QUADRATIC), shards, **amounts)


@pytest.mark.slow
def test_the_rounds_do_not_depend_on_the_units():
    problems = [decisions.generators(0, power=power, money=money) for power, money in ((1e-3, 1e6), (1e6, 1e-2))]
    hops = [solve(shards, **amounts, **QUADRATIC).hops for shards, amounts in problems]
    assert hops[0] == hops[1] <= 60 * len(problems[0][0])


@pytest.mark.parametrize("seed", range(10))
def test_a_best_answer_with_a_total_is_cvxpys(seed):
    rng = np.random.default_rng(seed)
    a, b, upper = rng.integers(0, 2, 6) * 0.5, rng.integers(-2, 3, 6) * 1.0, rng.integers(0, 4, 6) * 1.0
    total = upper.sum() * rng.choice([0, 0.3, 0.7, 1])
    decision = Quadratic(6, a=a, b=b, lower=0, upper=upper, total=total)
    u = decision.best(np.zeros(6), np.zeros(6))
    v = cp.Variable(6)
    least = cp.Problem(cp.Minimize(a @ cp.square(v) + b @ v), [v >= 0, v <= upper, cp.sum(v) == total]).solve(
        cp.CLARABEL
    )
    assert u.sum() == pytest.approx(total) and (u >= 0).all() and (u <= upper).all()
    assert decision.cost(u) == pytest.approx(least, abs=1e-6)


def test_classes_of_your_own_agree_with_cvxpy():
    flows = [{"worth": 1, "route": [1, 1]}, {"worth": 2, "route": [1, 0]}, {"worth": 1, "route": [0, 1]}]
    result = solve(flows, decision=decisions.Flow, supply=[3, 2], **SIM)
    x = cp.Variable(3)
    limits = [x[0] + x[1] <= 3, x[0] + x[2] <= 2]
    least = cp.Problem(cp.Minimize(-np.array([1, 2, 1]) @ cp.log(x)), limits).solve(**oracle.TIGHT)
    assert result.cost == pytest.approx(least, rel=2e-6) and np.allclose(result.decisions, x.value, 1e-3)
    assert np.allclose(result.prices, [limit.dual_value for limit in limits], 1e-3)

    stores = [{"start": k, "wear": 0.3 * k} for k in (1, 2, 4)]
    result = solve(stores, decision=decisions.Store, demand=[4, -2, 3], **SIM)
    built = [decisions.Store(**store).build() for store in stores]
    limits = [sum(use for *_, use in built) == [4, -2, 3], *(limit for parts in built for limit in parts[2])]
    assert result.cost == pytest.approx(cp.Problem(cp.Minimize(sum(p[1] for p in built)), limits).solve(), rel=3e-6)

    result = solve([{"comfort": 1}, {"comfort": 3}], decision=decisions.Heater, supply=12, **SIM)
    assert np.allclose([*result.decisions, *result.prices], [2, 4, 3], 1e-3)  # 2·comfort·(5 − u) = 2·price


def test_a_supply_that_is_left_over_has_no_price_and_a_cost_of_zero_an_absolute_bound():
    result = solve([{"comfort": 1}, {"comfort": 3}], decision=decisions.Heater, supply=100, **SIM)
    assert (result.status, result.cost, list(result.prices), result.decisions) == ("converged", 0, [0], [5, 5])


def test_a_demand_that_cannot_be_met_names_its_resource():
    result = solve(UNITS, demand=[100, 336, 200], **QUADRATIC)
    assert (result.status, result.cause, result.decisions) == ("stopped", "infeasible", None)
    assert "resource 2 is short" in result.reason
    assert "give at most 335 and the demand is 400" in solve(UNITS, demand=400, **QUADRATIC).reason
    assert solve(UNITS, demand=335, **QUADRATIC).status == "converged"


@pytest.mark.parametrize(
    ("shard", "options", "message"),
    [
        ({}, {"decision": decisions.Endless}, "Endless. is unbounded"),
        ({}, {"decision": decisions.Concave}, "Concave. is not convex"),
        ({"comfort": 1}, {"decision": decisions.Careless}, "Careless. is not convex, or best does not"),
        ({"comfort": 1}, {"decision": decisions.OnOrOff}, "OnOrOff. is not convex"),
        ({"comfort": 1}, {"decision": decisions.Heater, "supply": [1, 2]}, "uses 1 resources, and the run has 2"),
        (UNITS[0] | {"a": -1}, {}, "shard 0: the cost is not convex"),
        (UNITS[0] | {"a": 0, "upper": np.inf}, {}, "shard 0: the decision is unbounded"),
        (UNITS[0] | {"total": 81}, {}, "no decision is allowed"),
        (UNITS[0] | {"c": 1}, {}, 'not "c"'),
        (UNITS[0], {"l2": 0.1}, "--l2 cannot go with --decision"),
        (UNITS[0], {"lower": 0}, "--lower cannot go with --decision"),
        (UNITS[0], {"intercept": True}, "--intercept is for a loss"),
        (UNITS[0], {"demand": 3}, "either --demand or --supply"),
        (UNITS[0], {"private": True}, "--decision"),
        (UNITS[0], {"walk": "wave"}, "--decision cannot go with --walk wave"),
        (UNITS[0], {"method": "stochalm"}, "use --method accelerated"),
    ],
)
def test_what_cannot_be_certified_is_refused_by_name(shard, options, message):
    with pytest.raises(ValueError, match=message):
        solve([shard] * 3, **QUADRATIC | {"supply": 1} | options)


@pytest.mark.parametrize(
    "engine",
    ["sim", pytest.param("processes", marks=pytest.mark.slow), pytest.param("dask", marks=pytest.mark.slow)],
)
def test_the_rest_take_up_the_load_of_a_generator_that_trips(engine):
    with Cluster(UNITS[:5], decision="quadratic", demand=189.2, follow=True, engine=engine) as cluster:
        assert not fault_of(cluster.wait(60), UNITS[:5], demand=189.2)
        cluster.kill(2)
        cluster.leave(0)
        cluster.restart(2, wipe=True)
        assert not fault_of(cluster.wait(60), UNITS[1:5], demand=189.2)
        cluster.update(1, UNITS[1] | {"upper": 10})
        assert cluster.wait(60).cause == "infeasible"
        cluster.join("spare", [1, 4], UNITS[0])
        assert not fault_of(cluster.wait(60), [UNITS[1] | {"upper": 10}, *UNITS[2:5], UNITS[0]], demand=189.2)


def test_a_site_has_only_its_own_decision(tmp_path):
    files = [tmp_path / f"{k}.csv" for k in range(3)]
    for file, row in zip(files, TABLE.splitlines()[1:], strict=False):
        file.write_text(f"name,a,b,lower,upper\n{row}\n")
    deployment = Deployment(tmp_path / "sites", files, "--decision", "quadratic", "--demand", 150)
    results = deployment.results
    whole = solve(UNITS[:3], demand=150, **QUADRATIC)
    for k, result in enumerate(results):
        assert [u is not None for u in result["decisions"]] == [i == k for i in range(3)]
        assert result["decisions"][k] == pytest.approx(whole.decisions[k], 1e-4)
    assert "decision" in here("status", "--run", deployment.homes[0]).stdout


def test_a_decision_that_is_lost_is_never_made_up(tmp_path, monkeypatch):
    def forgetful(self, *arguments):
        finished = run(self, *arguments)
        if self.ended:
            self.agents[2].protocol.rounds.participant.blank = True
        return finished

    run = Simulation.run
    monkeypatch.setattr(Simulation, "run", lambda self, until, steps: forgetful(self, until, steps))
    solve(UNITS, demand=189.2, out=tmp_path, **QUADRATIC)
    assert result_of(tmp_path)["status"] == "stopped" and "agent 2 has lost" in result_of(tmp_path)["reason"]
