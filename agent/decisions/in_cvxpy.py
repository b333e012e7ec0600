"""A decision that is written in CVXPY."""

from abc import abstractmethod
from typing import Any

import numpy as np

from agent.arrays import Vector
from agent.decisions.base import Choice, Decision, Unbounded
from agent.errors import InputError
from agent.objectives import clarabel, import_cvxpy

LARGEST_PLAIN = 1e15  # with prices beyond this, the whole objective is scaled down


class CvxpyDecision(Decision):
    """It is compiled once, and each answer is one call of Clarabel."""

    _compiled: "_Compiled | None" = None

    @abstractmethod
    def build(self) -> tuple[Any, Any, list[Any], Any]:
        """(variable, cost, constraints, use)."""

    def cost(self, u: np.ndarray) -> float:
        return self._compile().at(u).cost

    def use(self, u: np.ndarray) -> Vector:
        return self._compile().at(u).use

    def best(self, prices: Vector, slopes: Vector) -> np.ndarray:
        return self._choice(prices, slopes).u

    def _choice(self, prices: Vector, slopes: Vector) -> Choice:
        return self._compile().choice(prices, slopes)

    def _compile(self) -> "_Compiled":
        self._compiled = self._compiled or _Compiled(self)
        return self._compiled


class _Compiled:
    def __init__(self, decision: CvxpyDecision) -> None:
        self._who = who = f'the decision "{type(decision).__module__}:{type(decision).__name__}"'
        cp = import_cvxpy(who)
        built = decision.build()
        try:
            self._variable, cost, limits, use = built
            self._cost = cp.Constant(0.0) + cost
            self._use = cp.hstack([cp.vec(cp.Constant(0.0) + part, order="C") for part in _parts(use)])
            self._weight = cp.Parameter(nonneg=True)
            self._prices = cp.Parameter(self._use.size)
            self._roots = cp.Parameter(self._use.size, nonneg=True)
            charge = self._prices @ self._use + cp.sum_squares(cp.multiply(self._roots, self._use)) / 2
            self._problem = cp.Problem(cp.Minimize(self._weight * self._cost + charge), list(limits or ()))
            if not isinstance(self._variable, cp.Expression):
                raise TypeError("the first is no variable")
        except (TypeError, ValueError) as error:
            raise InputError(f"{who} must build (variable, cost, constraints, use): {error}") from None
        if not self._use.is_affine():
            raise InputError(f"{who} has a use that is not affine; use a variable that a constraint holds above it")
        if not self._problem.is_dpp() or self._problem.is_mixed_integer():
            raise InputError(f"{who} is not convex by CVXPY's rules (DCP), or has integer variables")
        self._has_answered = False

    def at(self, u: np.ndarray) -> Choice:
        """Any other variables are as in the last answer."""
        self._variable.value = u
        return self._present(0.0)

    def choice(self, prices: Vector, slopes: Vector) -> Choice:
        if len(prices) != self._use.size:
            raise InputError(f"{self._who} uses {self._use.size:,} resources, and the run has {len(prices):,}")
        largest = max(np.abs(prices).max(), slopes.max())
        weight = 1 / largest if largest > LARGEST_PLAIN else 1.0
        self._weight.value = weight
        self._prices.value = weight * prices
        self._roots.value = np.sqrt(weight * slopes)
        status, slack = clarabel(self._problem)
        if slack is not None:
            self._has_answered = True
            return self._present(slack / weight)
        if "PrimalInfeasible" in status and not self._has_answered:
            raise InputError(f"{self._who} is infeasible: no decision meets its constraints, or it is scaled too badly")
        if "DualInfeasible" in status or weight < 1:
            raise Unbounded
        raise InputError(f"{self._who} could not be solved ({status}); check that it is bounded, and its scaling")

    def _present(self, slack: float) -> Choice:
        if self._variable.value is None:
            raise InputError(f"{self._who} has a variable that is in neither its cost, its constraints nor its use")
        with np.errstate(all="ignore"):
            cost = float(np.sum(self._cost.value))
        return Choice(np.array(self._variable.value, float), cost, np.array(self._use.value, float), slack)


def _parts(use: Any) -> list[Any]:
    return list(use) if isinstance(use, list | tuple) else [use]
