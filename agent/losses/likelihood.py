"""A loss that is minus a log-likelihood, so that a fit with no penalty has the statistics of R's glm."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from agent.arrays import Vector
from agent.losses.base import Loss

LARGEST_TALLY = 1e100  # so that every total is finite; a tally this large says nothing


class Tallies(NamedTuple):
    """Sums over the rows, with their weights. Only the first depends on x."""

    pearson: float = 0.0  # the squared residuals, each over its variance at a dispersion of 1
    saturated: float = 0.0  # the log-likelihood of a perfect fit; or its part that the dispersion leaves alone
    events: float = 0.0
    clusters: float = 0.0
    # Half the deviance of the model with no features. With an intercept, only the part that the intercept leaves alone.
    null_excess: float = 0.0
    null_level: float = 0.0  # what that intercept has to match


class Observed(NamedTuple):
    """One site's rows, without their features."""

    y: Vector
    weights: Vector
    offset: Vector
    has_offset: bool


class Fit(NamedTuple):
    """Of all the sites' rows."""

    deviance: float
    rows: int
    weights: float  # their sum
    tallies: Tallies


class Likelihood(Loss):
    title: ClassVar[str]
    ratio: ClassVar[str] = ""  # what exp of a coefficient is called
    has_dispersion: ClassVar[bool] = False  # whether that is a parameter, and so comes from the residuals
    counts_events: ClassVar[bool] = False
    # Whether Fisher's information is Aᵀ·diag(weights)·A at any x, and so is not the Hessian.
    has_fixed_information: ClassVar[bool] = False

    def tallies(self, rows: Observed, has_intercept: bool) -> Tallies:
        """Those that do not depend on x."""
        return Tallies(null_excess=float(rows.weights.dot(self.value(rows.offset, rows.y) - self.least(rows.y))))

    def null_excess(self, fit: Fit) -> float:
        """Half the deviance of an intercept alone; NaN where no formula gives it."""
        return math.nan

    def minus_twice_log_likelihood(self, fit: Fit) -> float:
        """With 2 more where the dispersion is a parameter. It is then taken as the mean deviance."""
        return fit.deviance - 2 * fit.tallies.saturated

    def may_be_overdispersed(self, fit: Fit) -> str:
        """What the targets are called, if they could vary more than the model allows; else empty."""
        return ""


def times_log(y: Vector) -> Vector:
    """y·log y, which is 0 at 0."""
    return y * np.log(np.where(y > 0, y, 1.0))


def log_factorials(counts: Vector) -> Vector:
    distinct, which = np.unique(counts, return_inverse=True)
    return np.array([math.lgamma(count + 1) for count in distinct.tolist()], float)[which]
