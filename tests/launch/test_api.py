"""`solve` and `Cluster`, against scikit-learn and CVXPY."""

import os
import signal
import sys

import networkx as nx
import numpy as np
import pandas as pd
import psutil
import pytest
from jupyter_client.manager import KernelManager
from scipy import sparse
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.preprocessing import StandardScaler

from launch import Cluster, solve
from tests import losses, oracle
from tests.support import ENVIRONMENT, background, here, is_gone, random_shards, wait_for


def pooled(shards):
    return np.vstack([A for A, _ in shards]), np.concatenate([y for _, y in shards])


@pytest.mark.parametrize("intercept", [False, True])
def test_squared_loss_is_scikit_learns_elastic_net(intercept):
    shards = [(A + 1, y + 5) for A, y in [*random_shards(0, 3, 20), *random_shards(0, 1, 2)]]
    result = solve(shards, l1=0.05, l2=0.15, intercept=intercept, engine="sim")
    model = ElasticNet(alpha=0.2, l1_ratio=0.25, fit_intercept=intercept, tol=1e-14, max_iter=100_000).fit(
        *pooled(shards)
    )
    assert oracle.error(result.x, model.coef_) <= result.certified_error <= 1e-6
    assert result.intercept == pytest.approx(model.intercept_, abs=1e-5)


def test_logistic_loss_is_scikit_learns_and_says_which_label_is_positive():
    shards = [(A, np.where(y > 0, "yes", "no")) for A, y in random_shards(1, 4, 25, labels=True)]
    result = solve(shards, loss="logistic", l1=0, l2=0.05, engine="sim")
    model = LogisticRegression(C=1 / (100 * 0.05), fit_intercept=False, tol=1e-12, solver="newton-cholesky")
    assert oracle.error(result.x, model.fit(*pooled(shards)).coef_[0]) <= 1e-6
    assert result.labels == {"positive": "yes", "negative": "no"}


def test_data_frames_are_matched_by_name_and_coefficients_come_in_the_original_units():
    shards = [(A * [1, 1e3, 1e-3] + 7, y + 2) for A, y in random_shards(2, 3, 10, 3)]
    frames = [(pd.DataFrame(A, columns=list("abc")), pd.Series(y)) for A, y in shards]
    frames[1] = frames[1][0][list("cab")], frames[1][1]
    result, (A, y) = solve(frames, standardize=True, engine="sim"), pooled(shards)
    scaled = StandardScaler().fit_transform(A)
    assert result.features == list("abc") and oracle.error(result.x, oracle.minimise([(scaled, y - y.mean())])) <= 1e-6
    assert A @ result.coefficients + result.intercept == pytest.approx(scaled @ result.x + y.mean())


@pytest.mark.slow
def test_sparse_shards_a_graph_and_constraints_on_real_processes_and_run_toml_repeats_it(tmp_path):
    shards, limit = random_shards(3, 3), (np.ones((1, 5)), [1.0], [True])
    thin = [(sparse.csr_matrix(A), y) for A, y in shards]
    result = solve(thin, topology=nx.path_graph("xyz"), lower=0, constraints={"y": limit}, out=tmp_path / "run")
    assert oracle.error(result.x, oracle.minimise(shards, lower=0, constraints=[limit])) <= 1e-6
    assert result.x.min() == 0 and result.violation == pytest.approx(abs(result.x.sum() - 1), abs=1e-12)
    assert here("--config", tmp_path / "run/run.toml", "--engine", "sim", "--out", tmp_path / "again").returncode == 0
    assert f"{result.x.max()}" in (tmp_path / "again/result.json").read_text()


def test_an_intercept_is_not_shrunk_when_the_features_are_tiny():
    shards = [(A / 1000, np.where(np.arange(20) < 3, 1, -1)) for A, _ in random_shards(7, 2, 20)]
    assert solve(shards, loss="logistic", intercept=True, engine="sim").intercept == pytest.approx(
        np.log(3 / 17), abs=1e-4
    )


def test_nearly_parallel_constraints_are_not_taken_as_met():
    limits = {0: ([0, 0, 1, 0, 0], 0, True), 2: ([1e-6, 0, 1, 0, 0], 0, True)}  # together they force x[0] = 0
    with pytest.warns(UserWarning, match="nearly parallel"):
        result = solve(random_shards(0), constraints=limits, tol=1e-4, engine="sim", max_hops=300)
    assert result.status == "stopped" and abs(result.x[0]) > 0.01


@pytest.mark.slow
def test_a_loss_of_ones_own():
    shards = random_shards(4)
    assert oracle.error(solve(shards, loss=losses.Quadratic()).x, oracle.minimise(shards)) <= 1e-6
    failed = solve(shards, loss=losses.Explosive, timeout=60)
    assert failed.status == "stopped" and "boom" in failed.reason


