"""A storm's problem in CVXPY, which shares no code with our solvers."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from agent.arrays import Vector
from agent.data.shard import Shard, pooled
from agent.problem.declared import Problem
from launch.storm.problems import Distance, Length

TIGHT = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-12)
TIGHT_FOR_SCS = {"eps_abs": 1e-12, "eps_rel": 1e-12, "max_iters": 100_000}


class Independent:
    def __init__(self, shards: list[Shard], problem: Problem) -> None:
        self._x = x = cp.Variable(problem.features)
        self._problem = problem
        f0 = problem.f0()
        rows = pooled(shards)
        self._value = cp.sum(cp.multiply(f0.l1, cp.abs(x)) + cp.multiply(f0.l2 / 2, cp.square(x)))
        if problem.objective:
            self._value += Distance.weight * sum(cp.norm(x - (shard.own or {})["point"]) for shard in shards)
        elif problem.loss_class.is_survival:
            self._value += problem.weight * sum(term for shard in shards for term in _efron_terms(shard, x))
        elif layout := problem.layout:
            placed = np.eye(layout.width * layout.classes)[:, layout.places]
            u = rows.A @ cp.reshape(placed @ x, (layout.width, layout.classes), order="C")
            own = cp.sum(cp.multiply(np.eye(layout.classes)[rows.y.astype(int)], u), axis=1)
            self._value += problem.weight * rows.row_array("weights") @ (cp.log_sum_exp(u, axis=1) - own)
        else:
            losses = _losses(problem, rows.A @ x + (0.0 if rows.offset is None else rows.offset), rows.y)
            self._value += problem.weight * cp.sum(
                losses if rows.weights is None else cp.multiply(rows.weights, losses)
            )
        if problem.penalty:
            self._value += Length.weight * cp.norm(x[: problem.coefficients])
        self._limits = [x[: problem.coefficients] >= problem.lower] if problem.lower else []
        if limits := rows.constraints:
            for row, limit, equal in zip(limits.C, limits.d, limits.equal, strict=True):
                self._limits.append(row @ x == limit if equal else row @ x <= limit)
        self._least = math.inf

    def solve(self) -> Vector | None:
        """By Clarabel, which is quick, but can stop at the fifth digit."""
        return self._answer() if self._status(cp.CLARABEL, TIGHT) in cp.settings.SOLUTION_PRESENT else None

    def solve_exactly(self) -> Vector | None:
        """By SCS, which is slower. Only if it reaches its tolerance."""
        return self._answer() if self._status(cp.SCS, TIGHT_FOR_SCS) == cp.OPTIMAL else None

    def _status(self, solver: str, tolerances: dict[str, float]) -> str:
        problem = cp.Problem(cp.Minimize(self._value), self._limits)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that so tight a tolerance was not quite reached
            try:
                problem.solve(solver=solver, **tolerances)
            except cp.SolverError:
                return cp.SOLVER_ERROR
        return problem.status

    def _answer(self) -> Vector:
        answer = np.array(self._x.value)
        if self._problem.lower:  # it may be a hair outside, and have too low a value for that
            coefficients = answer[: self._problem.coefficients]
            np.maximum(coefficients, self._problem.lower, out=coefficients)
        self._least = self._value_at(answer)
        return answer

    def excess_over(self, x: Vector) -> float:
        """How much higher the objective is at CVXPY's answer than at x. That much is surely CVXPY's own error."""
        return max(0.0, self._least - self._value_at(x))

    def _value_at(self, x: Vector) -> float:
        self._x.value = x
        return float(np.asarray(self._value.value).item())


def _efron_terms(rows: Shard, x: Any) -> Iterator[Any]:
    time = rows.row_arrays["time"]
    weights = rows.row_arrays.get("weights", np.ones(len(rows.y)))
    u = rows.A @ x + rows.row_arrays.get("offset", 0.0)
    for moment in np.unique(time[rows.y > 0]):
        tied = (time == moment) & (rows.y > 0)
        at_risk = time >= moment
        for k in range(tied.sum()):
            shares = (weights * (1 - tied * k / tied.sum()))[at_risk]
            yield weights[tied].mean() * cp.log_sum_exp(u[at_risk] + np.log(shares))
        yield -weights[tied] @ u[tied]


def _losses(problem: Problem, u: Any, y: Vector) -> Any:
    return {
        "squared": lambda: cp.square(u - y) / 2,
        "logistic": lambda: (
            cp.multiply((1 + y) / 2, cp.logistic(-u)) + cp.multiply((1 - y) / 2, cp.logistic(u))
            if (np.abs(y) < 1).any()
            else cp.logistic(-cp.multiply(y, u))
        ),
        "gamma": lambda: cp.multiply(y, cp.exp(-u)) + u,
        "poisson": lambda: cp.exp(u) - cp.multiply(y, u),
        "huber": lambda: problem.huber_delta**2 * cp.huber((u - y) / problem.huber_delta) / 2,
        "hinge": lambda: cp.pos(1 - cp.multiply(y, u)),
        "absolute": lambda: cp.abs(u - y),
    }[problem.loss]()
