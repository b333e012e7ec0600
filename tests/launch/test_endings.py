"""Every run ends, with its result. Deadlines here only tell an end from a hang."""

import errno
import os
import shutil
import signal
import socket
import subprocess
import threading

import numpy as np
import pytest

from agent.errors import InputError
from agent.runtime import lock
from launch import Cluster, solve
from launch.cli import main
from launch.run.socket_folders import new_socket_folder
from tests import losses, oracle
from tests.support import ENVIRONMENT, LAUNCH, background, random_shards, result_of, status_at, wait_for

SMALL = ["--topology", "ring3", "--features", "4", "--method", "accelerated", "--engine", "sim"]


def test_the_centralised_solution_never_holds_the_end_up(monkeypatch):
    def endless(*_):
        while True:
            np.ones(9).sum()

    monkeypatch.setattr("launch.run.centralised.solve_pooled", endless)
    threads = set(threading.enumerate())
    result = solve(random_shards(0), engine="sim")
    assert result.status == "converged" and result.relative_error is None
    wait_for(lambda: set(threading.enumerate()) <= threads)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["sim", "processes", "dask"])
def test_the_time_budget_holds_while_a_loss_hangs(engine, tmp_path):
    result = solve(random_shards(0, 2), loss=losses.Hanging, engine=engine, timeout=1.5, out=tmp_path)
    assert "time budget" in result.reason and result_of(tmp_path)["status"] == "stopped"


def test_a_loss_that_hangs_in_the_first_check_is_refused_in_time():
    with pytest.raises(ValueError, match="did not answer a first check"):
        solve(random_shards(0), loss=losses.Comatose, timeout=0.01)


def test_a_simulation_that_hangs_still_answers_and_stops():
    with Cluster(random_shards(0), loss=losses.Hanging, engine="sim") as cluster:
        assert cluster.status()["status"] == "running"
        assert cluster.stop().reason == "stopped on request"


@pytest.mark.slow
def test_ctrl_c_ends_a_hung_run_and_a_second_one_does_not_wait(tmp_path):
    command = [*LAUNCH, *SMALL, "--loss", "tests.losses:Hanging", "--out"]
    with background([*command, tmp_path / "once"]) as once, background([*command, tmp_path / "twice"]) as twice:
        status_at(tmp_path / "once", 0)
        status_at(tmp_path / "twice", 0)
        once.send_signal(signal.SIGINT)
        wait_for(lambda: twice.send_signal(signal.SIGINT) or twice.poll() is not None)
        assert once.wait(30) == twice.returncode == 130
    assert result_of(tmp_path / "once")["reason"] == "interrupted" and not (tmp_path / "twice/result.json").exists()


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["sim", "processes"])
def test_a_loss_that_returns_nan_is_reported_with_its_agent(engine):
    shards = random_shards(0, 3)
    shards[2][1][0] = 99
    result = solve(shards, loss=losses.Hollow, engine=engine, timeout=60)
    assert result.status == "stopped" and result.reason.startswith("agent 2 failed") and "returned NaN" in result.reason


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["sim", "processes"])
def test_the_result_so_far_outlives_states_that_cannot_be_written(engine, tmp_path, capsys):
    solve(random_shards(0, 2), engine=engine, max_hops=1, latency=0.02, out=tmp_path)
    for slot in [tmp_path / f"agents/{i}/state.{k}" for i in (0, 1) for k in (0, 1)]:
        slot.unlink(missing_ok=True)
        slot.mkdir()
    (tmp_path / "run.toml").write_text((tmp_path / "run.toml").read_text().replace("max_hops = 1", "max_hops = 9"))
    assert main(["resume", "--run", str(tmp_path)]) == 3
    assert "cannot save state" in capsys.readouterr().out and result_of(tmp_path)["messages"] > 8


@pytest.mark.slow
@pytest.mark.parametrize(("extra", "status"), [([], 0), (["--json"], 2)])
def test_a_full_standard_output_is_named_and_loses_nothing(tmp_path, extra, status):
    environment = {name: value for name, value in ENVIRONMENT.items() if name != "PYTHONUNBUFFERED"}
    with open("/dev/full", "w") as full:
        command = [*LAUNCH, *SMALL, *extra, "--out", tmp_path]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, env=environment)
    assert done.returncode == status and "No space left" in done.stderr and "Traceback" not in done.stderr
    assert result_of(tmp_path)["status"] == "converged"


@pytest.mark.slow
def test_a_temporary_folder_with_a_long_name_in_bytes(tmp_path_factory, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path_factory.mktemp("日本語" * 9)))
    shards = random_shards(0, 2)
    assert oracle.error(solve(shards).x, oracle.minimise(shards)) <= 1e-6


def test_without_flock_the_file_is_the_lock(tmp_path, monkeypatch):
    def missing(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", missing)
    with Cluster(topology="ring3", method="sgd", max_hops=10**12, engine="sim", out=tmp_path) as cluster:
        assert cluster.status()["status"] == "running"
        with pytest.raises(InputError, match=f"already running, as process {os.getpid()}"):
            lock.claim(tmp_path / "lock", "it")
    assert lock.holder(tmp_path / "lock") is None
    (tmp_path / "lock").write_text(f"{os.getpid()} another-boot/1")
    assert lock.holder(tmp_path / "lock") is None


def test_the_next_run_clears_only_the_socket_folders_of_the_dead(monkeypatch):
    parent = new_socket_folder()
    monkeypatch.setattr("tempfile.tempdir", str(parent))
    dead, alive, other = (new_socket_folder() for _ in range(3))
    with socket.socket(socket.AF_UNIX) as listener:
        for folder in (dead, alive, other):
            with socket.socket(socket.AF_UNIX) as gone:
                gone.bind(str(folder / "launcher"))
        listener.bind(str(alive / "7"))  # an agent started by hand
        listener.listen()
        (other / "notes.txt").touch()
        solve(random_shards(0), engine="sim")
    assert set(parent.iterdir()) == {alive, other}
    shutil.rmtree(parent)
