"""Each local solver against CVXPY, for each loss and shape."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from agent.data.shard import Constraints, Shard
from agent.losses import LOSSES
from agent.penalties import Penalty
from agent.solvers import SOLVERS, make_local
from tests import oracle
from tests.support import random_shards


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("loss", oracle.LOSSES)
@pytest.mark.parametrize("form", ["wide", "tall", "sparse", "limited"])
def test_x_is_the_minimiser_and_d_the_subgradient_that_makes_it_so(solver, loss, form):
    rng, kind = np.random.default_rng(1), LOSSES[loss]()
    ((A, y),) = random_shards(2, 1, 15 if form == "tall" else 4, 6, kind.classifies)
    y = np.abs(y) if loss == "gamma" else y
    A = A * (rng.random(A.shape) < 0.5) if form == "sparse" else A
    C, d, box = rng.normal(size=(2, 6)), np.array([-0.1, 0.1]), (np.full(6, -0.4), np.full(6, 0.5))
    limited = form == "limited"
    shard = Shard(sparse.csr_array(A) if form == "sparse" else A, y, Constraints(C, d, d > 0) if limited else None)
    local, penalty = make_local(shard, kind, 0.2, solver), Penalty(0.05, 0.3, box if limited else None)
    z = cp.Variable(6)
    limits = [z >= -0.4, z <= 0.5, C[0] @ z <= d[0], C[1] @ z == d[1]] * limited
    for v in 0.3 * rng.normal(size=(2, 6)):  # the second starts warm
        x = local.solve(penalty, v)
        f = 0.2 * oracle.loss_sum(loss, A @ z, y) + 0.05 * cp.norm1(z) + 0.15 * cp.sum_squares(z) - v @ z
        cp.Problem(cp.Minimize(f), limits).solve(**oracle.TIGHT)
        assert oracle.error(x, z.value) < 1e-5
        assert oracle.error(penalty.minimiser(v - local.d), z.value) < 1e-4
        assert local.terms(x).gap < 1e-7


def test_a_large_sparse_system_is_solved_by_conjugate_gradients():
    rng = np.random.default_rng(0)
    A, y = sparse.random_array((300, 900), density=0.02, format="csr", rng=rng), rng.normal(size=300)
    x = make_local(Shard(A, y), LOSSES["squared"](), 1.0).solve(Penalty(0.0, 0.5), np.zeros(900))
    assert oracle.error(x, np.linalg.solve((A.T @ A).toarray() + 0.5 * np.eye(900), A.T @ y)) < 1e-4
