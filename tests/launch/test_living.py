"""Each certified revision equals a fresh run on its members and rows."""

import json

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from agent.problem.agents import Agents
from agent.problem.revision import Revision
from launch import Cluster, load, solve
from launch.folder.run_folder import NEXT_DATA, RunFolder
from launch.storm.storm import Storm, weather
from tests import functions, oracle
from tests.support import LAUNCH, background, events_of, here, random_shards, result_of, wait_for

SIM = {"engine": "sim", "follow": True}
SHARDS = random_shards(0, agents=7, rows=8, features=3)


def pooled(shards):
    return np.vstack([A for A, _ in shards]), np.concatenate([y for _, y in shards])


def elastic_net(shards, intercept=False):
    model = ElasticNet(0.11, l1_ratio=1 / 11, fit_intercept=intercept, tol=1e-13, max_iter=100_000)
    return model.fit(*pooled(shards))


def changed(cluster, shards):
    """The rows after each of three changes, with the result."""
    cluster.join("new", [0, 2], shards[4])
    yield shards[:5], cluster.wait(60)
    cluster.update(1, shards[5])
    yield [shards[0], shards[5], *shards[2:5]], cluster.wait(60)
    cluster.leave(0)
    yield [shards[5], *shards[2:5]], cluster.wait(60)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "stochalm"},
        {"method": "accelerated", "walk": "wave"},
        {"method": "newton"},
        {"method": "lbfgs"},
        pytest.param({"engine": "processes"}, marks=pytest.mark.slow),
        pytest.param({"engine": "dask"}, marks=pytest.mark.slow),
    ],
)
def test_each_revision_equals_a_fit_of_its_rows(options):
    with Cluster(SHARDS[:4], **SIM | options) as cluster:
        assert cluster.wait(60).revision == 0
        pids = [agent["pid"] for agent in cluster.status()["agents"]]
        for number, (rows, result) in enumerate(changed(cluster, SHARDS), 1):
            assert (result.status, result.revision, result.agents) == ("converged", number, len(rows))
            assert oracle.error(result.coefficients, elastic_net(rows).coef_) <= result.certified_error + 1e-10
            assert result.rows == 8 * len(rows) and result.relative_error < 1e-6
        status = cluster.status()
        assert [agent["pid"] for agent in status["agents"][1:4]] == pids[1:] and status["agents"][0]["state"] == "left"
        assert [row["change"] for row in status["revisions"]] == [
            "start",
            "join new --links 0,2",
            "update 1",
            "leave 0",
        ]
        assert cluster.stop().status == "converged"


@pytest.mark.parametrize("method", ["accelerated", "newton", "stochalm"])
def test_the_scaling_is_that_of_each_revisions_rows(method):
    shards = [(A * (1 + k) * [1, 50, 0.01] + [k, 1.7e9, 0], y + 3 * k) for k, (A, y) in enumerate(SHARDS)]
    with Cluster(shards[:4], standardize=True, intercept=True, method=method, **SIM) as cluster:
        for rows, result in changed(cluster, shards):
            A, y = pooled(rows)
            A = A - [0, 1.7e9, 0]
            model = make_pipeline(StandardScaler(), ElasticNet(0.11, l1_ratio=1 / 11, tol=1e-13)).fit(A, y)
            assert np.allclose(result.coefficients * model[0].scale_, model[1].coef_, 0, 1e-5)
            assert np.allclose(result.predict(pooled(rows)[0]), model.predict(A), 0, 1e-4)


