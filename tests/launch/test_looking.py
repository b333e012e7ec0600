"""Looking inside a run: its logs, its stored states, and what it reports when it is stopped."""

import re

import numpy as np
import pytest

from launch import Cluster, load, solve
from tests import oracle
from tests.support import STORED, Recording, here, random_shards, wait_for

SHARDS = random_shards(0)


def test_every_visit_is_logged_with_its_moves_and_every_round_with_its_bound(tmp_path):
    options = {"topology": "ring4", "features": 6, "method": "accelerated"}
    result, log = solve(**options, engine="sim", log_every=1, out=tmp_path), here("logs", "--run", tmp_path).stdout
    (world := Recording(**options)).solve()
    moves = re.findall(r"visit \d+, hop (\d+): .*x moved (\S+), g moved (\S+)", log)
    assert [int(hop) for hop, *_ in moves] == list(range(1, result.hops + 1))
    for hop in (2, 3, 7):  # inside a round, where z has not just moved
        assert float(moves[hop - 1][1]) == pytest.approx(
            np.linalg.norm(world.hops[hop - 1][1] - world.hops[hop - 2][1]), rel=0.01
        )
    A, y = world.pairs[0]
    assert float(moves[0][2]) == pytest.approx(np.linalg.norm(A.T @ (A @ world.hops[0][1] - y)) / 4, rel=0.01)
    rounds = re.findall(r"closed round (\d+) at hop \d+: (.*)", log)
    assert [int(number) for number, _ in rounds] == list(range(1, result.hops // 4 + 1))
    assert rounds[-1][1] == f"certified error {result.certified_error:.2e}" and "not proven" in rounds[3][1]


def test_faults_have_a_line_in_the_merged_log_and_on_the_terminal(tmp_path):
    (tmp_path / "plan").write_text("0.2 kill 2\n1.5 restart 2 --wipe\n")
    options = ["--topology=ring4", "--features=6", "--latency=0.01", "--engine=sim", "--faults", tmp_path / "plan"]
    said, log = here(*options, "--out", tmp_path / "run").stdout, here("logs", "--run", tmp_path / "run").stdout
    assert said.index("killed agent 2") < said.index("restarted agent 2, wiped")
    assert (
        log.index("[2] launcher: killed agent 2")
        < log.index("lost the link")
        < log.index("[2] launcher: restarted agent 2")
    )


@pytest.mark.parametrize("options", [{"method": "stochalm", "epsilon": 0}, {}, {"walk": "wave"}, {"method": "newton"}])
def test_load_gives_each_agents_x_and_g(tmp_path, options):
    result, stored = solve(SHARDS, engine="sim", out=tmp_path, **options), load(tmp_path)
    assert stored.x.tolist() == result.x.tolist() and stored.trace["hop"].iloc[-1] == result.hops
    assert stored.events["event"].iloc[-1] == "end" and stored.trace["certified_error"].dtype == float
    for state, (A, y) in zip(stored.states, SHARDS, strict=True):
        assert state.x == pytest.approx(result.x, abs=1e-4)
        assert "walk" in options or state.g == pytest.approx(A.T @ (A @ state.x - y) / 24, abs=1e-10)
    assert sum(state.g for state in stored.states) == pytest.approx(
        -0.1 * result.x - 0.01 * np.sign(result.x), abs=1e-4
    )


def test_load_opens_older_runs_and_sites_and_names_a_folder_that_is_neither(tmp_path):
    for name in ("format1/generated", "format2/lasso", "format3/own", "format3/finished-sites/1"):
        stored = load(STORED / name)
        assert stored.hops and all(state.g.any() for state in stored.states)
    assert [state.agent for state in stored.states] == [1] and stored.trace.empty
    with pytest.raises(ValueError, match=tmp_path.name):
        load(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("l2", [0.1, 0])
def test_a_run_that_is_stopped_reports_a_true_bound_for_its_x(l2):
    with Cluster(SHARDS, l2=l2, tol=1e-12, latency=0.01) as cluster:
        name = "certified_error" if l2 else "certified_gap"
        wait_for(lambda: (cluster.status()[name] or 1) < 0.1)
        result = cluster.stop()
    solution = oracle.minimise(SHARDS, 1 / 24, l2=l2)

    def value(x):
        return sum(((A @ x - y) ** 2).sum() for A, y in SHARDS) / 48 + 0.01 * np.abs(x).sum()

    truth = oracle.error(result.x, solution) if l2 else 1 - value(solution) / value(result.x)
    assert (result.status, result.cause) == ("stopped", "request") and truth - 1e-9 <= getattr(result, name) < 0.3


def test_a_summary_says_where_newton_would_be_much_faster_and_what_it_shows(tmp_path):
    def said(*options):
        return here(
            "--topology=ring6", "--features=20", "--engine=sim", "--out", tmp_path / str(len(options)), *options
        ).stdout

    assert "--method newton would take" in said() and "cross-products" in said("--seed=1")
    assert "newton" not in said("--loss=huber", "--method=accelerated")
