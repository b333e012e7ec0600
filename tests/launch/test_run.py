"""The main job, from the command line, on real processes."""

import csv
import json
import os
import pty
import signal
import sys
import urllib.request
from importlib import metadata
from pathlib import Path

import psutil
import pytest

from launch.cli import main
from tests import oracle
from tests.support import LAUNCH, background, here, is_gone, result_of, status_at, stochalm, wait_for

ENDLESS = ["--topology", "ring4", "--latency", 0.005, "--l2", 1e-5, "--l1", 1]


@pytest.mark.slow
def test_ring30_is_thirty_processes_that_certify_cvxpys_answer_and_leave_nothing(tmp_path):
    out = tmp_path / "run"
    with background([*LAUNCH, "--method", "accelerated", "--latency", 0.002, "--out", out]) as launcher:
        status = status_at(out, 1)
        pids = {agent["pid"] for agent in status["agents"]}
        sockets = Path((out / "control").read_text().removeprefix("ipc://")).parent
        printed = launcher.communicate(timeout=60)[0].splitlines()
    assert launcher.returncode == 0 and len(pids) == 30 and launcher.pid not in pids
    assert all(map(is_gone, [*pids, status["coordinator"]["pid"]])) and not sockets.exists()
    assert "paper's problem" in printed[0] and "accelerated, sweep" in printed[1] and str(out) in printed[2]
    result = result_of(out)
    error = oracle.error(result["x"], oracle.paper_solution(out))
    assert error <= result["certified_error"] <= 1e-6 and result["relative_error"] == pytest.approx(error, rel=0.01)
    assert (result["status"], result["agents"]) == ("converged", 30) and result["messages"] >= result["hops"]
    with open(out / "trace.csv") as file:
        rows = list(csv.DictReader(file))
    assert sorted(int(row["hop"]) for row in rows) == list(range(1, result["hops"] + 1))
    assert list(rows[0]) == ["hop", "seconds", "agent", "relative_error", "certified_error", "generation", "revision"]
    log = (out / "agents/7/agent.log").read_text()
    for words in ("neighbours: agent 6, agent 8", "transition row", "from agent 6, solved in", "converged", "ended"):
        assert words in log


def test_both_engines_give_the_same_walk_and_answer_and_run_toml_repeats_it(tmp_path):
    options = ["--topology", "erdos6", "--features", 20, "--seed", 5, "--snapshot-every", 1, "--json"]
    real = stochalm(*options, "--out", tmp_path / "real")
    again = ["--config", tmp_path / "real/run.toml", "--engine", "sim", "--json", "--out"]
    sim, repeat = here(*again, tmp_path / "sim"), here(*again, tmp_path / "repeat")
    assert json.loads(real.stdout) == result_of(tmp_path / "real") and sim.stdout == repeat.stdout
    assert json.loads(real.stdout)["x"] == json.loads(sim.stdout)["x"]

    def walk(name):
        with open(tmp_path / name / "trace.csv") as file:
            return {row["hop"]: row["agent"] for row in csv.DictReader(file)}

    assert walk("real") == walk("sim") and len(walk("sim")) > 100


