"""The truth that the fault simulator holds certificates against.

Our own centralised solution is the sharper, and CVXPY's is independent. Where CVXPY is installed, both are used.
"""

import math
from dataclasses import replace
from functools import cached_property
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from agent.arrays import Vector, norm
from agent.data.shard import Shard, pooled
from agent.methods import bounds_error
from agent.problem.spec import Spec
from coordinator.reference import solve_pooled
from launch.engines.virtual_network import Simulation
from launch.problem.intercepts import with_best_intercepts

CVXPY = "CVXPY"
# The relative errors to allow in the solutions themselves.
SMOOTH_ERROR = 1e-13
INTERCEPT_ERROR = 1e-8
HARD_ERROR = 1e-6
CVXPY_ERROR = 1e-6
LEAST_CURVATURE = 1e-3  # of the storm's problems that have no l2
FLAT = 1e-9  # a slope within this of zero


class Solution(NamedTuple):
    x: Vector  # the coefficients
    error: float  # what to allow for its own, relative to |x| unless that is 0
    source: str


class Truth:
    def __init__(self, shards: list[Shard], spec: Spec) -> None:
        self._problem = spec.problem
        self._loss = spec.problem.load_loss()
        self._on_x = bounds_error(spec)
        self._rows = rows = pooled(shards)
        self._weights = 1.0 if rows.weights is None else rows.weights
        self._offset = 0.0 if rows.offset is None else rows.offset
        problem = spec.problem
        self._solutions = []
        self._independent = None
        hard = self._loss.has_kink or problem.constraints or problem.penalty or problem.objective
        error = HARD_ERROR if hard else INTERCEPT_ERROR if problem.constant == "free" else SMOOTH_ERROR
        if (ours := solve_pooled(shards, spec)) is not None:
            self._solutions.append(Solution(ours[: problem.coefficients], error, "the centralised solution"))
        if has_cvxpy():
            from launch.storm.in_cvxpy import Independent

            self._independent = Independent(shards, problem)
            if (theirs := self._independent.solve()) is not None:
                self._solutions.append(Solution(theirs[: problem.coefficients], CVXPY_ERROR, CVXPY))
        if not self._solutions and (calm := _calm_solution(shards, spec, error)):
            self._solutions.append(calm)
        values = () if self._on_x else map(self._value, map(self._completed, self._solutions))
        self._least = min(values, default=math.inf)

    @property
    def solution(self) -> Vector:
        """The coefficients, from the best source that has any; NaN if none has."""
        return self._solutions[0].x if self._solutions else np.full(self._problem.coefficients, np.nan)

    def fault(self, x: Vector, bound: float, absolute: bool) -> str:
        """What is false about this certificate, if anything."""
        if not self._solutions:
            return "the centralised solution could not be found" + ("" if has_cvxpy() else "; CVXPY may find it")
        if not self._on_x:
            gap = ((value := self._value(x)) - self._least) / (1.0 if absolute else abs(value))
            return f"a certificate of {bound:.3e} for a gap of {gap:.3e}" if gap > bound + SMOOTH_ERROR else ""
        for solution in self._solutions:
            fault = self._fault_on_x(x, bound, absolute, solution, 0.0)
            if fault and solution.source == CVXPY:
                sharper = self._cvxpys_sharper or solution
                fault = self._fault_on_x(x, bound, absolute, sharper, self._cvxpys_doubt(x))
            if fault:
                return f"a certificate of {bound:.3e} for {fault}, by {solution.source}"
        return ""

    def _fault_on_x(self, x: Vector, bound: float, absolute: bool, solution: Solution, doubt: float) -> str:
        size = 1.0 if absolute else norm(solution.x)
        allowed = bound * size + solution.error * (size or 1.0) + doubt
        error = norm(x[: len(solution.x)] - solution.x)
        if error > allowed:
            return f"an error of {error / (size or 1.0):.3e}"
        if self._problem.constant == "free" and self._problem.classes:
            if norm(x - self._completed(solution)) > allowed + INTERCEPT_ERROR:
                return "intercepts that are farther from the best"
        elif self._problem.constant == "free":  # of the best intercepts, one must be within what is left
            left = math.sqrt(allowed**2 - error**2)
            if self._slope(solution.x, x[-1] - left) > FLAT or self._slope(solution.x, x[-1] + left) < -FLAT:
                return "an intercept that is farther from the best"
        return ""

    @cached_property
    def _cvxpys_sharper(self) -> Solution | None:
        """A second solver's answer, which is sought only when the first's would refute a certificate."""
        if self._independent is None or (theirs := self._independent.solve_exactly()) is None:
            return None
        return Solution(theirs[: self._problem.coefficients], CVXPY_ERROR, CVXPY)

    def _cvxpys_doubt(self, x: Vector) -> float:
        """Where x or our own solution has the lower objective, how far that alone could put CVXPY's from the best.

        With logistic and Poisson loss, its answer can be off in the fifth digit.
        """
        if self._independent is None or self._problem.constraints:  # x may break those, and be lower for that
            return 0.0
        excess = max(map(self._independent.excess_over, [x, *map(self._completed, self._solutions)]))
        return math.sqrt(2 * excess / (self._problem.convexity or LEAST_CURVATURE))

    def _completed(self, solution: Solution) -> Vector:
        """With its best intercept, and within the bounds."""
        project = self._problem.f0().project
        if self._problem.constant != "free":
            return project(solution.x)
        if self._problem.classes:
            return project(with_best_intercepts(solution.x, [self._rows], self._problem))
        best = minimize_scalar(lambda b: self._value(project(np.append(solution.x, b))), tol=1e-12)
        return project(np.append(solution.x, best.x))

    def _value(self, x: Vector) -> float:
        u = self._problem.design(self._rows.A) @ x + self._offset
        fit = (self._weights * self._loss.value(u, self._rows.y)).sum()
        return self._problem.weight * fit + self._problem.f0().value(x)

    def _slope(self, coefficients: Vector, intercept: float) -> float:
        x = np.append(coefficients, intercept)
        return (self._weights * self._loss.derivative(self._rows.A @ x + self._offset, self._rows.y)).sum()


def has_cvxpy() -> bool:
    return find_spec("cvxpy") is not None


def _calm_solution(shards: list[Shard], spec: Spec, error: float) -> Solution | None:
    """From one token with no fault, as far as it can certify. Its own bound widens the check."""
    n = len(shards)
    count = spec.problem.coefficients
    calm = replace(
        spec, agents=n, links=0, walk="sweep", private=False, tol=spec.tol / 10, max_hops=50_000, link_delay_s=0.0
    )
    outcome = Simulation(calm, [sorted({(i - 1) % n, (i + 1) % n} - {i}) for i in range(n)], shards.__getitem__).solve()
    if outcome.certified > (1e-10 if outcome.absolute else 1e-4):
        return None
    return Solution(
        np.zeros(count) if outcome.absolute else outcome.x[:count], error + 2 * outcome.certified, "a calm run"
    )
