"""The lasso, penalties for each feature, and users' own regularisers and objectives."""

import math

import cvxpy as cp
import numpy as np
import pytest
from sklearn import datasets, linear_model

from launch import Cluster, solve
from launch.cli import main
from tests import functions, losses, oracle
from tests.support import random_shards, result_of, wait_for, watch_proofs
from tests.tiers import seeds

SIM = {"engine": "sim", "snapshot_every": 10**6}
POINTS = np.random.default_rng(0).normal(size=(5, 2)) + 1
SITES = [{"point": point} for point in POINTS]


@pytest.fixture(autouse=True)
def no_centralised_solution(monkeypatch):
    monkeypatch.setattr("launch.run.centralised.solve_pooled", lambda *_: None)


def minimum(x, expression, limits=()):
    least = cp.Problem(cp.Minimize(expression), list(limits)).solve(**oracle.TIGHT)
    return x.value, least


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("wide", [False, True])
def test_the_lasso_is_within_its_gap_of_scikit_learns(wide, intercept):
    A, y = random_shards(1, 1, 24, 60)[0] if wide else datasets.load_diabetes(return_X_y=True)
    l1 = 1.0 if wide else 0.1
    result = solve([(A[k::4], y[k::4]) for k in range(4)], l1=l1, l2=0, intercept=intercept, **SIM)
    model = linear_model.Lasso(l1, fit_intercept=intercept, tol=1e-14, max_iter=10**6).fit(A, y)
    ours, theirs = (
        np.mean((A @ w + b - y) ** 2) / 2 + l1 * np.abs(w).sum()
        for w, b in ((result.coefficients, result.intercept), (model.coef_, model.intercept_))
    )
    assert result.status == "converged" and result.certified_error is None
    assert -1e-12 < (ours - theirs) / ours <= result.certified_gap <= 1e-6
    assert ((result.coefficients == 0) == (model.coef_ == 0)).all()


def test_the_summary_the_status_the_trace_and_the_report_say_that_the_gap_is_what_is_proven(tmp_path, capsys):
    words = ["--topology", "ring3", "--features", "4", "--l2", "0", "--engine", "sim", "--out", str(tmp_path)]
    assert main(words) == 0 and "certified gap" in capsys.readouterr().out
    assert main(["status", "--run", str(tmp_path)]) == 0
    assert f"certified gap {result_of(tmp_path)['certified_gap']:.2e}" in capsys.readouterr().out
    assert ",certified_gap," in (tmp_path / "trace.csv").read_text()
    assert '"proves":"certified_gap"' in (tmp_path / "report.html").read_text()


def test_raw_columns_need_no_scaling():
    A, y = datasets.load_wine(return_X_y=True)
    shards = [(A[k::3], np.where(y[k::3], 1.0, -1.0)) for k in range(3)]
    result = solve(shards, loss="logistic", max_hops=1500, **SIM)
    assert result.status == "converged" and oracle.error(result.x, oracle.minimise(shards, loss="logistic")) < 1e-5


def new_kind(seed):
    """(what `solve` takes, the variable, the objective, its constraints)."""
    rng = np.random.default_rng(seed)
    kind, p = str(rng.choice(["lasso", "counts", "group", "ball", "distance", "taxicab", "fenced"])), 4
    l1, l2, x, limits = rng.choice([0, 0.05], p), rng.choice([0.05, 0.3]), cp.Variable(p), []
    options = {"tol": 1e-4, "lower": rng.choice([None, -0.1])}
    if kind in ("lasso", "counts") or (kind in ("distance", "taxicab") and rng.random() < 0.4):
        l1, l2 = np.full(p, 0.1), rng.choice([0, 0.1], p) * [0, 1, 1, 1]
    elif rng.random() < 0.3:
        options["method"] = "stochalm"
    if kind in ("distance", "taxicab", "fenced"):
        points = rng.normal(size=(3, p)) / 2 + 2
        shards = [{"point": point, "radius": 2.5} for point in points]
        options |= {"objective": getattr(functions, kind.title()), "features": p}
        limits = [cp.norm(x - point) <= 2.5 for point in points if kind == "fenced"]
        f = sum(cp.norm(x - point, 1 if kind == "taxicab" else 2) for point in points if kind != "fenced")
    else:
        shards = [(A, np.exp(np.tanh(y)) * 9 if kind == "counts" else y) for A, y in random_shards(seed, 3, 5, p)]
        loss = "counts" if kind == "counts" else "squared"
        f = sum(oracle.loss_sum(loss, A @ x, y) for A, y in shards) / 15
        f += sum(0.2 * cp.norm(x[k : k + 2]) for k in (0, 2) if kind == "group")
        limits = [cp.norm(x) <= 0.5] * (kind == "ball")
        options |= {"counts": {"loss": losses.Counts}, "group": {"penalty": functions.Pairs}}.get(kind, {})
        options |= {"penalty": functions.Ball} if kind == "ball" else {}
    limits += [x >= -0.1] * (options["lower"] is not None)
    f += l1 @ cp.abs(x) + cp.sum(cp.multiply(l2 / 2, cp.square(x)))
    return (shards, options | {"l1": l1, "l2": l2}), x, f, limits


