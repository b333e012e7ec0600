"""A run that follows: what a warm start saves, 100 changes among kills on real processes, and the cost of resting."""

import random
import statistics
import time
import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np
import psutil

from agent.problem.revision import FIRST
from launch import Cluster
from launch.engines.virtual_network import Simulation
from launch.folder.run_folder import RunFolder
from tests import oracle
from tests.benchmarks.harness import Row, family, new_run, pss_mb

SEEDS = 20
CHANGES = 100
REST_S = 10


def run(scratch):
    for action in ("update", "join"):
        ratio = statistics.median(_warm_to_cold(action, seed) for seed in range(SEEDS))
        yield Row(f"hops after one {action} on ring30, to a fresh run's", ratio, "x", None, 0.999)
    yield from _soak(scratch)


def _rows(truth, rng):
    A = rng.uniform(-1, 1, (3, len(truth)))
    return A, A @ truth + 0.01 * rng.standard_normal(3)


def _warm_to_cold(action, seed):
    truth = np.random.default_rng(seed).uniform(-1, 1, 120)
    with Cluster(method="accelerated", engine="sim", follow=True, seed=seed) as cluster:
        before = cluster.wait().hops
        if action == "join":
            cluster.join("new", [3, 4])
        else:
            cluster.update(7, _rows(truth, np.random.default_rng([seed, 1])))
        warm = cluster.wait().hops - before
        folder = RunFolder(cluster.folder)
        return warm / Simulation(replace(folder.spec, revision=FIRST), folder.neighbours, folder.shard).solve().hops


def _soak(scratch):
    choices = random.Random(0)
    rng = np.random.default_rng(1)
    truth = np.random.default_rng(0).uniform(-1, 1, 120)
    memory = []
    kills = 0
    with Cluster(method="accelerated", follow=True, out=new_run(scratch)) as cluster:
        cluster.wait()
        rows = {i: (shard.A, shard.y) for i, shard in enumerate(map(RunFolder(cluster.folder).shard, range(30)))}
        while (status := cluster.status())["revision"] < CHANGES:
            victim = choices.choice(list(rows)) if choices.random() < 0.5 else None
            if victim is not None:
                cluster.kill(victim)
                kills += 1
            _change(cluster, rows, len(status["agents"]), _rows(truth, rng), choices)
            if victim in rows:
                cluster.restart(victim, wipe=choices.random() < 0.3)
            if choices.random() < 0.3:
                cluster.wait(120)
                pids = [agent["pid"] for agent in cluster.status()["agents"] if agent["state"] == "up"]
                memory.append((pss_mb(map(psutil.Process, pids)) / len(pids), pss_mb([psutil.Process()])))
            time.sleep(choices.uniform(0, 0.1))
        result = cluster.wait(120)
        time.sleep(2)
        used = _cpu_s()
        time.sleep(REST_S)
        share = (_cpu_s() - used) / REST_S
    assert result.status == "converged" and result.revision == CHANGES
    detail = f"{kills} kills, {len(rows)} agents at the end"
    yield Row("error to CVXPY after 100 changes", oracle.error(result.x, _solution(rows)), "", None, 1e-6, detail)
    third = len(memory) // 3
    for what, figures in zip(("an agent", "the launcher"), zip(*memory, strict=True), strict=True):
        early, late = statistics.median(figures[third : 2 * third]), statistics.median(figures[-third:])
        yield Row(f"memory of {what}: last third, to the second", late / early, "x", None, 1.05, f"{late:.1f} MB")
    yield Row("all its processes at rest, of one core", 100 * share, "%", None, 2)


def _change(cluster, rows, next_number, new_rows, choices):
    agent = choices.choice(list(rows))
    action = choices.choice(["update", "join" if len(rows) <= 30 else "leave", "leave" if len(rows) >= 30 else "join"])
    if action == "join":
        cluster.join(f"new{next_number}", choices.sample(list(rows), 2), new_rows)
        rows[next_number] = new_rows
    elif action == "update":
        cluster.update(agent, new_rows)
        rows[agent] = new_rows
    else:
        try:
            cluster.leave(agent)
            del rows[agent]
        except ValueError as error:
            assert "split" in str(error)


def _cpu_s():
    return sum(sum(process.cpu_times()[:2]) for process in family(psutil.Process().pid))


def _solution(rows):
    x = cp.Variable(120)
    loss = sum(cp.sum_squares(A @ x - y) for A, y in rows.values()) / 60
    with warnings.catch_warnings(action="ignore"):
        cp.Problem(cp.Minimize(loss + 0.01 * cp.norm1(x) + 0.05 * cp.sum_squares(x))).solve(**oracle.TIGHT)
    return x.value