@pytest.mark.slow
def test_the_commands_work_on_the_newest_run_and_stop_ends_it(tmp_path, monkeypatch, capsys):
    def say(*words):
        return main(list(words)), "".join(capsys.readouterr())

    monkeypatch.chdir(tmp_path)
    (tmp_path / "net.txt").write_text("Oslo Rome\nRome Lima\nLima Kyiv\nKyiv Oslo\n")
    with background([*LAUNCH, *ENDLESS, "--topology", "net.txt"]) as launcher:
        (out,) = wait_for(lambda: list(tmp_path.glob("runs/*")))
        status_at(out, 8)
        with background([*LAUNCH, "logs", "rome", "-f"]) as follower:
            assert "agent 1 (Rome) started" in follower.stdout.readline()
            assert say("kill", "Lima") == (0, "killed agent 2 (Lima)\n")
            assert json.loads(say("status", "--json")[1])["agents"][2] == {
                "id": 2,
                "name": "Lima",
                "pid": None,
                "state": "down",
            }
            assert "waiting for agent 2 (try: restart 2, or remove 2)" in say("status")[1]
            assert say("kill", "2") == (2, "error: cannot kill agent 2 (Lima): it is down\n")
            assert "already running" in say("restart", "0")[1] and "no link" in say("cut", "0", "2")[1]
            assert "would split the network" in say("remove", "1", "3")[1]
            assert "already running" in say("resume")[1]
            assert say("stop")[0] == 0
            assert "ended" in follower.communicate(timeout=30)[0]
        assert launcher.wait(30) == 3
    assert result_of(out)["status"] == "stopped" and result_of(out)["hops"] >= 8 and any(result_of(out)["x"])
    merged = say("logs")[1].splitlines()
    assert [line[:27] for line in merged] == sorted(line[:27] for line in merged)
    assert {line.split()[1] for line in merged} == {"[0]", "[1]", "[2]", "[3]"}
    assert "not running" in say("kill", "1")[1] and "stopped" in say("status")[1]


@pytest.mark.slow
def test_ctrl_c_ends_cleanly_with_a_live_line_and_the_result_so_far(tmp_path):
    ours, theirs = pty.openpty()
    with background([*LAUNCH, *ENDLESS, "--out", tmp_path], stdout=theirs, start_new_session=True) as launcher:
        pids, seen = [agent["pid"] for agent in status_at(tmp_path, 20)["agents"]], b""
        while b"4/4 up" not in seen:
            seen += os.read(ours, 65536)
        os.killpg(launcher.pid, signal.SIGINT)
        while b"report.html" not in seen:
            seen += os.read(ours, 65536)
        assert launcher.wait(30) == 130
    assert b"\r\x1b[J" in seen and b"Traceback" not in seen and all(map(is_gone, pids))
    assert result_of(tmp_path)["reason"] == "interrupted" and result_of(tmp_path)["hops"] >= 20


@pytest.mark.slow
def test_agents_end_with_a_killed_launcher_and_resume_carries_on(tmp_path):
    options = ["--topology", "ring5", "--features", 30, "--walk", "sweep", "--latency", 0.01]
    with background([*LAUNCH, *options, "--out", tmp_path]) as launcher:
        status_at(tmp_path, 40)
        family = [child.pid for child in psutil.Process(launcher.pid).children(recursive=True)]
        launcher.kill()
    wait_for(lambda: all(map(is_gone, family)), 10)
    assert "crashed" in here("status", "--run", tmp_path).stdout
    assert here("report", "--run", tmp_path).returncode == 0 and "crashed" in (tmp_path / "report.html").read_text()
    assert here("resume", "--run", tmp_path).returncode == 0
    assert "warm start" in (tmp_path / "agents/0/agent.log").read_text()
    assert oracle.error(result_of(tmp_path)["x"], oracle.paper_solution(tmp_path)) <= 1e-6


@pytest.mark.slow
def test_two_runs_side_by_side_do_not_collide(tmp_path):
    command = [*LAUNCH, "--features", 10, "--transport", "tcp", "--topology"]
    with background([*command, "path1"], cwd=tmp_path) as one, background([*command, "path2"], cwd=tmp_path) as two:
        assert (one.wait(60), two.wait(60)) == (0, 0)
    runs = list(tmp_path.glob("runs/*"))
    assert sorted(result_of(run)["agents"] for run in runs) == [1, 2]
    assert all(oracle.error(result_of(run)["x"], oracle.paper_solution(run)) <= 1e-6 for run in runs)


@pytest.mark.slow
def test_a_baseline_ends_on_its_budget_and_says_so(tmp_path):
    done = here(
        "--topology",
        "ring3",
        "--features",
        3,
        "--method",
        "sgd",
        "--snapshot-every",
        1000,
        "--engine",
        "sim",
        "--out",
        tmp_path,
    )
    assert done.returncode == 3 and "has no certificate" in done.stdout and result_of(tmp_path)["hops"] == 20_000


