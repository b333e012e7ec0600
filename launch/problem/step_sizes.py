"""The size of a method's --step or --beta. It depends on everyone's data, which is what StochaLM avoids."""

from dataclasses import replace

import numpy as np

from agent.arrays import row_norms, scale_columns, scale_rows, squared_norm
from agent.data.shard import Shard
from agent.methods.intercept_step import step_factors
from agent.problem.declared import Problem
from agent.solvers import local_of

MOST_ASKED = 10  # objectives


def smoothness(shards: list[Shard], problem: Problem, intercept_step: float = 1.0) -> float:
    """L: the largest Lipschitz constant of the ∇F_i, where F_i = n·f_i, as a method with that step sees it."""
    if problem.objective:  # then it is a guess, from a few agents' proxes
        return len(shards) * max(local_of(shard, problem, 1.0).lipschitz() for shard in shards[:MOST_ASKED])
    loss = problem.load_loss()
    factors = step_factors(problem, intercept_step)
    if isinstance(factors, np.ndarray):
        sizes = np.append(np.ones(problem.table_width), factors[-1] ** 0.5)
        shards = [replace(shard, A=scale_columns(shard.A, sizes)) for shard in shards]
    weighted = ((s.A if s.weights is None else scale_rows(s.A, s.weights**0.5), s.y) for s in shards)
    return len(shards) * problem.weight * max(loss.usual_curvature(y) * squared_norm(A) for A, y in weighted)


def natural_size(parameter: str, L: float, problem: Problem, agents: int) -> float:
    """Defaults and tuning grids are multiples of it."""
    M = L + float(np.max(problem.l2)) or 1.0
    return M if parameter == "beta" else agents / M


def even_intercept_step(shards: list[Shard], problem: Problem) -> float:
    """With this, F is in effect as curved along the intercept as along a usual coefficient, penalty and all."""
    held = [shard for shard in shards if len(shard.y)]
    columns = problem.table_width
    if not (held and columns):
        return 1.0
    loss = problem.load_loss()
    curvature = np.mean([loss.usual_curvature(shard.y) for shard in held])
    mean_square = np.mean(np.concatenate([row_norms(shard.A[:, :-1]) for shard in held]) ** 2) / columns
    l2 = np.broadcast_to(problem.f0().l2, problem.features)
    usual = curvature * mean_square + l2[: problem.coefficients].mean()
    return float(usual / (curvature * held[0].A[0, -1] ** 2 + l2[-1])) or 1.0
