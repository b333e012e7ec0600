"""What masks cost: on a million rows, on a thousand agents, and in an agent's memory."""

import numpy as np

from launch import solve
from tests.benchmarks.harness import Row, alternate, timed
from tests.benchmarks.waves import delays

ADMM_DELAYS = 436  # on grid25x40, as the benchmark `waves` finds it


def run(scratch):
    rng, found = np.random.default_rng(0), {}
    A = rng.standard_normal((1_000_000, 50))
    y = 1.0 * (A @ rng.standard_normal(50) / 5 + rng.logistic(size=len(A)) > 0)
    shards = list(zip(np.array_split(A, 6), np.array_split(y, 6), strict=True))

    def seconds(private):
        given = {"topology": "ring6", "loss": "logistic", "l1": 0, "l2": 0, "private": private}
        return timed(lambda: found.update({private: solve(shards, **given)}))

    masked, plain = alternate(3, lambda: seconds(True), lambda: seconds(False))
    assert np.allclose(found[True].standard_errors, found[False].standard_errors, 1e-5)
    yield Row(
        "1,000,000 x 50 logistic: masked, to unmasked", masked / plain, "x", None, 1.5, f"{masked:.1f} s, {plain:.1f} s"
    )
    yield Row("its further rounds", (found[True].hops - found[False].hops) / 6, "", None, 3)
    grid = {"topology": "grid25x40", "walk": "wave", "method": "newton"}
    (hidden, sent), (shown, _) = delays(grid | {"private": True, "min_count": 0}), delays(grid)
    yield Row(
        "grid25x40, masked waves: link delays",
        hidden,
        "",
        None,
        ADMM_DELAYS,
        f"{sent / 1e6:,.0f} MB; {shown:.0f} unmasked",
    )
