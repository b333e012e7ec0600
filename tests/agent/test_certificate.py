"""A certificate is never below the true error, whatever the loss, the constraints or the data."""

import math

import numpy as np
import pytest

from agent.data.shard import Constraints, Shard
from tests import oracle
from tests.oracle import LOSSES
from tests.support import Recording, watch_proofs
from tests.tiers import seeds
from topologies import FAMILIES

SEEDS = range(70)


def random_case(seed):
    rng = np.random.default_rng(seed)
    loss, family = str(rng.choice(list(LOSSES))), rng.choice([name for name in FAMILIES if name != "grid"])
    n, p = int(rng.integers(1, 7)), int(rng.integers(2, 9))
    options = {
        "topology": f"{family}{n}",
        "rows": int(rng.choice([1, 2, 5, 12])),
        "features": p,
        "loss": loss,
        "l1": rng.choice([0, 0.01, 0.1, 50]),  # the last gives x* = 0
        "l2": rng.choice([0.1, 1]),
        "method": str(rng.choice(["stochalm", "accelerated"])),
        "epsilon": rng.choice([0, 0.01, 0.5]),
        "noise": 1,
        "tol": 1e-5,
        "max_hops": 20_000,
        "seed": seed,
    }
    kind, empty_column = int(rng.integers(4)), rng.random() < 0.3
    options |= {1: {"lower": 0}, 2: {"lower": -0.2, "upper": 0.1}}.get(kind, {})
    limits = Constraints(rng.normal(size=(2, p)), rng.uniform(-0.2, 0.2, 2), np.array([False, rng.random() < 0.5]))

    def change(shards):
        shards = [Shard(shard.A.copy(), shard.y) for shard in shards]
        for shard in shards:
            shard.A[:, 0] *= not empty_column
            shard.A[0] *= rng.random() > 0.2
        if n > 2:
            shards[1] = Shard(shards[1].A[:0], shards[1].y[:0])
        shards[-1] = Shard(shards[-1].A, shards[-1].y, limits if kind == 3 else None)
        return shards

    world = Recording(change, **options)
    problem = {name: options.get(name) for name in ("loss", "l1", "l2", "lower", "upper")}
    if kind != 3 and (options["l1"] == 50 or not any(A.any() for A, _ in world.pairs)):  # no slope outweighs l1
        return world, lambda: np.zeros(p)
    constraints = [vars(limits).values()] * (kind == 3)
    return world, lambda: oracle.minimise(world.pairs, 1 / n, **problem, constraints=constraints)


def oracles_error(world, theirs, ours):
    """Where our point has the lower objective, strong convexity says how far CVXPY's may be from it."""
    problem = world.spec.problem

    def value(x):
        fit = sum(oracle.loss_sum(problem.loss, A @ x, y).value for A, y in world.pairs if len(y))
        return problem.weight * fit + problem.l1 * np.abs(x).sum() + problem.l2 / 2 * x @ x

    constrained = any(shard.constraints for shard in world.shards)
    return 0.0 if constrained else math.sqrt(2 * max(0.0, value(theirs) - value(ours)) / problem.l2)


def test_the_cases_cover_every_loss_under_both_methods():
    specs = [random_case(seed)[0].spec for seed in SEEDS]
    assert {(s.problem.loss, s.method) for s in specs} == {(k, m) for k in LOSSES for m in ("stochalm", "accelerated")}


@pytest.mark.parametrize("seed", seeds(len(SEEDS), quick=20))
def test_no_round_certifies_less_than_the_true_error(seed, monkeypatch):
    world, solve = random_case(seed)
    solution = solve()
    size, judged = np.linalg.norm(solution), watch_proofs(monkeypatch)
    outcome = world.solve()
    assert outcome.status == "converged" and outcome.certified <= 1e-5, outcome.reason
    assert outcome.absolute == (size < 1e-7)
    blur = 2e-7 + oracles_error(world, solution, outcome.x)
    for x, bound, verdict in judged:
        if bound < math.inf:
            assert np.linalg.norm(x - solution) <= bound * (1 if verdict and verdict.absolute else size) + blur


def test_a_tolerance_beyond_float64_ends_with_a_message():
    for method in ("stochalm", "accelerated"):
        outcome = Recording(topology="ring4", features=10, method=method, tol=1e-30, max_hops=50_000).solve()
        assert outcome.status == "stopped" and "float64 cannot certify" in outcome.reason
        assert 1e-17 < outcome.certified < 1e-10


def test_the_bound_holds_down_to_rounding():
    world = Recording(topology="ring4", rows=10, features=6, l1=0, method="accelerated", tol=1e-30)
    outcome = world.solve()
    A, y = (np.concatenate(parts).astype(np.longdouble) for parts in zip(*world.pairs, strict=True))
    H, x = A.T @ A / 4 + np.longdouble(0.1) * np.eye(6), np.zeros(6, np.longdouble)
    for _ in range(4):  # iterative refinement in extended precision
        x += np.linalg.solve(H.astype(float), (A.T @ y / 4 - H @ x).astype(float))
    assert oracle.error(outcome.x, x) <= outcome.certified < 1e-11


@pytest.mark.slow
def test_agents_whose_constraints_clash_say_so():
    def clash(shards):
        rows = [Constraints(sign * np.eye(3)[:1], np.array([-1.0]), np.array([False])) for sign in (1, -1)]
        return [Shard(shard.A, shard.y, row) for shard, row in zip(shards, rows, strict=True)]

    for method in ("stochalm", "accelerated"):
        outcome = Recording(clash, topology="path2", features=3, method=method).solve()
        assert outcome.status == "stopped" and "infeasible" in outcome.reason and outcome.violation > 0.9
