"""CVXPY as the independent solver. Nothing here uses the project's own mathematics."""

import cvxpy as cp
import numpy as np

LOSSES = ("squared", "logistic", "poisson", "gamma", "hinge", "huber", "absolute")  # those that are a sum over rows
TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-13, "tol_gap_rel": 1e-13, "tol_feas": 1e-13}


def loss_sum(loss, u, y, weights=1.0):
    if loss in ("squared", "quadratic"):
        return cp.sum_squares(cp.multiply(np.sqrt(weights), u - y)) / 2
    each = {
        "huber": lambda: cp.huber(u - y, 1.0) / 2,
        "absolute": lambda: cp.abs(u - y),
        "hinge": lambda: cp.pos(1 - cp.multiply(y, u)),
        "logistic": lambda: cp.logistic(-cp.multiply(y, u)),
        "counts": lambda: cp.exp(u) - cp.multiply(y, u),
        "gamma": lambda: cp.multiply(y, cp.exp(-u)) + u,
        "quantile": lambda: cp.maximum(0.7 * (u - y), -0.3 * (u - y)),
    }["counts" if loss == "poisson" else loss]()
    return cp.sum(cp.multiply(weights, each))


def minimise(shards, weight=None, loss="squared", l1=0.01, l2=0.1, lower=None, upper=None, constraints=()):
    """`shards` are pairs (A, y), and `constraints` triples (C, d, equal). The default weight is 1/rows."""
    A, y = np.vstack([A for A, _ in shards]), np.concatenate([y for _, y in shards])
    x = cp.Variable(A.shape[1])
    limits = [x >= lower] if lower is not None else []
    limits += [x <= upper] if upper is not None else []
    for C, d, equal in constraints:
        limits += [row @ x == b if same else row @ x <= b for row, b, same in zip(C, d, equal, strict=True)]
    objective = (weight or 1 / len(y)) * loss_sum(loss, A @ x, y) + l1 * cp.norm1(x) + l2 / 2 * cp.sum_squares(x)
    cp.Problem(cp.Minimize(objective), limits).solve(**TIGHT)
    return x.value


def shards_in(run):
    folders = sorted((run / "agents").iterdir(), key=lambda folder: int(folder.name))
    return [(data["A"], data["y"]) for data in (np.load(folder / "data.npz") for folder in folders)]


def paper_solution(run, without=(), **penalty):
    """For a generated problem, whose f_i carry the weight 1/n whoever is left out."""
    shards = shards_in(run)
    return minimise([s for i, s in enumerate(shards) if i not in without], 1 / len(shards), **penalty)


def error(x, solution):
    return np.linalg.norm(np.asarray(x) - solution) / np.linalg.norm(solution)
