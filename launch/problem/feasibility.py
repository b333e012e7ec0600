"""Private constraints together: whether anything meets them, and how far the certificate can trust them."""

from dataclasses import replace
from typing import Any

import numpy as np

from agent.arrays import Vector, row_norms
from agent.data.shard import Constraints, Shard, checked
from agent.errors import InputError
from agent.problem.declared import Problem
from agent.problem.remarks import Remarks

MOST_PAIRED = 500


def joined(found: list[tuple[int, Constraints]], features: int) -> dict[int, Constraints]:
    """All of each agent's parts in one."""
    parts: dict[int, list[Any]] = {}
    for agent, part in found:
        checked(Shard(np.empty((0, features)), np.empty(0), part), f"the constraints of agent {agent}")
        if len(part.d):
            parts.setdefault(agent, []).append(vars(part).values())
    return {i: Constraints(*map(np.concatenate, zip(*parts[i], strict=True))) for i in sorted(parts)}


def with_margin(held: dict[int, Constraints], problem: Problem, remarks: Remarks) -> Problem:
    _check_feasible(held, problem)
    if (margin := 2 * _sensitivity(held)) <= problem.margin:
        return problem
    remarks.warn("some constraints are nearly parallel, so the run may be slow or not certify")
    return replace(problem, margin=margin)


def _check_feasible(held: dict[int, Constraints], problem: Problem) -> None:
    from scipy.optimize import Bounds, LinearConstraint, milp

    C, d, equal = _unit_rows(held)
    box = Bounds(*(problem.f0().box or (-np.inf, np.inf)))
    rows = LinearConstraint(C, np.where(equal, d, -np.inf), d)
    if milp(np.zeros(problem.features), constraints=rows, bounds=box).status == 2:
        raise InputError(
            f"the problem is infeasible: no x meets the constraints of agent{'s' if len(held) > 1 else ''} "
            f"{', '.join(map(str, held))}{' and the bounds' if problem.lower or problem.upper else ''}; relax one"
        )


def _sensitivity(held: dict[int, Constraints]) -> float:
    """About how far the planes' crossing moves when they move by one: large if they are nearly dependent."""
    C, _, equal = _unit_rows(held)
    sizes = [np.linalg.svd(rows, compute_uv=False) for rows in (C, C[equal]) if len(rows)]
    for i in range(min(len(C), MOST_PAIRED)):  # two rows may be nearly parallel in a set of full rank
        side = np.where(C @ C[i] < 0, -1.0, 1.0)
        pinch = (side < 0) | equal | equal[i]  # inequalities that face the same way do not pinch
        sizes.append(np.linalg.norm(C * side[:, None] - C[i], axis=1)[pinch] / 2)
    least = np.concatenate(sizes)
    return 1 / float(least[least > 1e-13].min(initial=1.0))


def _unit_rows(held: dict[int, Constraints]) -> tuple[Vector, Vector, np.ndarray]:
    C, d, equal = (np.concatenate([getattr(part, name) for part in held.values()]) for name in ("C", "d", "equal"))
    norms = row_norms(C)
    norms[norms == 0] = 1.0
    return C / norms[:, None], d / norms, equal