def test_sparse_rows_take_dense_ones_and_constraints_stay_with_their_agent():
    shards = [(sparse.csr_array(A), y) for A, y in SHARDS[:4]] + SHARDS[4:]
    limit = {1: (np.ones((1, 3)), np.array([-2.0]))}
    with Cluster(shards[:4], constraints=limit, tol=1e-5, **SIM) as cluster:
        *_, (_, result) = changed(cluster, shards)
        x = cp.Variable(3)
        A, y = pooled([SHARDS[5], *SHARDS[2:5]])
        value = cp.sum_squares(A @ x - y) / 64 + 0.01 * cp.norm1(x) + 0.05 * cp.sum_squares(x)
        cp.Problem(cp.Minimize(value), [cp.sum(x) <= -2]).solve(**oracle.TIGHT)
        assert oracle.error(result.x, x.value) < 1e-5 and abs(result.x.sum() + 2) < 1e-4


def test_an_objective_keeps_its_weight():
    points = [{"point": np.array([k, k * k % 5], float)} for k in range(5)]
    options = {"objective": functions.Distance, "features": 2, "l1": 0, "l2": 0.1, "tol": 1e-4}
    with Cluster(points[:4], **options, **SIM) as cluster:
        cluster.join("e", 3, points[4])
        x = cp.Variable(2)
        value = sum(cp.norm(x - site["point"]) for site in points) + 0.05 * cp.sum_squares(x)
        cp.Problem(cp.Minimize(value)).solve(**oracle.TIGHT)
        assert oracle.error(cluster.wait(60).x, x.value) < 1e-4


def frames():
    rng = np.random.default_rng(1)
    tables = []
    for _ in range(4):
        table = pd.DataFrame({"age": rng.normal(50, 9, 40), "arm": rng.choice(["a", "b"], 40)})
        table["cured"] = np.where(rng.random(40) < 0.3 + 0.3 * (table.arm == "b"), "yes", "no")
        tables.append(table)
    return tables


@pytest.mark.filterwarnings("ignore:newton lets")
def test_a_data_frame_is_read_by_the_runs_recipe():
    tables = frames()
    with Cluster(tables[:3], formula="cured ~ age + arm", loss="logistic", l1=0, l2=0, **SIM) as cluster:
        cluster.join("west", "1", tables[3][["cured", "arm", "age"]])
        result = cluster.wait(60)
        with pytest.raises(ValueError, match='"c"'):
            cluster.update(0, tables[3].assign(arm="c"))
    rows = pd.concat(tables)
    model = LogisticRegression(C=np.inf, tol=1e-12, solver="newton-cholesky")
    model.fit(np.c_[rows.age, rows.arm == "b"], rows.cured)
    assert np.allclose([*result.coefficients, result.intercept], [*model.coef_[0], *model.intercept_], 1e-5)
    assert result.degrees_of_freedom == 157


def test_bad_changes_are_refused_by_name_and_leave_the_run_as_it_was(tmp_path):
    (data := tmp_path / "data").mkdir()
    for name in ("east", "mid", "west"):
        (data / f"{name}.csv").write_text("dose,rate,y\n1,10%,2\n2,30%,3\n4,20%,9\n")
    files = {
        "lacks the column": "dose,y\n1,2\n",
        'other columns than this run\'s: "bmi"': "dose,rate,bmi,y\n1,10%,2,2\n",
        "in %": "dose,rate,y\n1,0.1,2\n2,0.3,2\n",
        "line 2": "dose,rate,y\n1,10%,\n",
    }
    options = {"data": data, "target": "y", "topology": "path3", "out": tmp_path / "run"}
    with Cluster(**options, **SIM) as cluster:
        before = cluster.wait(60)
        stored = (cluster.folder / "problem.json").read_bytes()
        for message, text in files.items():
            (tmp_path / "new.csv").write_text(text)
            with pytest.raises(ValueError, match=message):
                cluster.update("east", tmp_path / "new.csv")
        refusals = {
            'no agent "north"': lambda: cluster.join("x", ["north"], data / "mid.csv"),
            '"EAST" is in use': lambda: cluster.join("EAST", [0], data / "mid.csv"),
            "give --data": lambda: cluster.join("x", [0]),
            "split into parts of 1, 1": lambda: cluster.leave("mid"),
            "no.csv": lambda: cluster.update(0, tmp_path / "no.csv"),
        }
        for message, change in refusals.items():
            with pytest.raises(ValueError, match=message):
                change()
        assert (cluster.folder / "problem.json").read_bytes() == stored
        assert np.array_equal(cluster.wait(1).x, before.x)
        cluster.leave("east")
        with pytest.raises(ValueError, match="has left"):
            cluster.restart(0)
        assert "agent 3 (east) has joined" in cluster.join("east", "west", data / "mid.csv")