@pytest.mark.slow
def test_a_timeout_ends_the_run(tmp_path):
    assert here(*ENDLESS, "--timeout", 0.3, "--out", tmp_path).returncode == 3
    assert "time budget" in result_of(tmp_path)["reason"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--topology blob9", 'unknown topology "blob9"'),
        ("--topology grid9", "gridRxC"),
        ("--topology ring1000000000", "limit is 100,000"),
        ("--topology ring9000", "--engine sim"),
        ("--topology split.txt", "--largest-component"),
        ("--l2 0 --method stochalm", "use --method accelerated"),
        ("--l2 0 --l1 0", "90 rows for 120"),
        ("--l2 1,2", "one for each of 120"),
        ("--l1 -1", "--l1 must be a number of 0 or more"),
        ("--tol nan", "--tol must be"),
        ("--latency inf", "limit"),
        ("--rows 1.5", "whole number"),
        ("--rows 100000000", "limit"),
        ("--features 2000000", "limit is 1,000,000"),
        ("--method fast", "use stochalm, accelerated"),
        ("--loss nowhere:Loss", "cannot load the loss"),
        ("--toplogy ring3", "did you mean --topology?"),
        ("--data none.csv", "none.csv does not exist"),
        ("--data table.csv --target z", 'no column "z"'),
        ("--data table.csv", "--target"),
        ("--standardize", "--data"),
        ("--lower 1 --upper 0", "infeasible"),
        ("--lower 1,2", "one for each of 120"),
        ("--faults split.txt", "line 1"),
        ("--config split.txt", "not valid TOML"),
        ("--scheduler tcp://127.0.0.1:1", "--engine dask"),
        ("--out old", "already holds a run"),
        ("--out table.csv/x", "choose another --out"),
        ("status", "no run under runs/"),
        ("status --run old", "format 99"),
        ("stauts", "did you mean status?"),
        ("compare --trials 0", "--trials"),
        ("deploy --hosts ../up", "is not a host"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_writes_nothing(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "old").mkdir()
    files = {"split.txt": "0 1\n2 3\n", "table.csv": "a,y\n1,2\n3,5\n", "old/run.toml": "format = 99"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert main(words.split()) == 2
    out, error = capsys.readouterr()
    assert not out and error.count("\n") == 1 and message in error
    assert {str(p.relative_to(tmp_path)): p.read_text() for p in tmp_path.rglob("*") if p.is_file()} == files
    assert not (tmp_path / "runs").exists()


def test_topologies_lists_the_families_and_describes_one(capsys):
    assert main(["topologies"]) == main(["topologies", "grid2x3"]) == 0
    printed = capsys.readouterr().out
    assert "smallworldN" in printed and "6 agents, 7 links" in printed and "diameter 3" in printed


@pytest.mark.slow
def test_the_limit_on_open_files_is_raised_where_allowed_and_else_named(tmp_path):
    def run(limit):
        command = ["bash", "-c", f'ulimit {limit} 40; exec "$@"', "-", *LAUNCH, "--topology", "star12", "--features", 5]
        with background([*command, "--method", "accelerated"], cwd=tmp_path) as launcher:
            return launcher.communicate(timeout=60)[0], launcher.returncode

    said, status = run("-n")
    assert status == 2 and "ulimit -n" in said and not list(tmp_path.iterdir())
    assert run("-Sn")[1] == 0


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"stochalm {metadata.version('stochalm')}\n"


@pytest.mark.slow
def test_watch_serves_the_page_beside_a_slowed_run(tmp_path):
    with background([*LAUNCH, "--topology", "ring4", "--engine", "sim", "--watch", "--out", tmp_path]) as launcher:
        address = next(line for line in launcher.stdout if line.startswith("watch")).split()[1]
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address, timeout=60) as page:
            assert b'"served":true' in page.read()
    assert "latency = 0.02" in (tmp_path / "run.toml").read_text()
