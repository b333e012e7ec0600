"""The paper, claim by claim."""

import itertools

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import topologies
from agent.protocol.route import sample
from agent.walks import WALKS, Here
from tests import oracle
from tests.support import Recording

SMALL = {"topology": "erdos5", "rows": 2, "features": 8, "l1": 0.05}
N, L1, L2 = 5, 0.05, 0.1


def f0(x):
    return L1 * cp.norm1(x) + L2 / 2 * cp.sum_squares(x)


def own_cost(x, pair, epsilon):
    return cp.sum_squares(pair[0] @ x - pair[1]) / (2 * N) + epsilon / N * f0(x)


@pytest.mark.parametrize("epsilon", [0, 0.01])
@pytest.mark.parametrize("solver", ["newton", "proxgrad", "scipy"])
def test_replaying_the_visits_with_cvxpy_gives_the_same_iterates(epsilon, solver):
    world = Recording(**SMALL, epsilon=epsilon, solver=solver, max_hops=25)
    world.solve()
    g, x, s = np.zeros((N, 8)), cp.Variable(8), cp.Parameter(8)
    problems = [
        cp.Problem(cp.Minimize((1 - epsilon) * f0(x) + own_cost(x, pair, epsilon) + s @ x)) for pair in world.pairs
    ]
    assert len(world.hops) == 25
    for j, ours in world.hops:
        s.value = g.sum(axis=0) - g[j]
        problems[j].solve(**oracle.TIGHT)
        A, y = world.pairs[j]
        gradient = A.T @ (A @ x.value - y) / N
        slope_of_f0 = -(gradient + s.value) / (1 - epsilon + epsilon / N)  # from the optimality condition
        g[j] = gradient + epsilon / N * slope_of_f0
        assert oracle.error(ours, x.value) < 1e-6


class Shares(Recording):
    """Keeps the token's ḡ and everyone's g_i after each hop."""

    def observe(self, agent, snapshot):
        shares = [self.agents[i].protocol.rounds.method.share.copy() for i in range(N)]
        self.hops.append((self.agents[agent].protocol.token.total.copy(), shares))


@pytest.mark.parametrize("method", ["stochalm", "accelerated", "walkman"])
def test_the_token_carries_the_sum_of_the_shares(method, monkeypatch):
    monkeypatch.setattr("agent.methods.base.Method.repair", lambda *_: None)  # it would hide a wrong update
    world = Shares(**SMALL, method=method, max_hops=100)
    world.solve()
    for total, shares in world.hops:
        assert total.any()
        np.testing.assert_allclose(total, np.sum(shares, axis=0), atol=1e-12)


def test_the_dual_value_never_worsens_and_meets_the_primal():
    world = Shares(**SMALL, epsilon=0)
    world.solve()

    def dual(shares):
        excess = np.maximum(np.abs(np.sum(shares, axis=0)) - L1, 0)
        alphas = [np.linalg.lstsq(A.T, g)[0] for (A, _), g in zip(world.pairs, shares, strict=True)]
        conjugates = [a @ y + N / 2 * a @ a for a, (_, y) in zip(alphas, world.pairs, strict=True)]
        return -excess @ excess / (2 * L2) - sum(conjugates)

    values = [dual(shares) for _, shares in world.hops]
    assert np.diff(values).min() > -1e-13 and values[0] < 0.9 * values[-1]
    x = oracle.minimise(world.pairs, 1 / N, l1=L1)
    assert values[-1] == pytest.approx((f0(x) + sum(own_cost(x, pair, 0) for pair in world.pairs)).value, rel=1e-9)


@pytest.mark.parametrize("name", ["star7", "tree12", "geometric15", "grid3x4"])
def test_metropolis_rows_have_a_uniform_stationary_distribution(name):
    graph = topologies.load(name)
    P = np.zeros((len(graph), len(graph)))
    for i in graph:
        for j, probability in (
            WALKS["metropolis"]().row(Here(i, graph.degree[i], dict(graph.degree(graph[i])), 0, [])).items()
        ):
            P[i, j] = probability
        P[i, i] = 1 - P[i].sum()
    assert P.min() > -1e-15
    np.testing.assert_allclose(np.linalg.matrix_power((P + np.eye(len(P))) / 2, 10_000), 1 / len(graph), atol=1e-9)


def test_a_row_is_sampled_in_proportion():
    drawn = [sample({4: 0.5, 9: 0.2}, 3, hop) for hop in range(20_000)]
    assert [drawn.count(j) / 20_000 for j in (4, 9, None)] == pytest.approx([0.5, 0.2, 0.3], abs=0.015)


@pytest.mark.parametrize("walk", [name for name in WALKS if name not in ("transitions", "wave")])
def test_the_token_only_crosses_edges_and_reaches_everyone(walk):
    world = Recording(topology="tree12", walk=walk, max_hops=600)
    world.solve()
    order = [agent for agent, _ in world.hops]
    assert set(order) == set(range(12))
    assert all(a == b or world.problem.graph.has_edge(a, b) for a, b in itertools.pairwise(order))


def test_a_sweep_round_is_bounded_on_a_graph_that_traps_the_plain_rule(tmp_path):
    nx.write_edgelist(nx.barbell_graph(12, 6), tmp_path / "barbell")
    world = Recording(topology=tmp_path / "barbell", walk="sweep", max_hops=1500)
    world.solve()
    order = [agent for agent, _ in world.hops]
    assert all(len(set(order[start : start + 300])) == 30 for start in range(0, 1200, 100))


def test_a_network_too_large_for_last_visits_repeats_one_tour(monkeypatch):
    monkeypatch.setattr("agent.protocol.route.HISTORY_LIMIT", 4)
    world = Recording(topology="tree9", method="accelerated", features=10)
    outcome = world.solve()
    order = [agent for agent, _ in world.hops]
    assert order[:16] == order[16:32] == order[32:48]
    assert oracle.error(outcome.x, oracle.minimise(world.pairs, 1 / 9)) <= 1e-6
