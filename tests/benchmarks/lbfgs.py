"""L-BFGS in waves, in link delays and bytes; and masked, on a wide sparse table."""

import os
import threading
import time

import numpy as np
from scipy import sparse, special

from launch import solve
from launch.studies.parallel import in_parallel
from tests.benchmarks.harness import Row, family, new_run, pss_mb
from tests.benchmarks.waves import delays

MOST_DELAYS = {"smallworld100": 380, "smallworld1000": 240, "grid25x40": 800}
ROWS = 30_000
FEATURES = 2_000
SITES = 5
L1 = 3e-4
L2 = 1e-3


def run(scratch):
    with in_parallel() as spread:
        found = list(spread(delays, [{"topology": network, "method": "lbfgs"} for network in MOST_DELAYS]))
    for (network, most), (taken, _) in zip(MOST_DELAYS.items(), found, strict=True):
        yield Row(f"{network}: link delays", taken, "", None, most)
    yield Row("smallworld100: bytes", found[0][1] / 1e6, "MB", None, 10)
    yield from masked(scratch)


def masked(scratch):
    rng = np.random.default_rng(0)
    A = sparse.random_array((ROWS, FEATURES), density=0.05, format="csr", rng=rng, data_sampler=rng.standard_normal)
    truth = rng.standard_normal(FEATURES) * (rng.random(FEATURES) < 0.1)
    y = np.where(A @ truth + rng.logistic(size=ROWS) > 0, 1.0, -1.0)
    shards = [(A[rows], y[rows]) for rows in np.array_split(np.arange(ROWS), SITES)]
    options = {"topology": f"ring{SITES}", "loss": "logistic", "l1": L1, "l2": L2, "standardize": False}

    sizes = []
    done = threading.Event()

    def watch():
        while not done.wait(0.2):
            sizes.append(pss_mb(family(os.getpid())))

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    result = solve(shards, private=True, out=new_run(scratch), **options)
    seconds = time.perf_counter() - start
    done.set()

    assert result.status == "converged"
    x = result.coefficients
    slope = A.T @ (-y * special.expit(-y * (A @ x))) / ROWS + L2 * x
    least = np.where(x == 0, np.maximum(np.abs(slope) - L1, 0), slope + L1 * np.sign(x))
    assert np.linalg.norm(least) / L2 <= 1e-6 * np.linalg.norm(x)
    name = "masked logistic elastic net, 30,000 x 2,000"
    yield Row(f"{name}: time", seconds, "s", None, 120, f"{result.seconds:.1f} s of it in rounds")
    yield Row(f"{name}: memory", max(sizes), "MB", None, 2000)
