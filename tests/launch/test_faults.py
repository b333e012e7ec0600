"""Faults on real processes. Whatever the timing, each run must end certified and right."""

import contextlib
import os
import signal
import sys
import tomllib
from dataclasses import replace

import numpy as np
import pytest
import zmq

from agent.formats.config import load_config
from agent.formats.wire import Wire
from agent.protocol.messages import Pass, Probe
from launch import Cluster, solve
from launch.folder.run_folder import RunFolder
from launch.run.fault_commands import Order
from launch.run.fault_schedule import Schedule
from tests import losses, oracle
from tests.support import background, events_of, here, is_gone, random_shards, result_of, wait_for


@contextlib.contextmanager
def disturbed(out, gone=(), **options):
    """A slow run that is under way as the block starts, and must then end with the right answer."""
    options = {"topology": "ring6", "features": 30, "method": "accelerated", "latency": 0.02} | options
    with Cluster(out=out, **options) as cluster:
        wait_for(lambda: cluster.status()["hops"] >= 12)
        yield cluster
        result = cluster.wait(90)
    assert result.status == ("partial" if gone else "converged") and result.left_out == list(gone)
    assert oracle.error(result.x, oracle.paper_solution(out, gone)) <= result.certified_error <= 1e-6


def pid_of(cluster, agent):
    return cluster.status()["agents"][agent]["pid"]


def log_of(out, agent):
    return (out / f"agents/{agent}/agent.log").read_text()


def test_the_holder_is_killed_and_the_events_tell_the_story(tmp_path):
    with disturbed(tmp_path) as cluster:
        assert "holding the token" in cluster.kill("holder")
        reissue = wait_for(lambda: events_of(tmp_path, "reissue"))[0]
        cluster.restart("holder")
    victim = events_of(tmp_path, "kill")[0]["agent"]
    assert reissue["seconds"] > 0 and "reissued the token" in log_of(tmp_path, reissue["agent"])
    assert victim in [event["peer"] for event in events_of(tmp_path, "link-down")]
    assert "warm start" in log_of(tmp_path, victim)


@pytest.mark.slow
def test_a_plain_kill_and_a_start_by_hand(tmp_path):
    command = [sys.executable, "-m", "agent", tmp_path / "agents/2/config.toml"]
    with contextlib.ExitStack() as stack, disturbed(tmp_path) as cluster:
        os.kill(pid_of(cluster, 2), signal.SIGKILL)
        cluster.kill(4)
        wait_for(lambda: pid_of(cluster, 2) is None)
        by_hand = stack.enter_context(background(command))
        wait_for(lambda: pid_of(cluster, 2) == by_hand.pid)
        with background(command) as twice:
            assert "already running" in twice.communicate(timeout=30)[0] and twice.returncode == 2
        cluster.restart(4)
    assert events_of(tmp_path, "death")[0]["agent"] == 2


@pytest.mark.slow
def test_a_wiped_a_corrupt_and_a_full_disk(tmp_path):
    with disturbed(tmp_path) as cluster:
        for agent in (1, 2, 4):
            cluster.kill(agent)
        for slot in ("state.0", "state.1"):
            (tmp_path / "agents/2" / slot).write_bytes(b"rubbish" * 50)
            (tmp_path / "agents/4" / slot).unlink(missing_ok=True)
            (tmp_path / "agents/4" / slot).mkdir()  # every write fails, as on a full disk
        cluster.restart(1, wipe=True)
        cluster.restart(2)
        cluster.restart(4)
    assert log_of(tmp_path, 1).count("cold start") == 2
    assert "fails its checksum" in log_of(tmp_path, 2) and "cannot save state" in log_of(tmp_path, 4)


@pytest.mark.slow
def test_a_paused_holder(tmp_path):
    with disturbed(tmp_path) as cluster:
        cluster.pause("holder")
        wait_for(lambda: events_of(tmp_path, "reissue"))
        assert [agent["state"] for agent in cluster.status()["agents"]].count("paused") == 1
        cluster.unpause("holder")


@pytest.mark.slow
def test_a_partition_by_cuts(tmp_path):
    with disturbed(tmp_path) as cluster:
        cluster.cut(0, 1)
        cluster.cut(4, 3)
        wait_for(lambda: cluster.status()["awaited"] in ([1, 2, 3], [0, 4, 5]))
        cluster.heal(3, 4)


@pytest.mark.slow
def test_the_launcher_waits_even_when_no_agent_is_up(tmp_path):
    with disturbed(tmp_path, topology="star5") as cluster:
        for agent in range(5):
            cluster.kill(agent)
        with pytest.raises(TimeoutError):
            cluster.wait(0.5)
        for agent in range(5):
            cluster.restart(agent)


@pytest.mark.slow
def test_the_agents_finish_without_the_coordinator(tmp_path):
    with disturbed(tmp_path) as cluster:
        cluster.kill("coordinator")
        assert cluster.status()["coordinator"]["pid"] is None
    assert (tmp_path / "trace.csv").read_text().count("\n") < result_of(tmp_path)["hops"]


@pytest.mark.slow
def test_remove_gives_the_others_minimiser(tmp_path):
    with disturbed(tmp_path, (2, 3), method="stochalm", walk="sweep", latency=0.01) as cluster:
        pid = pid_of(cluster, 2)
        cluster.remove(2, 3)
        assert is_gone(pid)
    assert result_of(tmp_path)["agents"] == 4 and result_of(tmp_path)["relative_error"] <= 1e-6


