"""Several tokens: their mathematics by hand, their independence, their faults, and what is refused."""

import json
import random

import numpy as np
import pytest

from agent.methods import Method
from coordinator.trace import read_rows
from launch import Cluster, compare, solve
from launch.folder.run_folder import RunFolder
from launch.storm.storm import Storm, weather
from tests.sites import Deployment
from tests.story import Story
from tests.support import events_of, here, random_shards, result_of, wait_for

pytestmark = pytest.mark.usefixtures("studies_in_this_process")
SMALL = {"topology": "ring4", "features": 3, "engine": "sim"}


class Tally(Method):
    """x is (the token's number, its hops, the sum of its draws). Each agent counts all tokens' visits."""

    keeps = ("seen",)

    def visit(self, token):
        self.seen = self.seen + 1
        token.x = [token.number, token.x[1] + 1, token.x[2] + self.rng.random()]


class Totalling(Method):
    def visit(self, token):
        token.total += 1


TALLY = f"{__name__}:Tally"


class Watched(Story):
    def __init__(self, **options):
        self.paths = {}
        super().__init__(**{"features": 3, "method": TALLY, "walk": "metropolis"} | options)

    def observe(self, agent, snapshot):
        super().observe(agent, snapshot)
        self.paths.setdefault(snapshot.token, []).append((agent, snapshot))


def test_the_result_and_the_trace_are_the_mean_and_the_agents_variables_are_shared(tmp_path):
    result = solve(**SMALL, method=Tally, tokens=3, max_hops=100, out=tmp_path)
    assert result.hops == 100 and result.x[:2] == pytest.approx([1, 100 / 3])
    assert sum(RunFolder(tmp_path).saved(i)[0].variables[1][0] for i in range(4)) == 100
    last = read_rows(tmp_path / "trace.csv")[0][-1]
    assert last.hop == 100 and last.relative_error == pytest.approx(result.relative_error, rel=1e-5)
    assert "token 1: visit 2, hop 1" in (tmp_path / "agents/0/agent.log").read_text()
    assert here("resume", "--run", tmp_path).returncode == 3
    assert result_of(tmp_path)["hops"] == 200 and result_of(tmp_path)["x"][:2] == pytest.approx([1, 200 / 3])


def test_token_0_is_the_single_token_and_the_others_have_their_own_draws():
    one = Watched(max_hops=40)
    three = Watched(max_hops=120, tokens=3)
    for world in (one, three):
        world.wait(10)
    paths = [one.paths[0], *three.paths.values()]
    walks = [[agent for agent, _ in path] for path in paths]
    assert walks[0] == walks[1] and len(set(map(tuple, walks))) == 3
    assert all([snapshot.hop for _, snapshot in path] == list(range(1, 41)) for path in paths)
    sums = [path[-1][1].x[2] for path in paths]
    assert sums[0] == sums[1] and len(set(sums)) == 3


def test_an_agent_computes_for_one_token_at_a_time():
    alone = solve(**SMALL | {"topology": "path2"}, method="sgd", tokens=4, max_hops=80, compute=0.1)
    assert alone.seconds >= 80 * 0.1 / 2 and alone.time_spent["waiting"] > 1
    assert alone.time_spent["computing"] == pytest.approx(20 * 0.1)


@pytest.mark.parametrize("seed", range(4))
def test_a_kill_costs_only_the_tokens_that_were_there(seed):
    rng = random.Random(seed)
    tokens = rng.randint(2, 4)
    world = Watched(tokens=tokens, max_hops=150 * tokens, topology="ring8", seed=seed)
    world.until_hop(rng.randint(40, 80))
    bound_for = [path[-1][0] for path in world.paths.values()]
    bound_for = [world.agents[me].protocol.machines[k].keeper.custody.to for k, me in enumerate(bound_for)]
    victim = bound_for[0]
    world.kill(victim)
    world.wait(1)
    world.start(victim)
    world.wait(60)
    assert [world.paths[k][-1][1].generation for k in range(tokens)] == [int(to == victim) for to in bound_for]
    assert len(world.outcomes) == 8 and len({outcome.x.tobytes() for outcome in world.outcomes.values()}) == 1
    assert world.outcomes[0].x[:2] == pytest.approx([(tokens - 1) / 2, 150])


