"""Driving the product as a user does, and waiting for conditions."""

import contextlib
import io
import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from launch.cli import main
from launch.engines.virtual_network import Simulation
from launch.folder.run_folder import RunFolder
from launch.plan.plan import build
from launch.run.status import read_status
from launch.settings import make_settings
from launch.world.network import neighbours_of

ROOT = Path(__file__).parent.parent
STORED = ROOT / "tests/launch/stored"
LAUNCH = [sys.executable, "-m", "launch"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}


def wait_for(condition, seconds=60.0):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value


def stochalm(*words, cwd=None, timeout=120):
    command = [*LAUNCH, *map(str, words)]
    return subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True, timeout=timeout)


def here(*words):
    """As `stochalm`, without the seconds that a new interpreter takes."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as errors:
        status = main(list(map(str, words)))
    for number, handler in handlers.items():
        signal.signal(number, handler)
    return subprocess.CompletedProcess(words, status, out.getvalue(), errors.getvalue())


@contextlib.contextmanager
def background(command, **options):
    """A process that is ended, by its id, when the block is left."""
    options = {"env": ENVIRONMENT, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True} | options
    with subprocess.Popen(list(map(str, command)), stdin=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(15)
            except subprocess.TimeoutExpired:
                process.kill()


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def result_of(run):
    return json.loads((run / "result.json").read_text())


def events_of(run, *kinds):
    events = map(json.loads, (run / "events.jsonl").read_text().split("\n")[:-1])
    return [event for event in events if event["event"] in kinds]


def random_shards(seed, agents=4, rows=6, features=5, labels=False):
    rng = np.random.default_rng(seed)
    truth, shards = rng.normal(size=features), []
    for _ in range(agents):
        A = rng.normal(size=(rows, features))
        y = A @ truth + 0.8 * rng.normal(size=rows)
        shards.append((A, np.sign(y) if labels else y))
    return shards


class Recording(Simulation):
    """A simulation of the generated problem that keeps each hop's (agent, x0)."""

    def __init__(self, change=list, spec=None, **options):
        self.problem = problem = build(make_settings({"engine": "sim", "snapshot_every": 1} | options))
        self.shards = change(problem.shards)
        self.pairs = [(shard.A, shard.y) for shard in self.shards]
        super().__init__(replace(problem.spec, **spec or {}), neighbours_of(problem.graph), self.shards.__getitem__)
        self.hops = []

    def observe(self, agent, snapshot):
        self.hops.append((agent, snapshot.x.copy()))


def status_at(run, hop):
    """The status of a run in another process, once it has made that hop."""
    wait_for((run / "control").exists)
    folder = RunFolder.find(run)
    return wait_for(lambda: (status := read_status(folder))["hops"] >= hop and status)


def watch_proofs(monkeypatch):
    """The list returned gains (candidate, bound, verdict) as each proving round closes."""
    from agent.protocol.rounds import plain as rounds
    from agent.protocol.rounds import verdict
    from agent.token.sums import RoundKind

    def judge(round, record, found, spec):
        said = verdict.judge(round, record, found, spec)
        if round.kind == RoundKind.PROVING:
            proofs.append((round.candidate, said.certified if said else record.certified, said))
        return said

    proofs = []
    monkeypatch.setattr(rounds, "judge", judge)
    return proofs
