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


def even_intercept_step(shards: list[Shard]) -> float:
    """With this, the intercept's column is in effect of the others' usual size."""
    held = [shard.A for shard in shards if shard.A.shape[0]]
    columns = held[0].shape[1] - 1
    usual = np.mean(np.concatenate([row_norms(A[:, :-1]) for A in held]) ** 2) / max(columns, 1)
    constant = held[0][0, -1]
    return float(usual / constant**2) if usual and constant else 1.0