def test_all_tokens_go_on_without_an_agent_that_is_given_up():
    world = Watched(tokens=3, max_hops=900, give_up=0.5)
    world.until_hop(30)
    world.kill(2)
    world.wait(60)
    assert [(list(outcome.removed), outcome.hops) for outcome in world.outcomes.values()] == [([2], 900)] * 5


def test_a_token_that_diverges_ends_the_others():
    result = solve(**SMALL, method="sgd", step=1e30, tokens=2)
    assert result.cause == "diverged" and result.hops < 100


@pytest.mark.slow
def test_processes_give_the_simulations_result_and_status_and_kill_name_the_tokens(tmp_path):
    same = SMALL | {"method": "sgd", "tokens": 2, "max_hops": 60}
    assert (solve(**same).x == solve(**same | {"engine": "processes"}).x).all()
    with Cluster(**same | {"max_hops": 10**9, "latency": 0.01}, out=tmp_path) as cluster:
        wait_for(lambda: len(cluster.status()["tokens"]) == 2)
        assert "token 1: last seen at agent" in here("status", "--run", tmp_path).stdout
        assert "holding token 0" in cluster.kill("holder")
        cluster.restart("holder")
        wait_for(lambda: cluster.status()["tokens"][0]["generation"])


def test_they_go_on_through_a_join_a_leave_and_a_removal(tmp_path):
    (faults := tmp_path / "faults").write_text("0.2 join new --links 0,1\n0.5 leave 2\n0.8 remove 3\n")
    result = solve(**SMALL, method=Tally, tokens=3, max_hops=600, latency=0.01, faults=faults, out=tmp_path / "run")
    assert (result.revision, result.left_out, result.hops) == (2, [3], 600) and result.x[0] == 1
    assert not events_of(tmp_path / "run", "skipped", "bad-message")


@pytest.mark.slow
def test_a_deployment_counts_its_rows_once_for_all_tokens(tmp_path):
    files = [tmp_path / f"{i}.csv" for i in range(3)]
    for file, (A, y) in zip(files, random_shards(0, 3, 7, 3), strict=True):
        np.savetxt(file, np.c_[A, y], delimiter=",", header="a,b,c,y", comments="")
    options = ("--method", TALLY, "--tokens", 3, "--max-hops", 150, "--target", "y", "--standardize")
    deployment = Deployment(tmp_path / "out", files, *options)
    assert len({json.dumps(result["x"]) for result in deployment.results}) == 1
    assert deployment.results[0]["hops"] == 150 and deployment.results[0]["x"][0] == 1


@pytest.mark.slow
def test_a_study_varies_the_tokens():
    options = {"topology": "ring6", "features": 3, "step": 0.05, "latency": 0.01}
    trials = compare(**options, methods="sgd", hops=120, trials=1, vary={"tokens": [1, 4]}).trials
    ends = trials.groupby("tokens")[["hop", "seconds"]].max()
    assert list(ends.hop) == [120, 120] and ends.seconds.iloc[1] < 0.3 * ends.seconds.iloc[0]


@pytest.mark.parametrize(
    ("words", "why"),
    [
        *((["--method", name], f"{name} cannot take --tokens 2") for name in ("stochalm", "walkman", "mc-sag")),
        (["--method", "sgd", "--walk", "wave"], "--tokens 2 cannot go with --walk wave"),
        (["--method", "sgd", "--private"], "--tokens 2 cannot go with --private"),
        (["--method", "sgd", "--max-hops", "1"], "must be at least 2"),
        (["--method", f"{__name__}:Totalling"], "uses token.total or self.share"),
    ],
)
def test_what_cannot_go_is_refused_by_name(words, why, tmp_path):
    done = here("--tokens", 2, "--topology", "ring3", "--features", 3, "--engine", "sim", "--out", tmp_path, *words)
    assert done.returncode and why in done.stdout + done.stderr


@pytest.mark.slow
def test_the_storm_passes_and_catches_a_token_that_is_never_reissued(monkeypatch):
    seeds = (1, 48, 136)
    assert all(Storm(seed).spec.tokens > 1 and not weather(seed)[-1] for seed in seeds)
    monkeypatch.setattr("launch.storm.storm.HEALED_HOPS", 2000)
    monkeypatch.setattr("launch.storm.storm.HEALED_S", 300)
    monkeypatch.setattr("agent.protocol.machine.Protocol._reissue", lambda own, now: own.keeper.search.alive(now))
    assert any("one live copy" in weather(seed)[-1] for seed in seeds)
