"""A Cox fit of a million rows, against statsmodels and lifelines on the pooled rows; and its growth."""

import time
import warnings

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter
from statsmodels.duration.hazard_regression import PHReg

from launch import solve
from tests.benchmarks.harness import Row, family, new_run, pss_mb, timed
from tests.support import LAUNCH, background, result_of

ROWS, COLUMNS, SITES, DAYS = 1_000_000, 20, 6, 365
MODEL = {"topology": "ring6", "loss": "cox", "l1": 0, "l2": 0}


def draw(rows, days=0):
    """With `days`, the times are whole days, about that many on average. The rivals' work grows with distinct times."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, COLUMNS))
    times = rng.exponential(np.exp(-A @ rng.standard_normal(COLUMNS) / 10))
    return A, np.ceil(days * times) if days else times, 1.0 * (rng.random(rows) < 0.7)


def against_rivals():
    (A, times, events), found = draw(ROWS, DAYS), {}
    site = np.arange(ROWS) * SITES // ROWS
    shards = [(np.column_stack([A, times])[site == k], events[site == k]) for k in range(SITES)]
    frame = pd.DataFrame(A).add_prefix("x").assign(time=times, event=events, site=site)

    def ours():
        found["ours"] = solve(shards, time=COLUMNS + 1, **MODEL)

    def lifelines():
        found["lifelines"] = CoxPHFitter().fit(frame, "time", "event", strata=["site"])

    def statsmodels():
        found["statsmodels"] = PHReg(times, A, events, strata=site, ties="efron").fit()

    seconds = {fit.__name__: timed(fit) for fit in (ours, lifelines, statsmodels)}
    assert np.allclose(found["ours"].coefficients, found["statsmodels"].params, atol=1e-6)
    assert np.allclose(found["ours"].standard_errors, found["lifelines"].standard_errors_, rtol=1e-4)
    ratio = seconds["ours"] / min(seconds["lifelines"], seconds["statsmodels"])
    detail = ", ".join(f"{name} {took:.1f} s" for name, took in seconds.items())
    return Row("1,000,000 x 20 Cox, to the faster rival", ratio, "x", None, 0.5, detail)


def from_a_file(scratch, rows):
    """(seconds, the peak of all processes' memory), with no ties."""
    (A, times, events), out = draw(rows), new_run(scratch)
    np.savez(scratch / "cox.npz", A=A, y=events, time=times)
    options = [f"--{name}={value}" for name, value in MODEL.items()]
    start, peak = time.perf_counter(), 0.0
    with background([*LAUNCH, "--data", scratch / "cox.npz", *options, "--out", out]) as launcher:
        while launcher.poll() is None:
            peak = max(peak, pss_mb(family(launcher.pid)))
            time.sleep(0.1)
    assert result_of(out)["status"] == "converged"
    return time.perf_counter() - start, peak


def run(scratch):
    tenth, whole = (from_a_file(scratch, rows) for rows in (ROWS // 10, ROWS))
    yield Row("Cox with no ties: time, to a tenth of the rows", whole[0] / tenth[0], "x", None, 12, f"{whole[0]:.1f} s")
    yield Row("its memory, likewise", whole[1] / tenth[1], "x", None, 12, f"{whole[1] / 1000:.2f} GB")
    with warnings.catch_warnings(action="ignore"):
        yield against_rivals()
