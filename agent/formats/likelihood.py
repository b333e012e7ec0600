"""How well a maximum likelihood model fits, from the totals of the sites' tallies. The figures are those of R's glm."""

import math
from typing import Any

import numpy as np

from agent.losses.likelihood import LARGEST_TALLY, Fit, Likelihood, Tallies
from agent.problem.declared import Problem
from agent.problem.plugins import load_loss, loss_class
from agent.protocol.messages import Outcome

FIGURES = ("dispersion", "pearson", "aic", "null_deviance", "event_count", "clusters")
# Counts are clearly overdispersed if Pearson's sum is this many times its degrees of freedom, and chance would give
# so large a sum this seldom.
CLEAR_DISPERSION = 1.5
BY_CHANCE = 1e-3
FEW_CLUSTERS = 30


def estimates_noise(loss: str, errors: str | None) -> bool:
    """Whether the standard errors are scaled by a dispersion that comes from the residuals."""
    kind = loss_class(loss)
    has_dispersion = issubclass(kind, Likelihood) and kind.has_dispersion
    return errors == "quasi" or (errors in ("model", None) and has_dispersion)


def figures(outcome: Outcome, problem: Problem, freedom: int) -> dict[str, float | None]:
    """Those of `FIGURES` that apply."""
    loss = _likelihood(problem.loss)
    fit = _fit(outcome)
    has_tallies = bool(len(outcome.tallies))  # an earlier release gathered none
    is_quasi = problem.errors == "quasi"
    found = {}
    if not loss.is_survival:
        found["pearson"] = fit.tallies.pearson if has_tallies else math.nan
        if loss.is_quadratic:
            found["pearson"] = fit.deviance
        found["dispersion"] = found["pearson"] / max(freedom, 1) if loss.has_dispersion or is_quasi else 1.0
    if has_tallies:
        with np.errstate(all="ignore"):
            null_excess = loss.null_excess(fit) if problem.has_intercept else fit.tallies.null_excess
            found["null_deviance"] = np.maximum(2 * null_excess, 0.0)
            if loss.has_dispersion or not is_quasi:  # else there is no likelihood
                found["aic"] = 2 * (fit.rows - freedom) + loss.minus_twice_log_likelihood(fit)
        if loss.counts_events:
            found["event_count"] = fit.tallies.events
    finite = {name: float(value) if abs(value) < LARGEST_TALLY else None for name, value in found.items()}
    return finite | {"clusters": round(fit.tallies.clusters) if problem.errors == "cluster" else None}


def doubts(table: dict[str, Any], outcome: Outcome) -> list[str]:
    """About the standard errors in a result."""
    said = []
    freedom = table["degrees_of_freedom"]
    pearson = table["pearson"]
    targets = _likelihood(table["loss"]).may_be_overdispersed(_fit(outcome))
    if targets and table["errors"] == "model" and freedom > 0 and pearson:
        from scipy.special import chdtrc

        if (ratio := pearson / freedom) > CLEAR_DISPERSION and chdtrc(freedom, pearson) < BY_CHANCE:
            said.append(
                f"the {targets} are overdispersed: they vary {ratio:.3g} times as much as the model allows, "
                f"so the standard errors are about {math.sqrt(ratio):.2g} times too small; "
                "use --errors quasi, or robust"
            )
    if table["clusters"] and table["clusters"] < FEW_CLUSTERS:
        said.append(f"with only {table['clusters']} clusters, clustered standard errors tend to be too small")
    return said


def _likelihood(name: str) -> Likelihood:
    loss = load_loss(name)
    assert isinstance(loss, Likelihood)
    return loss


def _fit(outcome: Outcome) -> Fit:
    return Fit(outcome.deviance, outcome.rows, outcome.row_weights, Tallies(*outcome.tallies.tolist()))
