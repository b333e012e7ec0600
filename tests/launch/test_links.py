"""Links with loss, bandwidth and delays of their own, walks by a given matrix, and options with no effect."""

import itertools
import tomllib

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import topologies
from launch import solve
from launch.names import nearest
from launch.settings import OPTIONS
from tests import oracle
from tests.support import here, result_of

SMALL = {"topology": "ring6", "features": 20, "method": "accelerated"}
P = np.array([[0.1, 0.9, 0, 0], [0.2, 0, 0.5, 0.3], [0, 0, 0.6, 0.4], [0.7, 0.3, 0, 0]])
SQUARE = nx.Graph([("n", "e"), ("e", "s"), ("s", "w"), ("w", "n"), ("e", "w")])


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["sim", "processes"])
def test_at_thirty_percent_loss_the_answer_is_the_same(engine, tmp_path):
    clean, lossy = solve(**SMALL, engine="sim"), solve(**SMALL, engine=engine, message_loss=0.3, out=tmp_path)
    assert lossy.status == "converged" and oracle.error(lossy.x, oracle.paper_solution(tmp_path)) <= 1e-6
    assert lossy.bytes > 1.25 * clean.bytes


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["sim", "processes"])
def test_bandwidth_and_weights_delay_the_token(engine):
    graph = nx.Graph([(0, 1, {"weight": 30}), (1, 2, {"weight": 5})])
    given = {"topology": graph, "features": 200, "method": "accelerated", "max_hops": 9, "engine": engine}
    result, vectors = solve(**given, link_delays="weights", bandwidth=1e6), 8 * 3 * 1600  # ḡ, z and x̂ at least
    assert result.seconds > 4 * 0.035 + vectors / 1e6
    assert engine != "sim" or result.seconds == pytest.approx(4 * 0.035 + result.bytes / 1e6, rel=0.03)


def test_seconds_follow_the_lengths_of_the_links_crossed(tmp_path):
    """Paris is 344 km from London, and 878 km from Berlin. A node with no place lies between its neighbours."""
    graph = nx.Graph([("London", "Paris"), ("Paris", "relay"), ("relay", "Berlin")])
    for name, place in {"London": (51.507, -0.128), "Paris": (48.857, 2.352), "Berlin": (52.520, 13.405)}.items():
        graph.nodes[name].update(zip(("Latitude", "Longitude"), place, strict=True))
    given = {"features": 5, "link_delays": "distance", "engine": "sim", "max_hops": 60}
    result = solve(topology=graph, out=tmp_path / "run", **given)
    holders = pd.read_csv(tmp_path / "run/trace.csv")["agent"]
    km = sum([344, 439, 439][min(a, b)] for a, b in itertools.pairwise(holders) if a != b)
    assert result.seconds == pytest.approx(km / 200_000 + 59e-4, rel=0.003)
    said = here("--config", tmp_path / "run/run.toml", "--out", tmp_path / "again").stdout
    assert result_of(tmp_path / "again")["seconds"] == result.seconds and "virtual s" in said
    assert '1 of the nodes have no coordinates ("relay")' in said
    with pytest.raises(ValueError, match="has no weights"):
        solve(topology=graph, link_delays="weights")


@pytest.mark.slow
def test_visits_follow_the_stationary_distribution_and_each_agent_has_only_its_row(tmp_path):
    given = {"features": 2, "method": "sgd", "max_hops": 12_000, "snapshot_every": 1, "engine": "sim"}
    solve(topology=SQUARE, transitions=P, out=tmp_path, **given)
    shares = pd.read_csv(tmp_path / "trace.csv")["agent"].value_counts(normalize=True).sort_index()
    assert list(shares) == pytest.approx(np.linalg.matrix_power(P, 200)[0], abs=0.02)
    config = tomllib.loads((tmp_path / "agents/3/config.toml").read_text())
    assert [j.get("chance", 0) for j in config["neighbours"]] == pytest.approx([0.7, 0.3, 0])


