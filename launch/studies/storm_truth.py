"""The truth that the fault simulator holds certificates against."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from agent.arrays import Vector, norm
from agent.losses import has_kink
from agent.methods import proves
from agent.problem.shard import Shard, pooled
from agent.problem.spec import Spec
from agent.protocol.messages import Outcome
from coordinator.reference import solve_pooled
from launch.engines.virtual_network import Simulation


def _calm_run(shards: list[Shard], spec: Spec) -> Outcome:
    """One token with no fault, as far as it can certify."""
    n = len(shards)
    calm = replace(spec, agents=n, links=0, walk="sweep", tol=spec.tol / 10, max_hops=50_000, link_delay_s=0.0)
    return Simulation(calm, [sorted({(i - 1) % n, (i + 1) % n} - {i}) for i in range(n)], shards.__getitem__).solve()


class Truth:
    def __init__(self, shards: list[Shard], spec: Spec) -> None:
        self._problem, self._loss, self._on_x = (
            spec.problem,
            spec.problem.load_loss(),
            proves(spec) == "certified_error",
        )
        self._rows = whole = pooled(shards)
        self._weights, self._offset = whole.beside.get("weights", 1.0), whole.beside.get("offset", 0.0)
        self._solution = solve_pooled(shards, spec)
        problem = spec.problem
        hard = has_kink(self._loss) or problem.constraints or problem.penalty or problem.objective
        self._blur = 1e-6 if hard else 1e-8 if problem.constant == "free" else 1e-13  # of the solution itself
        if self._solution is None:  # a calm run stands in, and its own bound widens the check
            outcome = _calm_run(shards, spec)
            if outcome.absolute and outcome.certified <= 1e-10:
                self._solution, self._blur = np.zeros(problem.coefficients), self._blur + 2 * outcome.certified
            elif outcome.certified <= 1e-4 and not outcome.absolute:
                self._solution = outcome.x[: problem.coefficients]
                self._blur += 2 * outcome.certified

    def fault(self, x: Vector, bound: float, absolute: bool) -> str:
        """What is false about this certificate, if anything."""
        if (solution := self._solution) is None:
            return "the centralised solution could not be found"
        if not self._on_x:
            gap = ((value := self._value(x)) - self._least) / (1.0 if absolute else abs(value))
            return f"a certificate of {bound:.3e} for a gap of {gap:.3e}" if gap > bound + 1e-13 else ""
        size = 1.0 if absolute else norm(solution)
        allowed, error = bound * size + self._blur * (size or 1.0), norm(x[: len(solution)] - solution)
        if error > allowed:
            return f"a certificate of {bound:.3e} for an error of {error / (size or 1.0):.3e}"
        if self._problem.constant == "free":  # of the best intercepts, one must be within what is left
            left = np.sqrt(allowed**2 - error**2)
            if self._slope(solution, x[-1] - left) > 1e-9 or self._slope(solution, x[-1] + left) < -1e-9:
                return f"a certificate of {bound:.3e} for an intercept that is farther from the best"
        return ""

    @cached_property
    def _least(self) -> float:
        solution = self._solution
        assert solution is not None
        if self._problem.constant != "free":
            return self._value(solution)
        return minimize_scalar(lambda b: self._value(np.append(solution, b)), tol=1e-12).fun

    def _value(self, x: Vector) -> float:
        fit = (self._weights * self._loss.value(self._rows.A @ x + self._offset, self._rows.y)).sum()
        return self._problem.weight * fit + self._problem.f0().value(x)

    def _slope(self, coefficients: Vector, intercept: float) -> float:
        x = np.append(coefficients, intercept)
        return (self._weights * self._loss.derivative(self._rows.A @ x + self._offset, self._rows.y)).sum()
