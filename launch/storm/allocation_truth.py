"""A result for quadratic decisions, held against the agents' raw arrays and CVXPY."""

import warnings
from collections.abc import Mapping

import numpy as np

from agent.arrays import Vector
from agent.data.shard import Shard
from agent.problem.spec import Spec
from agent.protocol.messages import Outcome

ROUNDING_ERROR = 1e-12
CVXPY_ERROR = 1e-8  # of a cost, in the storm's units


class AllocationTruth:
    def __init__(self, shards: dict[int, Shard], spec: Spec) -> None:
        self._arrays = {i: shard.own or {} for i, shard in shards.items()}
        self._amounts = np.array(spec.problem.amounts)
        self._is_supply = bool(spec.problem.supply)
        self._tol = spec.tol
        self.least, self._prices = self._solve()

    def _solve(self) -> tuple[float, Vector]:
        """The least cost is infinite if the amounts cannot be met."""
        import cvxpy as cp

        from launch.storm.in_cvxpy import TIGHT

        decisions = cp.Variable((len(self._arrays), len(self._amounts)))
        costs = []
        limits = []
        for k, own in enumerate(self._arrays.values()):
            u = decisions[k]
            costs.append(own["a"] @ cp.square(u) + own["b"] @ u)
            limits += [u >= own["lower"], u <= own["upper"]]
            limits += [cp.sum(u) == own["total"]] if "total" in own else []
        use = cp.sum(decisions, axis=0)
        shared = use <= self._amounts if self._is_supply else use == self._amounts
        problem = cp.Problem(cp.Minimize(sum(costs)), [shared, *limits])
        with warnings.catch_warnings(action="ignore"):  # that so tight a tolerance was not quite reached
            problem.solve(solver=cp.CLARABEL, **TIGHT)
        return float(np.asarray(problem.value).item()), shared.dual_value

    def fault(self, outcome: Outcome, decisions: Mapping[int, Vector]) -> str:
        """What is false about this result, if anything. Sums are checked if every member's decision is given."""
        if self.least == np.inf:
            return "a certificate for a problem that is infeasible"
        for i, u in decisions.items():
            own = self._arrays[i]
            misses_total = abs(u.sum() - own.get("total", u.sum())) > ROUNDING_ERROR
            if misses_total or (u < own["lower"]).any() or (u > own["upper"]).any():
                return f"agent {i} has kept a decision that it is not allowed"
        stated = float(outcome.allocation[0])
        allowed = min(outcome.certified, self._tol) * (1.0 if outcome.absolute else abs(stated)) + CVXPY_ERROR
        if stated - self.least > allowed:
            return f"a certificate of {outcome.certified:.3e} for a cost of {stated:.10g}, of least {self.least:.10g}"
        return self._fault_of_sums(stated, decisions) if decisions.keys() == self._arrays.keys() else ""

    def _fault_of_sums(self, stated: float, decisions: Mapping[int, Vector]) -> str:
        uses = np.array(list(decisions.values()))
        excess = uses.sum(axis=0) - self._amounts
        unmet = np.maximum(excess, 0.0) if self._is_supply else np.abs(excess)
        if (unmet > self._tol * np.maximum(np.abs(self._amounts), np.abs(uses).sum(axis=0)) + ROUNDING_ERROR).any():
            return f"the kept decisions have an imbalance of {unmet.max():.3e}"
        cost = sum(float((self._arrays[i]["a"] * u + self._arrays[i]["b"]) @ u) for i, u in decisions.items())
        if abs(cost - stated) > ROUNDING_ERROR * (1 + abs(cost)):
            return f"the kept decisions cost {cost:.15g}, and the result says {stated:.15g}"
        if cost < self.least - np.abs(self._prices) @ unmet - CVXPY_ERROR:
            return f"the kept decisions cost {cost:.10g}, which is below CVXPY's least of {self.least:.10g}"
        return ""
