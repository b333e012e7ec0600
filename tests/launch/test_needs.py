"""What published methods need: the agent's number, chosen rows, an objective, and a loss that is not convex."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import approx_fprime, minimize

from agent.data.shard import Shard
from agent.errors import InputError
from agent.problem.declared import Problem
from agent.problem.spec import Spec
from agent.solvers.batches import Batches
from launch import solve
from launch.cli import main
from launch.folder.run_folder import RunFolder
from launch.studies.compare import Study, View
from launch.studies.compare_output import trial_rows, write_study
from launch.views.study_table import summary_lines
from tests import needs, oracle
from tests.support import random_shards, result_of

SHARDS = random_shards(0)
A, Y = (np.concatenate(parts) for parts in zip(*SHARDS, strict=True))
POINTS = np.random.default_rng(0).normal(size=(3, 2))
PULLED = {"shards": [{"point": point} for point in POINTS], "features": 2, "l1": 0, "l2": 1, "engine": "sim"}
ROBUST = {"loss": "tests.needs:Cauchy", "l1": 0, "l2": 0.1}


def cauchy(x):
    return np.mean(np.log1p((A @ x - Y) ** 2)) / 2 + 0.05 * x @ x


def test_a_method_knows_its_agent_and_may_use_the_name_for_itself():
    shards = [(A[: 3 + i], Y[: 3 + i]) for i in range(4)]
    x = solve(shards, method=needs.Signing, walk="sweep", max_hops=8, engine="sim").x
    assert x[:4] == pytest.approx([0.03, 1.04, 2.05, 3.06])
    assert solve(shards, method=needs.OwnAgent, max_hops=3, engine="sim").x[0] == 3


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_the_gradients_of_rows_are_their_terms_of_the_whole(form):
    rng = np.random.default_rng(0)
    weights, offset, x = rng.uniform(1, 3, len(Y)), rng.normal(size=len(Y)), rng.normal(size=5)
    batches = Batches(Shard(form(A), Y, weights=weights, offset=offset), Problem(features=5), 0.2)
    terms = 0.2 * A * (weights * (A @ x + offset - Y))[:, None]
    for rows in (2, [0, 3, 3], range(len(Y)), []):
        assert batches.of_rows(x, rows, "") == pytest.approx(terms[np.atleast_1d(rows).astype(int)].sum(axis=0))
    for wrong in (-1, len(Y), 0.5, [True], [[0]]):
        with pytest.raises(InputError, match="asks for row"):
            batches.of_rows(x, wrong, "")


def test_a_rivals_rows_add_up_to_its_gradients():
    spec = Spec(run="", agents=2, problem=Problem(features=5, weight=0.1))
    rival = needs.GossipDescent(spec, [Shard(*shard) for shard in SHARDS[:2]], [[1], [0]])
    x = np.random.default_rng(0).normal(size=(2, 5))
    assert sum(rival.gradients(x, rows=[row, row]) for row in range(6)) == pytest.approx(rival.gradients(x))
    with pytest.raises(InputError, match="an entry for each of the 2 agents"):
        rival.gradients(x, rows=1)


def test_saga_finds_the_solution_and_its_table_outlives_a_restart(tmp_path):
    options = {"method": needs.Saga, "walk": "sweep", "step": 0.02, "engine": "sim"}
    assert oracle.error(solve(SHARDS, max_hops=1200, **options).x, oracle.minimise(SHARDS)) < 1e-5
    solve(SHARDS, max_hops=40, out=tmp_path, **options)
    main(["resume", "--run", str(tmp_path)])
    share, table = RunFolder(tmp_path).saved(0)[0].variables
    assert share.any() and table.reshape(6, 5).sum(axis=0) == pytest.approx(share)
    assert result_of(tmp_path)["hops"] == 80 and "cold start: the saved" not in (tmp_path / "events.jsonl").read_text()
    assert "must keep table an array of shape (6, 5)" in solve(SHARDS, method=needs.Resizing, engine="sim").reason


@pytest.mark.parametrize(("method", "objective"), [("walkman(beta=4)", needs.Pull), (needs.Descent, needs.SmoothPull)])
def test_methods_with_no_certificate_take_an_objective(method, objective):
    result = solve(method=method, objective=objective, max_hops=300, **PULLED)
    assert result.x == pytest.approx(POINTS.sum(axis=0) / 4, abs=1e-6)


def test_an_objective_with_no_gradient_gives_none():
    reason = solve(method=needs.Descent, objective=needs.Pull, **PULLED).reason
    assert '"tests.needs:Descent" takes gradients, and the objective "tests.needs:Pull" offers none' in reason


@pytest.mark.parametrize("method", [None, "stochalm", "accelerated", "newton", "lbfgs"])
def test_certified_methods_refuse_a_loss_that_is_not_convex(method):
    with pytest.raises(InputError, match="Cauchy loss, which is not convex; use --method walkman or"):
        solve(SHARDS, method=method, walk="sweep", engine="sim", **ROBUST)


def test_a_loss_must_say_that_it_is_not_convex():
    with pytest.raises(InputError, match="set convex = False"):
        solve(SHARDS, method="sgd", loss=needs.Undeclared, engine="sim")


@pytest.mark.parametrize("method", ["mc-sag(step=0.2)", "walkman(beta=3)"])
def test_a_run_finds_a_stationary_point_and_claims_no_more(method):
    result = solve(SHARDS, method=method, walk="sweep", max_hops=600, engine="sim", **ROBUST)
    assert result.x == pytest.approx(minimize(cauchy, np.zeros(5), tol=1e-10).x, abs=1e-3)
    assert (result.status, result.relative_error, result.certified_error) == ("stopped", None, None)


@pytest.mark.parametrize(("l1", "upper"), [(0, np.inf), (0.05, 0.02)])
def test_a_run_reports_the_objective_and_the_gradients_norm(l1, upper, tmp_path, capsys):
    options = ROBUST | {"l1": l1, "upper": upper}
    result = solve(SHARDS, method="mc-sag", max_hops=12, engine="sim", out=tmp_path, **options)
    x = result.x
    moved = x - approx_fprime(x, cauchy)
    mapped = np.minimum(np.sign(moved) * np.maximum(np.abs(moved) - l1, 0), upper)
    assert result.objective == pytest.approx(cauchy(x) + l1 * np.abs(x).sum())
    assert result.gradient_norm == pytest.approx(np.linalg.norm(x - mapped), rel=1e-5)
    main(["resume", "--run", str(tmp_path)])
    main(["status", "--run", str(tmp_path)])
    said = capsys.readouterr().out
    assert "gradient norm" in said and "true error" not in said and "converged" not in said


@pytest.mark.slow
def test_a_study_measures_and_tunes_by_the_gradients_norm(tmp_path):
    study = Study(SHARDS, ROBUST | {"tol": 1e-3}, ["mc-sag(step=0.1)", "nids"], {}, 1, 150, View())
    list(study.run(map))
    heading, *rows = trial_rows(study)
    last = dict(zip(heading, rows[-1], strict=True))
    assert "relative_error" not in last and last["relative_gradient_norm"] <= 1e-3
    assert last["objective"] == pytest.approx(minimize(cauchy, np.zeros(5)).fun, rel=1e-4)

    x = solve(SHARDS, method="mc-sag(step=0.1)", max_hops=1, engine="sim", **ROBUST).x
    now, first = (np.linalg.norm(approx_fprime(at, cauchy)) for at in (x, 0 * x))
    assert rows[0][heading.index("relative_gradient_norm")] == pytest.approx(now / first, rel=1e-5)
    write_study(study, tmp_path)
    said = " ".join([*summary_lines(study), *(path.read_text() for path in tmp_path.glob("*.csv"))])
    assert "gradient norm" in said and "relative_error" not in said and "mean error" not in said
    with pytest.raises(InputError, match="accelerated cannot take"):
        Study(SHARDS, ROBUST, ["accelerated"], {}, 1, 10, View())