def test_a_masked_run_refuses_a_change():
    with Cluster(random_shards(0, rows=20), private=True, **SIM) as cluster:
        cluster.wait(60)
        with pytest.raises(ValueError, match="leave cannot go with --private"):
            cluster.leave(0)


def test_a_run_waits_for_its_schedules_changes_and_a_joiner_has_the_papers_rows(tmp_path):
    (tmp_path / "faults").write_text(
        "0 kill 2\n0.01 join a --links 2,3\n1 restart 2\n500 leave a\n900 join b --links 0\n"
    )
    options = {"topology": "ring4", "features": 5, "method": "accelerated", "engine": "sim"}
    result = solve(faults=tmp_path / "faults", out=tmp_path / "run", **options)
    rng = np.random.default_rng(0)
    truth = rng.uniform(-1, 1, 5)
    drawn = [(A := rng.uniform(-1, 1, (3, 5)), A @ truth + 0.01 * rng.standard_normal(3)) for _ in range(6)]
    A, y = pooled([*drawn[:4], drawn[5]])
    x = cp.Variable(5)
    cp.Problem(cp.Minimize(cp.sum_squares(A @ x - y) / 8 + 0.01 * cp.norm1(x) + 0.05 * cp.sum_squares(x))).solve()
    assert result.revision == 3 and oracle.error(result.x, x.value) < 1e-5
    history = pd.read_csv(tmp_path / "run/revisions.csv")
    assert list(history.status) == ["overtaken", "converged", "converged", "converged"]
    assert list(history.members) == [4, 5, 4, 5] and np.allclose(history.iloc[-1, -5:].astype(float), result.x)
    stored = load(tmp_path / "run")
    assert set(stored.trace.revision) == {0, 1, 2, 3} and [state.agent for state in stored.states] == [0, 1, 2, 3, 5]
    assert (stored.trace.groupby("revision").relative_error.last()[1:] < 1e-6).all()
    assert here("report", "--run", tmp_path / "run").returncode == 0
    (tmp_path / "faults").write_text("1 leave 1\n2 leave 3\n")
    with pytest.raises(ValueError, match="at 2 s: without agent 3, the network would be split"):
        solve(faults=tmp_path / "faults", **options)


def test_a_removed_agent_makes_a_result_partial_until_it_leaves():
    with Cluster(SHARDS[:4], **SIM) as cluster:
        cluster.wait(60)
        cluster.remove(3)
        cluster.update(0, SHARDS[4])
        assert (result := cluster.wait(60)).status == "partial" and result.left_out == [3]
        cluster.leave(3)
        result = cluster.wait(60)
    assert result.status == "converged" and oracle.error(result.x, elastic_net([SHARDS[4], *SHARDS[1:3]]).coef_) < 1e-6


