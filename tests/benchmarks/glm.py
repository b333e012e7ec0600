"""A logistic fit of a million rows with its standard errors, against statsmodels on the pooled arrays."""

import numpy as np
import statsmodels.api as sm

from launch import solve
from tests.benchmarks.harness import Row, alternate, timed


def run(scratch):
    rng, found = np.random.default_rng(0), {}
    A = rng.standard_normal((1_000_000, 50))
    y = 1.0 * (A @ rng.standard_normal(50) / 5 + rng.logistic(size=len(A)) > 0)
    shards = list(zip(np.array_split(A, 6), np.array_split(y, 6), strict=True))

    def ours():
        found["ours"] = solve(shards, topology="ring6", loss="logistic", l1=0, l2=0)

    def theirs():
        fit = sm.GLM(y, A, sm.families.Binomial()).fit()
        found["theirs"] = fit.params, fit.bse

    seconds, pooled = alternate(3, lambda: timed(ours), lambda: timed(theirs))
    result, (coefficients, errors) = found["ours"], found["theirs"]
    assert np.allclose(result.coefficients, coefficients, 1e-6) and np.allclose(result.standard_errors, errors, 1e-4)
    detail = f"{seconds:.1f} s, {pooled:.1f} s; {result.hops} hops"
    yield Row("1,000,000 x 50 logistic, to statsmodels' GLM", seconds / pooled, "x", None, 0.5, detail)