@pytest.mark.slow
def test_processes_walk_by_the_matrix_as_the_simulation_does_and_a_one_way_ring_survives_a_removal(tmp_path):
    real = solve(topology=SQUARE, transitions=P, features=4, out=tmp_path / "run")
    assert real.status == "converged" and solve(config=tmp_path / "run/run.toml", engine="sim").hops == real.hops
    (tmp_path / "plan").write_text("0.1 remove 2\n")
    given = {"topology": "ring4", "features": 4, "latency": 0.01, "faults": tmp_path / "plan", "engine": "sim"}
    assert solve(transitions=np.roll(np.eye(4), 1, axis=1), max_hops=20_000, **given).status == "partial"


def test_a_matrix_gives_the_same_rows_however_it_was_saved(tmp_path):
    graph, order = topologies.load(SQUARE), [2, 0, 3, 1]
    named = pd.DataFrame(P, list(SQUARE), list(SQUARE)).iloc[order, order]
    np.savetxt(tmp_path / "a.txt", P)
    np.save(tmp_path / "b.npy", P)
    sparse.save_npz(tmp_path / "c.npz", sparse.coo_array(P))
    named.to_csv(tmp_path / "d.csv", sep=";", decimal=",", encoding="utf-16")
    named.to_csv(tmp_path / "e.csv.gz", index=False)
    pd.DataFrame(P).to_csv(tmp_path / "f.csv")
    (tmp_path / "g.csv").write_text("1/10,9/10,0,0\n1/5,0,1/2,0.3\n0,0,3/5,2/5\n0.7,0.3,0,0\n")
    for given in (named, *tmp_path.iterdir()):
        rows = topologies.transition_rows(given, graph)
        assert np.array([[row.get(j, 0) for j in graph] for row in rows]) == pytest.approx(P - np.diag(P.diagonal())), (
            given
        )


@pytest.mark.parametrize(
    ("row", "values", "message"),
    [
        (0, [0, 0.5, 0.5, 0], r'row 1, of agent 0 \("n"\), sends the token to agent 2'),
        (1, [0.2, 0, 0.5, 0.2], "row 2.* sums to 0.9 and"),
        (1, [1.2, 0, -0.2, 0], "row 2.* holds -0.2"),
        (1, [np.nan, 0, 0, 0], "row 2.* holds nan"),
        (2, [0, 0, 1, 0], "row 3: from agent 2.* never reach agent 0"),
        (1, [0.5, 0, 0, 0.5], "row 1: from agent 0.* never reach agent 2"),
    ],
)
def test_a_matrix_that_cannot_be_walked_is_refused_with_its_row(row, values, message):
    matrix = P.copy()
    matrix[row] = values
    with pytest.raises(ValueError, match=message):
        solve(topology=SQUARE, transitions=matrix)


def test_options_with_no_effect_are_named_and_a_reissue_is_shown(tmp_path):
    (tmp_path / "plan").write_text("0.1 kill holder\n2 restart holder\n")
    words = ["--topology", "ring4", "--features", 5, "--method", "accelerated", "--engine", "sim", "--latency", 0.01]
    idle = ["--step", 1, "--huber-delta", 2, "--epsilon", 0.5]
    said = here(*words, *idle, "--faults", tmp_path / "plan", "--out", tmp_path / "run").stdout
    assert [line.split()[1] for line in said.splitlines() if "no effect" in line] == [idle[2], idle[4], idle[0]]
    assert "reissued the token" in said
    status = here("status", "--run", tmp_path / "run").stdout
    assert " up" not in status and "down" not in status


def test_did_you_mean_offers_only_what_is_near():
    slips = {"topolgy": "topology", "standardise": "standardize", "lambda": "", "agents": "", "hops": "max_hops"}
    slips |= {"alpha": "", "iterations": "", "lr": "", "nodes": "", "rounds": "", "timeot": "timeout"}
    assert {word: nearest(word, OPTIONS) for word in slips} == slips
