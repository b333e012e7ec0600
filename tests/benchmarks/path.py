"""The hops of one cross-validated path under newton, against those of the separate runs that it replaces."""

import numpy as np

from launch import solve
from tests.benchmarks.harness import Row

SITES = 10
ROWS_EACH = 200
COLUMNS = 10
VALUES = 20
FOLDS = 5
MODEL = {"l2": 0, "intercept": True, "method": "newton", "engine": "sim"}


def draw(loss):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((SITES, ROWS_EACH, COLUMNS))
    u = A @ (rng.standard_normal(COLUMNS) * (np.arange(COLUMNS) < 4)) + 0.5
    y = u + rng.standard_normal(u.shape) if loss == "squared" else 1.0 * (u + rng.logistic(size=u.shape) > 0)
    return list(zip(A, y, strict=True))


def against_separate_runs(loss):
    """Those are the 100 fits with a fold held out. The fits on all rows, which the path has too, are not counted."""
    shards = draw(loss)
    together = solve(shards, loss=loss, path=VALUES, folds=FOLDS, **MODEL)
    results = [together]
    for fold in range(FOLDS):
        kept = [(site + np.arange(ROWS_EACH)) % FOLDS != fold for site in range(SITES)]
        rest = [(A[rows], y[rows]) for (A, y), rows in zip(shards, kept, strict=True)]
        results += [solve(rest, loss=loss, l1=l1, **MODEL) for l1 in together.path.l1]
    assert all(result.status == "converged" for result in results)
    hops = sum(result.hops for result in results[1:])
    sent = sum(result.bytes for result in results[1:])
    detail = f"{together.hops:,} hops to {hops:,}; {together.bytes / 1e6:.2f} MB to {sent / 1e6:.2f}"
    return Row(f"{loss}: hops of a path, to separate runs", together.hops / hops, "x", None, 1 / 3, detail)


def run(scratch):
    yield from map(against_separate_runs, ("squared", "logistic"))
