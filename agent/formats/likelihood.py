"""How well a maximum likelihood model fits, from the totals of the sites' tallies. The figures are those of R's glm."""

import math
from typing import Any

import numpy as np

from agent.losses import times_log
from agent.methods.newton.statistics import LARGEST_TALLY, Tallies
from agent.problem.declared import Problem
from agent.protocol.messages import Outcome

FIGURES = ("dispersion", "pearson", "aic", "null_deviance", "event_count", "clusters")
# Counts are clearly overdispersed if Pearson's sum is this many times its degrees of freedom, and chance would give
# so large a sum this seldom.
CLEAR_DISPERSION, BY_CHANCE = 1.5, 1e-3
FEW_CLUSTERS = 30


def estimates_noise(loss: str, errors: str | None) -> bool:
    """Whether the standard errors are scaled by a dispersion that comes from the residuals."""
    return errors == "quasi" or (errors in ("model", None) and loss in ("squared", "gamma"))


def figures(outcome: Outcome, problem: Problem, freedom: int) -> dict[str, float | None]:
    """Those of `FIGURES` that apply."""
    loss, has_tallies = problem.loss, bool(len(outcome.tallies))  # an earlier release gathered none
    totals = Tallies(*outcome.tallies.tolist())
    pearson = outcome.deviance if loss == "squared" else totals.pearson if has_tallies and loss != "cox" else math.nan
    is_free = loss in ("squared", "gamma") or problem.errors == "quasi"
    found = {"pearson": pearson, "dispersion": pearson / max(freedom, 1) if is_free else 1.0}
    if loss == "cox":
        del found["dispersion"]
    if has_tallies:
        with np.errstate(all="ignore"):
            found["null_deviance"] = np.maximum(2 * _null_excess(totals, problem, outcome.row_weights), 0.0)
            if problem.errors != "quasi" or loss in ("squared", "gamma"):  # else there is no likelihood
                found["aic"] = 2 * (outcome.rows - freedom) + _minus_twice_log_likelihood(outcome, loss, totals)
        found |= {"event_count": totals.events} if loss in ("logistic", "poisson", "cox") else {}
    finite = {name: float(value) if abs(value) < LARGEST_TALLY else None for name, value in found.items()}
    return finite | {"clusters": round(totals.clusters) if problem.errors == "cluster" else None}


def doubts(table: dict[str, Any], outcome: Outcome) -> list[str]:
    """About the standard errors in a result."""
    said, freedom, pearson = [], table["degrees_of_freedom"], table["pearson"]
    has_proportions = table["loss"] == "logistic" and Tallies(*outcome.tallies).saturated < 0
    if table["errors"] == "model" and freedom > 0 and pearson and (table["loss"] == "poisson" or has_proportions):
        from scipy.special import chdtrc

        if (ratio := pearson / freedom) > CLEAR_DISPERSION and chdtrc(freedom, pearson) < BY_CHANCE:
            said.append(
                f"the {'proportions' if has_proportions else 'counts'} are overdispersed: they vary {ratio:.3g} times "
                f"as much as the model allows, so the standard errors are about {math.sqrt(ratio):.2g} times too "
                "small; use --errors quasi, or robust"
            )
    if table["clusters"] and table["clusters"] < FEW_CLUSTERS:
        said.append(f"with only {table['clusters']} clusters, clustered standard errors tend to be too small")
    return said


def _null_excess(totals: Tallies, problem: Problem, weights: float) -> float:
    """Half the deviance with no features; NaN where no formula gives it."""
    excess, level, events = totals.null_excess, np.float64(totals.null_level), totals.events
    if not problem.has_intercept:
        return excess
    if problem.loss == "squared":
        return excess - level**2 / weights / 2
    if problem.loss == "poisson":
        return excess - events * np.log(events / level)
    if problem.loss == "gamma":
        return excess + weights * np.log(level / weights)
    if level:  # logistic loss with an offset
        return math.nan
    shares = np.array([events, weights - events]) / weights
    return excess - weights * (math.log(2) + times_log(shares).sum())


def _minus_twice_log_likelihood(outcome: Outcome, loss: str, totals: Tallies) -> float:
    """With 2 more where the dispersion is a parameter. It is then taken as the mean deviance."""
    deviance, rows, weights = np.float64(outcome.deviance), outcome.rows, outcome.row_weights
    if loss == "squared":
        return rows * (np.log(2 * math.pi * deviance / rows) + 1) - 2 * totals.saturated + 2
    if loss == "gamma":
        shape = weights / deviance
        each = shape * (np.log(shape) - 1) - math.lgamma(min(shape, LARGEST_TALLY)) - 0.5
        return 2 - 2 * (weights * each + totals.saturated)
    return deviance - 2 * totals.saturated