@pytest.mark.slow
def test_it_is_quiet_and_leaves_the_caller_as_it_was(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.delenv("OMP_NUM_THREADS")
    before = dict(os.environ), signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM), np.geterr()
    with pytest.raises(KeyError), Cluster(random_shards(5), latency=1) as cluster:
        pids = [agent["pid"] for agent in cluster.status()["agents"]]
        raise KeyError
    assert all(pids) and all(map(is_gone, pids)) and solve(random_shards(5)).folder is None
    assert before == (dict(os.environ), signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM), np.geterr())
    assert capfd.readouterr() == ("", "") and not list(tmp_path.iterdir())


A, Y = random_shards(6, 1)[0]


@pytest.mark.parametrize(
    ("shards", "options", "message"),
    [
        ([], {}, "empty"),
        (A, {}, "pair"),
        ([(A, Y[1:])], {}, r"shard 0.*\(6, 5\) and \(5,\)"),
        ([(A, Y), (A[:, 1:], Y)], {}, "4 features"),
        ([(A * np.nan, Y)], {}, "NaN"),
        ([(A * 1j, Y)], {}, "real numbers"),
        ([(pd.DataFrame({"a": ["x"]}), [1])], {}, "no feature that varies"),
        ([(A[:0], Y[:0])], {}, "no rows"),
        ([(A, Y)], {"topology": "ring3"}, "1 shards for 3 agents"),
        ([(A, Y)] * 2, {"topology": nx.empty_graph(2)}, "not connected"),
        ([(A, Y)], {"lower": {0: 5}}, "mapping"),
        ([(A, Y)], {"constraints": {0: (np.ones(5), 1, "<=")}}, "True or False"),
        ([(A, Y)], {"config": 3}, "path"),
        ([(A, Y)], {"l_2": 1}, 'did you mean "l2"'),
        ([(A, Y)], {"loss": losses.Mistaken}, "derivative"),
        ([(A, Y)], {"constraints": {0: (np.ones(4), 1)}}, "C must be"),
        ([(A, Y)], {"constraints": {0: (np.ones(5), -1)}, "lower": 0}, "infeasible"),
        ([(A, Y)], {"constraints": {0: (np.ones(5), 1)}, "method": "sgd"}, "cannot take private constraints"),
    ],
    ids=lambda _: "",
)
def test_bad_input_raises_a_clear_value_error(shards, options, message):
    with pytest.raises(ValueError, match=message):
        solve(shards, **options)


SCRIPT = """
from launch import solve
for _ in range(2):
    print(solve(topology="ring3", features=5).status, flush=True)
"""
SLOW = 'solve(topology="ring3", latency=5)'


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_an_interrupt_leaves_no_process(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT + SLOW)
    with background([sys.executable, tmp_path / "script.py"]) as script:
        assert [script.stdout.readline() for _ in range(2)] == ["converged\n"] * 2
        family = wait_for(lambda: len(found := psutil.Process(script.pid).children(recursive=True)) == 5 and found)
        script.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in script.communicate(timeout=30)[0]
    assert all(is_gone(process.pid) for process in family)


@pytest.mark.slow
def test_from_a_jupyter_kernel_twice_and_interrupted(tmp_path):
    manager, printed = KernelManager(), []
    manager.start_kernel(env=ENVIRONMENT | {"IPYTHONDIR": str(tmp_path)})
    client, kernel = manager.client(), psutil.Process(manager.provisioner.pid)
    try:
        client.start_channels()
        client.wait_for_ready(60)
        client.execute_interactive(
            SCRIPT, timeout=60, output_hook=lambda m: printed.append(m["content"].get("text", ""))
        )
        client.execute(SLOW)
        wait_for(lambda: len(kernel.children(recursive=True)) == 5)
        manager.interrupt_kernel()
        assert client.get_shell_msg(timeout=30)["content"]["ename"] == "KeyboardInterrupt"
        assert "".join(printed) == "converged\n" * 2 and not kernel.children(recursive=True)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_huber_delta_is_where_the_loss_turns_linear():
    shards, delta = random_shards(8), 0.2
    result = solve(shards, loss="huber", huber_delta=delta, engine="sim")
    # With y and x over δ, this is the loss at δ = 1, under l1/δ.
    assert (
        oracle.error(
            result.x, delta * oracle.minimise([(A, y / delta) for A, y in shards], None, "huber", 0.01 / delta)
        )
        < 2e-6
    )


@pytest.mark.slow
def test_verbose_prints_progress_and_stop_gives_the_result_so_far(capsys):
    printed = []
    with Cluster(topology="ring3", method="sgd", max_hops=10**12, engine="sim", verbose=True) as cluster:
        wait_for(lambda: printed.append(capsys.readouterr().out) or "3/3 up" in "".join(printed))
        result = cluster.stop()
    assert (result.status, result.reason) == ("stopped", "stopped on request") and result.hops and result.x.any()