@pytest.mark.parametrize("seed", seeds(40, quick=12))
def test_no_certificate_of_a_new_kind_is_below_the_truth_even_if_inner_solves_are_cut_short(seed, monkeypatch):
    (shards, options), x, f, limits = new_kind(seed)
    solution, least = minimum(x, f, limits)
    judged = watch_proofs(monkeypatch)
    if seed % 2:
        for limit in ("proximal.MAX_STEPS", "newton.MAX_STEPS", "ridge.MAX_STEPS"):
            monkeypatch.setattr(f"agent.solvers.{limit}", 1)
    result = solve(shards, max_hops=3000, **options, **SIM)
    assert (result.status == "converged" or seed % 2) and min(bound for _, bound, _ in judged) < math.inf
    for x.value, bound, _ in judged:
        if np.all(options["l2"]):
            assert oracle.error(x.value, solution) <= bound + 2e-6
        else:
            assert (f.value - least) / abs(f.value) <= bound + 1e-9


@pytest.mark.slow
def test_private_cones_in_cvxpy_survive_a_kill_and_a_wipe_on_real_processes():
    sites = [
        {"A": A, "y": y, "point": np.full(2, 0.2 * i), "radius": 0.6}
        for i, (A, y) in enumerate(random_shards(0, 3, 5, 3))
    ]
    with Cluster(sites, objective=functions.Cone, features=3, l1=0, l2=1, tol=1e-4, latency=0.03) as cluster:
        wait_for(lambda: cluster.status()["hops"] > 6)
        cluster.kill(1)
        cluster.restart(1, wipe=True)
        result = cluster.wait(90)
    x = cp.Variable(3)
    built = [functions.Cone(**site).build(x) for site in sites]
    solution, _ = minimum(x, sum(f for f, _ in built) + cp.sum_squares(x) / 2, [limits[0] for _, limits in built])
    assert result.status == "converged" and oracle.error(result.x, solution) <= 1e-4 and result.violation < 1e-6
    assert max(limits[0].dual_value for _, limits in built) > 0.1  # a cone does bind


@pytest.mark.slow
def test_an_objective_runs_on_dask_resumes_and_repeats_from_its_run_toml(tmp_path):
    options = {"objective": functions.Distance, "features": 2, "l1": 0, "l2": 0.01, "tol": 1e-4}
    assert solve(SITES, engine="dask", max_hops=12, out=tmp_path, **options).status == "stopped"
    settings = (tmp_path / "run.toml").read_text()
    (tmp_path / "run.toml").write_text(settings.replace("max_hops = 12\n", "").replace('"dask"', '"sim"'))
    assert main(["resume", "--run", str(tmp_path)]) == 0
    x = cp.Variable(2)
    solution, _ = minimum(x, sum(cp.norm(x - point) for point in POINTS) + 0.005 * cp.sum_squares(x))
    assert oracle.error(result_of(tmp_path)["x"], solution) <= 1e-4
    assert oracle.error(solve(config=tmp_path / "run.toml").x, solution) <= 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": functions.Halved}, "shard 0.*prox that does not match its value"),
        ({"objective": functions.Short}, r"shape \(2,\) from prox, not of shape \(1,\)"),
        ({"objective": functions.Rooted}, "not convex"),
        ({"objective": functions.Concave}, "not convex by CVXPY's rules"),
        ({"objective": functions.Impossible}, "is infeasible"),
        ({"objective": "agent.objectives:Objective"}, "lacks the method prox and value"),
        ({"features": None}, "needs --features"),
        ({"intercept": True}, "--intercept is for a loss"),
        ({"loss": "hinge"}, "takes no --loss"),
        ({"method": "sgd"}, "cannot take --objective"),
        ({"constraints": {0: ([1, 1], 1)}}, "put them in the objective"),
        ({"penalty": functions.Pairs, "l2": 0}, "every feature needs some --l2"),
        ({"l1": [0.1, 0], "l2": 0}, 'the feature "2", which has neither l1 nor l2.*small --l1 or --l2'),
        ({"l2": [0.1, 0], "method": "stochalm"}, "use --method accelerated"),
    ],
    ids=lambda _: "",
)
def test_what_cannot_be_solved_or_proven_is_refused_before_the_run(options, message):
    with pytest.raises(ValueError, match=message):
        solve(SITES, **{"objective": functions.Distance, "features": 2} | options, **SIM)


