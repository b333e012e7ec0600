"""An agent's whole f_i, in place of a loss: any convex function of x. Name one as "module:Class"."""

import math
import warnings
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from agent.arrays import Vector
from agent.errors import InputError

__all__ = ["CvxpyObjective", "Objective"]

ACCURACIES = (1e-13, 1e-10, 1e-8)  # to ask of the solver, until it manages one


class Objective(ABC):
    """Each agent builds one from its own arrays, as `Class(**arrays)`. By default they become attributes.

    For a method that takes gradients, also write `gradient(x)`, a subgradient of f at x.
    """

    slack = 0.0  # if `prox` is inexact: how far f may dip below the tangent that its latest answer implies

    def __init__(self, **arrays: Any) -> None:
        vars(self).update(arrays)

    @abstractmethod
    def value(self, x: Vector) -> float:
        """f(x), which is infinite where x breaks a constraint."""

    @abstractmethod
    def prox(self, v: Vector, t: float) -> Vector:
        """The minimiser of t·f(x) + |x − v|²/2."""


class CvxpyObjective(Objective):
    """An objective written in CVXPY. It is compiled once, and each prox is one call of Clarabel."""

    _compiled: "_Compiled | None" = None

    @abstractmethod
    def build(self, x: Any) -> tuple[Any, list[Any]]:
        """(expression, constraints) for the CVXPY variable x."""

    def value(self, x: Vector) -> float:
        return self._compile(len(x)).value(x)

    def prox(self, v: Vector, t: float) -> Vector:
        x, self.slack = self._compile(len(v)).prox(v, t)
        return x

    def _compile(self, features: int) -> "_Compiled":
        self._compiled = self._compiled or _Compiled(self, features)
        return self._compiled


class _Compiled:
    def __init__(self, objective: CvxpyObjective, features: int) -> None:
        self._who = f'the objective "{type(objective).__module__}:{type(objective).__name__}"'
        cp = import_cvxpy(self._who)
        self._x = cp.Variable(features)
        self._root = cp.Parameter(nonneg=True)
        self._centre = cp.Parameter(features)
        built = objective.build(self._x)
        try:
            expression, limits = built
            self._f = cp.Constant(0.0) + expression
            self._limits = list(limits or ())
            pull = cp.sum_squares(self._root * self._x - self._centre) / 2
            self._problem = cp.Problem(cp.Minimize(self._f + pull), self._limits)
        except (TypeError, ValueError) as error:
            raise InputError(f"{self._who} must build (a scalar expression, a list of constraints): {error}") from None
        if not self._problem.is_dpp() or self._problem.is_mixed_integer():
            raise InputError(f"{self._who} is not convex by CVXPY's rules (DCP), or has integer variables")
        self._hidden = len(self._problem.variables()) > 1  # then f(x) would take a solve of its own
        self._latest = b"", math.inf  # the last prox, and f there

    def value(self, x: Vector) -> float:
        if x.tobytes() == self._latest[0]:
            return self._latest[1]
        self._x.value = x
        with np.errstate(all="ignore"):
            if self._hidden or not all(limit.value(0.0) for limit in (*self._limits, *self._f.domain)):
                return math.inf
            value = float(np.sum(self._f.value))
        return math.inf if math.isnan(value) else value

    def prox(self, v: Vector, t: float) -> tuple[Vector, float]:
        """With the solver's own duality gap."""
        self._root.value = t**-0.5
        self._centre.value = t**-0.5 * v
        status, slack = clarabel(self._problem)
        if slack is not None:
            x = np.array(self._x.value)
            with np.errstate(all="ignore"):
                value = float(np.sum(self._f.value))
            self._latest = x.tobytes(), math.inf if math.isnan(value) else value
            return x, slack
        if "PrimalInfeasible" in status and not self._latest[0]:
            raise InputError(f"{self._who} is infeasible: no x meets its constraints, or it is scaled too badly")
        cause = "is unbounded" if "DualInfeasible" in status else f"could not be solved ({status})"
        raise InputError(f"{self._who} {cause}; check that the agents' constraints can all be met, and its scaling")


def import_cvxpy(who: str) -> Any:
    try:
        import cvxpy
    except ImportError:
        raise InputError(f"{who} needs CVXPY; install the extra: pip install '.[cvxpy]'") from None
    return cvxpy


def clarabel(problem: Any) -> tuple[str, float | None]:
    """Solve a CVXPY problem as closely as can be. Return the status, and the solver's duality gap if it succeeded."""
    for accuracy in ACCURACIES:
        options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy)
        data, chain, inverse = problem.get_problem_data("CLARABEL", solver_opts=options)
        answer = chain.solve_via_data(problem, data, solver_opts=options)
        status = str(answer.status)
        residual = max(answer.r_prim, answer.r_dual)
        if status.endswith("Solved") and residual <= max(1e3 * accuracy, 1e-10):
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")  # of a gap that is allowed for
                problem.unpack_results(answer, chain, inverse)
            return status, abs(answer.obj_val - answer.obj_val_dual) + residual * max(1.0, abs(answer.obj_val))
    return status, None