@pytest.mark.slow
def test_the_commands_work_over_tcp_and_resume_carries_on_from_a_change_that_nobody_heard(tmp_path):
    run = tmp_path / "run"
    np.savez(tmp_path / "new.npz", A=SHARDS[0][0], y=SHARDS[0][1])
    command = [*LAUNCH, "--topology", "ring4", "--features", 3, "--method", "accelerated", "--transport", "tcp"]
    with background([*command, "--follow", "--out", run]) as launcher:
        wait_for((run / "result.json").exists)
        assert "revision 1 has 5 agents" in here("join", "e", "--links", "0,1", "--run", run).stdout
        wait_for(lambda: result_of(run)["revision"] == 1)
        assert "heard of a change from agent" in here("logs", 3, "--run", run).stdout
        assert "join e --links 0,1" in here("status", "--run", run).stdout
        here("kill", 2, "--run", run)
        assert here("update", 2, "--data", tmp_path / "new.npz", "--run", run).returncode == 0
        launcher.kill()
    (run / "agents/2/data.npz").replace(run / "agents/2" / NEXT_DATA)  # as if it had died in mid-change
    wait_for(lambda: "crashed" in here("status", "--run", run).stdout)
    with background([*LAUNCH, "resume", "--run", run]) as launcher:
        wait_for(lambda: len(events_of(run, "rest")) == 3)
        assert here("stop", "--run", run).returncode == 0 and launcher.wait(30) == 0
    result = result_of(run)
    A, y = pooled([(shard.A, shard.y) for shard in map(RunFolder(run).shard, range(5))])
    model = ElasticNet(0.11 * 4 / len(y), l1_ratio=1 / 11, fit_intercept=False, tol=1e-13).fit(A, y)
    assert (result["revision"], result["rows"]) == (2, 20) and oracle.error(result["x"], model.coef_) < 1e-6


def test_the_storm_catches_an_agent_that_takes_up_a_revision_with_its_old_rows(monkeypatch):
    def stale(self, spec, neighbours, shard_of):
        old = self.shard_of
        count = self.spec.agents
        revise(self, spec, neighbours, lambda i: old(i) if i < count else shard_of(i))

    revise = Storm.revise
    monkeypatch.setattr(Storm, "revise", stale)
    quick = (seed for seed in range(100) if (storm := Storm(seed))._changes and storm.spec.problem.loss == "squared")
    assert next(problem for *_, problem in map(weather, quick) if problem).startswith("in revision")


def test_an_agent_takes_up_no_revision_that_has_changed_its_rows_before_it_has_them():
    own = Revision(1, touched={"4": 1})
    assert Revision(2, touched={"4": 1, "5": 2}).to_take_up(4, own).number == 2
    assert Revision(3, touched={"4": 2, "5": 3}).to_take_up(4, own) is None


@pytest.mark.parametrize("method", ["stochalm", "accelerated", "newton", "walkman"])
def test_a_run_starts_warm(method, tmp_path):
    shards = [(A * [1, 9, 3] + 2, np.sign(y)) for A, y in SHARDS]
    options = {"method": method, "engine": "sim", "standardize": True, "intercept": True, "loss": "logistic"}
    options |= {"max_hops": 3000} | ({"loss": "squared"} if method == "stochalm" else {})
    first = solve(shards, out=tmp_path / "first", tol=1e-9, **options)
    if method == "walkman":
        options["max_hops"] = 100
        assert solve(shards, x0=first, **options).relative_error < solve(shards, **options).relative_error / 10
        return
    (tmp_path / "x0.txt").write_text("\n".join(map(str, [*first.coefficients, first.intercept])))
    cold = solve(shards, **options)
    for x0 in (first, tmp_path / "first/result.json", tmp_path / "x0.txt"):
        warm = solve(shards, x0=x0, **options)
        assert warm.hops <= cold.hops / 2 and oracle.error(warm.coefficients, first.coefficients) < 1e-5
    assert oracle.error(solve(shards, x0=[3, -1, 2], **options).coefficients, first.coefficients) < 1e-5


def test_a_start_of_another_model_is_refused(tmp_path):
    (tmp_path / "result.json").write_text(json.dumps({"features": ["1", "2"], "coefficients": [1, 2]}))
    refusals = {'no coefficient for "3"': tmp_path, "has 2 numbers": [1, 2], "numbers below": [1, 2, np.nan]}
    for message, x0 in refusals.items():
        with pytest.raises(ValueError, match=message):
            solve(SHARDS, x0=x0, engine="sim")


