"""A step of its own for the intercept, whose column is sized for our own methods and would hold back any other.

A method that has the parameter `intercept_step` multiplies the intercept's step by it, or divides its β by it. That is
the same method on a column √intercept_step times as large. A study sets it, and it is 1 in a run unless it is given.
"""

import numpy as np

from agent.penalties import Weights
from agent.problem.declared import Problem

INTERCEPT_STEP = "intercept_step"


def step_factors(problem: Problem, intercept_step: float) -> Weights:
    """For each entry of x, or one for all."""
    if problem.constant == "none" or intercept_step == 1:
        return 1.0
    factors = np.ones(problem.features)
    factors[problem.coefficients :] = intercept_step
    return factors
