"""--engine dask, on a local cluster and on one started with Dask's own commands."""

import contextlib
import json
import sys

import psutil
import pytest
from distributed import Client, LocalCluster, Security, Worker

from launch import Cluster, solve
from tests import oracle
from tests.support import LAUNCH, background, events_of, is_gone, result_of, status_at, stochalm, wait_for

DASK = [sys.executable, "-m", "dask"]


@pytest.mark.slow
def test_a_local_cluster_leaves_a_complete_folder(tmp_path):
    done = stochalm("--topology", "ring6", "--features", 30, "--engine", "dask", "--out", tmp_path)
    result = result_of(tmp_path)
    assert (done.returncode, done.stderr) == (0, "") and result["messages"] > result["hops"] / 2
    assert oracle.error(result["x"], oracle.paper_solution(tmp_path)) <= 1e-6
    assert all("ended" in (tmp_path / f"agents/{i}/agent.log").read_text() for i in range(6))
    assert (tmp_path / "trace.csv").read_text().count("hop") == 1
    assert (tmp_path / "trace.csv").read_text().splitlines()[-1].startswith(f"{result['hops']},")


@pytest.mark.slow
def test_a_workers_death_moves_its_agents_to_the_other(tmp_path):
    out, file = tmp_path / "run", tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
    with contextlib.ExitStack() as stack:
        quiet = {"stdout": stack.enter_context(open(tmp_path / "dask.log", "w"))}
        stack.enter_context(background([*DASK, "scheduler", *local, "--port", 0], **quiet))
        command = [*DASK, "worker", *local, "--no-nanny", "--local-directory", tmp_path / "scratch"]
        workers = [psutil.Process(stack.enter_context(background(command, **quiet)).pid) for _ in range(2)]
        with Client(scheduler_file=str(file), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        options = {"topology": "ring6", "features": 30, "method": "accelerated", "latency": 0.03, "out": out}
        with Cluster(engine="dask", scheduler=json.loads(file.read_text())["address"], **options) as cluster:
            wait_for(lambda: cluster.status()["hops"] > 10)
            cluster.kill(4)
            families = [{child.pid for child in worker.children(recursive=True)} for worker in workers]
            pids = [agent["pid"] for agent in cluster.status()["agents"]]
            (doomed,) = (k for k in (0, 1) if pids[0] in families[k])
            assert pids[1] in families[doomed] and pids[5] in families[1 - doomed]
            workers[doomed].kill()
            wait_for(lambda: events_of(out, "worker-lost"))
            cluster.restart(4)
            result = cluster.wait(90)
        assert result.status == "converged" and oracle.error(result.x, oracle.paper_solution(out)) <= 1e-6
        assert len(events_of(out, "worker-lost")) == 1
        assert all(map(is_gone, families[doomed])) and not workers[1 - doomed].children()


LOCAL = {"host": "127.0.0.1", "processes": False, "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
SLOW = {"topology": "ring3", "features": 6, "method": "accelerated", "latency": 0.06}


def test_a_cluster_with_no_workers_gets_a_message_and_a_deadline(tmp_path):
    with LocalCluster(n_workers=0, protocol="tcp://", **LOCAL) as cluster:
        options = {"engine": "dask", "scheduler": cluster.scheduler_address, "timeout": 0.5, "out": tmp_path / "run"}
        with pytest.warns(UserWarning, match="no workers; waiting"), pytest.raises(ValueError, match="dask worker tcp"):
            solve(**SLOW, **options)
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the Dask cluster")
def test_neither_adaptive_scaling_nor_an_idle_timeout_ends_a_run_on_a_users_client(tmp_path):
    with LocalCluster(n_workers=0, protocol="tcp://", **LOCAL) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=20)
        with Cluster(scheduler=client, out=tmp_path, **SLOW | {"latency": 0.15}) as run:
            wait_for(lambda: run.status()["hops"])
            cluster.scheduler.idle_timeout = 0.3
            result = run.wait(90)
        assert result.status == "converged" and result.seconds > 3 and not events_of(tmp_path, "worker-lost")


def test_a_cluster_behind_tls():
    security = Security.temporary()
    with LocalCluster(n_workers=1, security=security, **LOCAL) as cluster:
        options = SLOW | {"engine": "dask", "scheduler": cluster.scheduler_address, "latency": 0}
        assert (
            cluster.scheduler_address.startswith("tls://") and solve(security=security, **options).status == "converged"
        )
        with pytest.raises(ValueError, match="TLS"):
            solve(timeout=1, **options)


STALLS_ONCE = """
import sys, time
from distributed import SchedulerPlugin

class Stall(SchedulerPlugin):
    def update_graph(self, scheduler, **_):
        print("has imported launch:", "launch" in sys.modules, flush=True)
        time.sleep({seconds})

def dask_setup(scheduler):
    scheduler.add_plugin(Stall())
"""


@pytest.mark.slow
def test_the_scheduler_does_not_import_us_and_may_stall_for_longer_than_the_lease(tmp_path, monkeypatch):
    monkeypatch.setattr("launch.engines.dask_worker.QUIET_S", 0.0)
    monkeypatch.setattr("launch.engines.dask_worker.LAST_CHANCE_S", 2.0)
    (tmp_path / "stall.py").write_text(STALLS_ONCE.format(seconds=3.5))
    file = tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
    with contextlib.ExitStack() as stack:
        log = stack.enter_context(open(tmp_path / "dask.log", "w"))
        command = [*DASK, "scheduler", *local, "--port", 0, "--preload", tmp_path / "stall.py"]
        stack.enter_context(background(command, stdout=log))
        client = stack.enter_context(Client(scheduler_file=str(file), set_as_default=False))

        async def start_worker():  # in this process, which has the short lease
            places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
            return await Worker(client.scheduler.address, nthreads=1, **places)

        stack.callback(client.sync, client.sync(start_worker).close)
        result = solve(scheduler=client, out=tmp_path / "run", **SLOW | {"latency": 0})
    assert result.status == "converged" and not events_of(tmp_path / "run", "worker-lost")
    assert "has imported launch: False" in (tmp_path / "dask.log").read_text()


@pytest.mark.slow
def test_the_agents_end_when_the_launcher_is_killed(tmp_path):
    with LocalCluster(n_workers=1, protocol="tcp://", **LOCAL) as cluster:
        run = ["--topology", "ring3", "--latency", 1, "--engine", "dask", "--scheduler", cluster.scheduler_address]
        with background([*LAUNCH, *run, "--out", tmp_path]) as launcher:
            wait_for((tmp_path / "control").exists)
            pids = wait_for(lambda: [agent["pid"] for agent in status_at(tmp_path, 0)["agents"] if agent["pid"]])
            launcher.kill()
            wait_for(lambda: all(map(is_gone, pids)))