def after_update(shards, new, **options):
    """(the revision's result, a fresh run's)."""
    with Cluster(shards, **options, **SIM) as cluster:
        cluster.wait(60)
        cluster.update(1, new)
        return cluster.wait(60), solve([shards[0], new, *shards[2:]], engine="sim", **options)


def test_a_column_that_was_constant_counts_once_new_rows_vary_in_it():
    flat = [(A * [1, 0, 1] + [0, 0.1, 0], y) for A, y in SHARDS[:3]]
    result, _ = after_update(flat, SHARDS[3], intercept=True)
    assert oracle.error(result.coefficients, elastic_net([flat[0], SHARDS[3], flat[2]], True).coef_) < 1e-6
    assert not result.notes


def test_a_column_that_becomes_constant_is_not_scaled():
    flat = [(A * [1, 0, 1] + [0, 1.5, 0], y) for A, y in SHARDS[:3]]
    result, fresh = after_update([flat[0], SHARDS[1], flat[2]], flat[1], intercept=True, standardize=True, lower=0.02)
    assert result.coefficients[1] == pytest.approx(0.02)
    assert result.intercept == pytest.approx(fresh.intercept, abs=1e-5)


def test_new_arrays_have_their_columns_chosen_as_the_first_ones_had():
    result, _ = after_update(SHARDS[:3], SHARDS[3], columns="3,1")
    chosen = [(A[:, [2, 0]], y) for A, y in (SHARDS[0], SHARDS[3], SHARDS[2])]
    assert oracle.error(result.coefficients, elastic_net(chosen).coef_) < 1e-6


@pytest.mark.filterwarnings("ignore:newton lets")
@pytest.mark.parametrize("options", [{"l1": 0, "l2": 0}, {"standardize": True}, {"standardize": True, "walk": "wave"}])
def test_a_start_that_would_overflow_on_the_new_rows_is_dropped(options):
    rng = np.random.default_rng(0)
    shards = [(A * size, rng.poisson(np.exp(2 * A[:, 0]))) for size in (1, 1, 1, 500) for A in [rng.random((20, 1))]]
    result, fresh = after_update(shards[:3], shards[3], loss="poisson", intercept=True, **options)
    assert result.status == "converged" and oracle.error(result.coefficients, fresh.coefficients) < 2e-6
    assert solve(shards, loss="poisson", x0=[1e9, -30], intercept=True, engine="sim", **options).status == "converged"


@pytest.mark.filterwarnings("ignore:newton lets")
def test_a_cox_models_reference_row_is_that_of_the_revision():
    shards = [(np.c_[A, np.abs(y)], np.arange(8) % 3 > 0) for A, y in SHARDS[:4]]
    result, fresh = after_update(shards[:3], (shards[3][0] + [5, 0, 0, 0], shards[3][1]), loss="cox", time=4)
    assert np.allclose(result.reference_means, fresh.reference_means)
    assert oracle.error(result.coefficients, fresh.coefficients) < 2e-6


def test_new_rows_lose_their_total_and_cannot_be_other_sites(tmp_path):
    (tmp_path / "all.csv").write_text("site,x,y\n" + "".join(f"{s},{k},{k * k}\n" for s in "abc" for k in (1, 2, 3)))
    (tmp_path / "new.csv").write_text("site,x,y\nb,1,2\nb,2,3\nb,4,9\nTotal,7,14\n")
    with Cluster(data=tmp_path / "all.csv", target="y", split_by="site", **SIM) as cluster:
        cluster.update("b", tmp_path / "new.csv")
        assert cluster.wait(60).rows == 9
        with pytest.raises(ValueError, match='several values of "site"'):
            cluster.update("b", tmp_path / "all.csv")


def test_a_joiner_whose_links_all_lead_to_removed_agents_can_tell_nobody():
    joined = Revision(number=1, joined=1, touched={"2": 1, "3": 1})
    path = [[1], [0, 2], [1, 3], [2]]
    assert joined.can_spread(path, Agents.of([0])) and not joined.can_spread(path, Agents.of([2]))
