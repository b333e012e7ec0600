"""Cox regression. Its value is a function of all of a site's rows, and `PartialLikelihood` works it out."""

from agent.arrays import Vector
from agent.errors import InputError
from agent.losses.base import Link
from agent.losses.likelihood import Likelihood


class Cox(Likelihood):
    """Minus the log of the partial likelihood."""

    classifies = True
    link = Link.LOG
    is_survival = True
    concordance = 2.0  # of a log-sum-exp, with a step measured by the most that it moves a centred row
    separation = "the events are put in order, wholly or in part, by {columns}, so no finite hazard ratio is best"
    title = "Cox regression"
    ratio = "hazard ratio"
    counts_events = True

    def value(self, u: Vector, y: Vector) -> Vector:
        raise InputError("cox loss has no value for one row alone, so only --method newton takes it")

    def derivative(self, u: Vector, y: Vector) -> Vector:
        return self.value(u, y)
