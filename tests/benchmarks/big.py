"""Large tables on ring30, from a file to the result: time, and the peak memory of all processes together."""

import time

import numpy as np
from scipy import sparse

from agent.data.shard import Shard, save_shard
from tests.benchmarks.harness import Row, family, new_run, pss_mb
from tests.support import LAUNCH, background, result_of


def dense(rows, rng):
    return rng.standard_normal((rows, 50))


def thin(rows, rng):
    return sparse.random_array((rows, 50_000), density=0.001, format="csr", rng=rng, data_sampler=rng.standard_normal)


def measure(scratch, make, rows, l1, l2):
    rng, out = np.random.default_rng(0), new_run(scratch)
    A = make(rows, rng)
    y = A @ rng.standard_normal(A.shape[1]) + rng.standard_normal(rows)
    save_shard(scratch / "big.npz", Shard(A, y))
    start, peak = time.perf_counter(), 0.0
    with background([*LAUNCH, "--data", scratch / "big.npz", "--l1", l1, "--l2", l2, "--out", out]) as launcher:
        while launcher.poll() is None:
            peak = max(peak, pss_mb(family(launcher.pid)))
            time.sleep(0.2)
    seconds, result = time.perf_counter() - start, result_of(out)
    # A check of our own: a point's distance from x* is at most its least subgradient over l2.
    x = np.array(result["x"])
    slope = A.T @ (A @ x - y) / rows + l2 * x
    least = np.where(x != 0, slope + l1 * np.sign(x), np.maximum(np.abs(slope) - l1, 0))
    assert result["status"] == "converged" and x.any() and np.linalg.norm(least) / l2 < 1e-3 * np.linalg.norm(x)
    return seconds, peak


def run(scratch):
    for name, make, rows in (("1,000,000 x 50 dense", dense, 1_000_000), ("20,000 x 50,000 sparse", thin, 20_000)):
        tenth, whole = (
            measure(scratch, make, count, 0.01 if make is dense else 0.001, 0.1) for count in (rows // 10, rows)
        )
        yield Row(f"{name}: time", whole[0], "s", None, 120)
        yield Row(f"{name}: memory", whole[1] / 1000, "GB", None, 2)
        yield Row(f"{name}: time, to a tenth of the rows", whole[0] / tenth[0], "x", None, 10)
        yield Row(f"{name}: memory, likewise", whole[1] / tenth[1], "x", None, 10)
