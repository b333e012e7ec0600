"""One local solve against a parametrised CVXPY problem, on the subproblems that a real run meets."""

import cvxpy as cp
import numpy as np

from agent.losses import Squared
from agent.solvers import make_local
from tests.benchmarks.harness import Row, alternate, timed
from tests.support import Recording


def run(scratch):
    world = Recording()
    for me in range(30):
        world.start(me)
    method, inputs = world.agents[7].protocol.rounds.method, []
    solve = method.local.solve
    method.local.solve = lambda penalty, v: (inputs.append((penalty, v.copy())), solve(penalty, v))[1]
    world.run()
    penalty, shard = inputs[0][0], world.shards[7]

    x, v = cp.Variable(120), cp.Parameter(120)
    f0 = penalty.l1 * cp.norm1(x) + penalty.l2 / 2 * cp.sum_squares(x)
    problem = cp.Problem(cp.Minimize(f0 + cp.sum_squares(shard.A @ x - shard.y) / 60 - v @ x))

    def theirs():
        for _, v.value in inputs:
            problem.solve()

    def ours():
        local = make_local(shard, Squared(), 1 / 30)
        return [local.solve(*given) for given in inputs]

    slow, fast = (1e6 * s / len(inputs) for s in alternate(5, lambda: timed(theirs), lambda: timed(ours)))
    assert np.linalg.norm(ours()[-1] - x.value) < 1e-3 * np.linalg.norm(x.value)
    yield Row("one local solve, faster than CVXPY", slow / fast, "x", 100, None, f"{fast:.0f} us, {slow:.0f} us")