def test_bounds_alone_can_hold_a_feature_with_no_penalty():
    result = solve(SITES, objective=functions.Slope, features=2, l1=0, l2=0, lower=-1, upper=2, **SIM)
    assert result.status == "converged" and result.x.tolist() == [-1, -1]


@pytest.mark.slow
def test_an_unbounded_or_an_infeasible_problem_ends_with_a_message():
    unbounded = solve(SITES, objective=functions.Slope, features=2, l2=0, **SIM)
    apart = solve([site | {"radius": 0.1} for site in SITES[:3]], objective=functions.Fenced, features=2, **SIM)
    assert unbounded.status == apart.status == "stopped"
    assert "may be unbounded" in unbounded.reason and "look infeasible" in apart.reason


WIDE_BOUNDS = {"lower": 0, "upper": 1e10}


def solve_with_slope(slope, bounds, monkeypatch):
    """The result, and (the true gap, the gap claimed) for each proving round. The least value is at (2, 2/slope)."""
    sizes = np.array([1, slope])
    sites = [{"sizes": sizes, "point": i / sizes} for i in (1, 2, 3)]

    def true_gap(x):
        value = sum(sizes @ abs(x - site["point"]) for site in sites) + sizes @ abs(x) / 10
        return (value - 4.4) / value

    judged = watch_proofs(monkeypatch)
    result = solve(sites, objective=functions.Weighted, features=2, l1=sizes / 10, l2=0, max_hops=600, **bounds, **SIM)
    return result, [(true_gap(candidate), claimed) for candidate, claimed, _ in judged]


@pytest.mark.parametrize("bounds", [{}, WIDE_BOUNDS])
def test_a_gentle_slope_is_followed_to_the_minimum_and_certified(bounds, monkeypatch):
    result, gaps = solve_with_slope(0.01, bounds, monkeypatch)
    assert result.status == "converged"
    assert result.x == pytest.approx([2, 200], rel=1e-4)
    assert all(true <= claimed for true, claimed in gaps)


@pytest.mark.parametrize(("bounds", "cause"), [({}, "hops"), (WIDE_BOUNDS, "precision")])
def test_a_slope_that_a_prox_rounds_away_is_not_certified(bounds, cause, monkeypatch):
    result, gaps = solve_with_slope(1e-9, bounds, monkeypatch)
    assert (result.status, result.cause) == ("stopped", cause)
    assert result.x == pytest.approx([2, 0], abs=1e-4)  # it looks like a minimum, and is far from one
    assert gaps
    assert all(0.4 < true <= claimed for true, claimed in gaps)


def test_a_bounded_objective_far_from_the_origin_is_not_called_unbounded():
    sites = [{"point": 1e4 * point} for point in POINTS]
    assert solve(sites, objective=functions.Distance, features=2, l2=0, tol=1e-4, **SIM).status == "converged"


@pytest.mark.parametrize("kind", ["loss", "penalty", "objective"])
def test_a_class_that_was_edited_cannot_resume(kind, tmp_path, monkeypatch, capsys):
    own = {"loss": losses.Quadratic, "penalty": functions.Pairs, "objective": functions.Distance}[kind]
    shards, more = (SITES, {"features": 2}) if kind == "objective" else (random_shards(0), {})
    solve(shards, max_hops=12, out=tmp_path, **{kind: own}, **more, **SIM)
    monkeypatch.setattr(functions, "shrink", lambda v, t, shrink=functions.shrink: shrink(v, t / 4))
    monkeypatch.setattr(losses.Quadratic, "derivative", lambda self, u, y: 2 * (u - y))
    assert main(["resume", "--run", str(tmp_path)]) and "does not answer as it did" in "".join(capsys.readouterr())