@pytest.mark.slow
def test_give_up(tmp_path):
    with disturbed(tmp_path, (4,), give_up=2) as cluster:
        cluster.kill(4)
    assert events_of(tmp_path, "give-up")[0]["seconds"] >= 2


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["processes", "sim"])
def test_with_no_majority_the_run_stops_and_says_why(tmp_path, engine):
    (tmp_path / "plan").write_text("0.1 kill 3\n0.1 pause 0\n")
    result = solve(topology="ring6", latency=0.01, give_up=1, faults=tmp_path / "plan", engine=engine, timeout=60)
    assert result.status == "stopped" and "no strict majority" in result.reason


@pytest.mark.slow
def test_respawn_and_chaos(tmp_path):
    with disturbed(tmp_path, respawn=True, chaos=2) as cluster, contextlib.suppress(ProcessLookupError):
        os.kill(wait_for(lambda: pid_of(cluster, 3)), signal.SIGKILL)
    assert events_of(tmp_path, "kill") and events_of(tmp_path, "restart")


def test_respawning_backs_off():
    schedule, now, waits = Schedule([]), 0.0, []
    for _ in range(4):
        schedule.respawn(3, now)
        waits.append(schedule.due - now)
        now = schedule.due
        assert schedule.take([], now) == Order("restart", (3,))
    assert waits == pytest.approx([0.1, 0.2, 0.4, 0.8])


def test_a_written_schedule_repeats_exactly_in_the_simulation(tmp_path):
    plan = "# a plan\n0.3 kill holder\n1.5 restart holder --wipe\n2 cut 1 2\n2.5s pause 4\n4 unpause 4\n"
    (tmp_path / "plan").write_text(plan)
    options = ["--topology", "ring6", "--features", 30, "--latency", 0.01, "--engine", "sim", "--chaos", 0.2]
    for name in "ab":
        assert here(*options, "--faults", tmp_path / "plan", "--out", tmp_path / name).returncode == 0
    for file in ("result.json", "trace.csv", "events.jsonl"):
        assert (tmp_path / "a" / file).read_text() == (tmp_path / "b" / file).read_text()
    assert (
        len({event["event"] for event in events_of(tmp_path / "a", "kill", "restart", "cut", "pause", "unpause")}) == 5
    )


@pytest.mark.slow
def test_a_long_solve_is_not_taken_for_a_death(tmp_path):
    shards = [*random_shards(0, 3), *random_shards(1, 1, rows=3)]
    result = solve(shards, loss=losses.Sluggish, out=tmp_path)
    assert result.status == "converged" and result.seconds > 2 and not events_of(tmp_path, "reissue")


@pytest.mark.slow
def test_bad_messages_are_dropped_counted_and_logged(tmp_path):
    with disturbed(tmp_path) as cluster, zmq.Context() as context, context.socket(zmq.DEALER) as line:
        cluster.pause(4)
        config, token = load_config(tmp_path / "agents/1/config.toml"), RunFolder(tmp_path).saved(4)[0].token
        wire, pid = Wire(config.spec), pid_of(cluster, 1)
        good = wire.encode(0, Pass(1, token))
        line.connect(config.listen)
        for frames in (
            [good[:50]],
            [good, good],
            [bytes(2 * wire.limit)],
            [wire.encode(0, Pass(1, replace(token, vectors=token.vectors * np.nan)))],
            [Wire(replace(config.spec, run="other")).encode(0, Probe(0.0))],
            [b"\x95\x01" + wire.encode(0, Probe(0.0))[2:]],
            [wire.encode(4, Probe(0.0))],
        ):
            line.send_multipart(frames)
        wait_for(lambda: "not a neighbour" in log_of(tmp_path, 1))
        assert pid_of(cluster, 1) == pid
        cluster.unpause(4)
    for cause in (
        "not a whole",
        "too large",
        "wrong type, shape or value",
        "another run",
        "another version",
        "7 dropped",
    ):
        assert cause in log_of(tmp_path, 1)


def test_resume_starts_the_budget_again(tmp_path):
    options = ["--topology", "ring5", "--engine", "sim", "--max-hops", 40, "--out", tmp_path]
    assert here(*options).returncode == here("resume", "--run", tmp_path).returncode == 3
    assert result_of(tmp_path)["hops"] == 80 and tomllib.loads((tmp_path / "run.toml").read_text())["max_hops"] == 40


def test_a_removal_that_no_agent_heard_outlasts_a_resume_and_a_refused_resume_loses_nothing(tmp_path):
    out, plan = tmp_path / "run", tmp_path / "plan"
    plan.write_text("0.1 kill 0 1 2 3\n0.2 remove 2\n0.3 stop\n")
    assert solve(topology="ring4", features=20, latency=0.01, engine="sim", faults=plan, out=out).left_out == [2]
    settings = (out / "run.toml").read_text()
    (out / "run.toml").write_text(settings.replace("l2 = 0.1", "l2 = 5.0"))
    assert "began with 0.1" in here("resume", "--run", out).stderr and result_of(out)["status"] == "stopped"
    (out / "run.toml").write_text(settings)
    (out / "result.json").write_text("{")
    assert here("resume", "--run", out).returncode == 3 and result_of(out)["status"] == "partial"
    assert oracle.error(result_of(out)["x"], oracle.paper_solution(out, (2,))) <= 1e-6
