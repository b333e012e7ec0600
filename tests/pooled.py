"""A table from three sites, and statsmodels' fit of all its rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

FAMILIES = {"squared": sm.families.Gaussian, "logistic": sm.families.Binomial, "poisson": sm.families.Poisson}


def trial(loss, rows=240, seed=0):
    """No site has every arm."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {"site": np.arange(rows) % 3, "age": rng.normal(60, 9, rows), "dose": rng.uniform(0, 1e-3, rows)}
    )
    table["arm"] = np.array(["a", "b", "c"])[(table["site"] + rng.integers(1, 3, rows)) % 3]
    table["w"], table["logtime"] = rng.choice([0.5, 1, 4], rows), rng.normal(0.5, 0.5, rows)
    u = 0.04 * (table["age"] - 60) + 600 * table["dose"] + 0.6 * (table["arm"] == "b")
    drawn = {"squared": u + rng.normal(size=rows), "logistic": 1 * (u + rng.logistic(size=rows) > 0)}
    return table.assign(y=drawn.get(loss, rng.poisson(np.exp(u + table["logtime"]))))


def pooled_fit(table, loss, weights=None, offset=None):
    X = pd.get_dummies(
        table.drop(columns=["y", "site", "w", "logtime"], errors="ignore"), prefix_sep="=", drop_first=True
    )
    X, more = sm.add_constant(X.astype(float)), {"var_weights": table.get(weights), "offset": table.get(offset)}
    return sm.GLM(table["y"], X, FAMILIES[loss](), **more).fit(tol=1e-13, wls_method="qr")


def assert_matches(result, fit):
    names = ["const", *result["features"]]
    assert result["status"] == "converged" and result["rows"] == fit.nobs and len(names) == len(fit.params)
    assert [result["intercept"], *result["coefficients"]] == pytest.approx(list(fit.params[names]), rel=1e-6)
    errors = [result["intercept_standard_error"], *result["standard_errors"]]
    assert errors == pytest.approx(list(fit.bse[names]), rel=1e-4) and result["deviance"] == pytest.approx(fit.deviance)
