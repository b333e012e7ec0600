"""The size of a method's --step or --beta. It depends on everyone's data, which is what StochaLM avoids."""

import numpy as np

from agent.arrays import scale_rows, squared_norm
from agent.data.shard import Shard
from agent.problem.declared import Problem
from agent.solvers import local_of

MOST_ASKED = 10  # objectives


def smoothness(shards: list[Shard], problem: Problem) -> float:
    """L: the largest Lipschitz constant of the ∇F_i, where F_i = n·f_i."""
    if problem.objective:  # then it is a guess, from a few agents' proxes
        return len(shards) * max(local_of(shard, problem, 1.0).lipschitz() for shard in shards[:MOST_ASKED])
    loss = problem.load_loss()
    weighted = ((s.A if s.weights is None else scale_rows(s.A, s.weights**0.5), s.y) for s in shards)
    return len(shards) * problem.weight * max(loss.usual_curvature(y) * squared_norm(A) for A, y in weighted)


def natural_size(parameter: str, L: float, problem: Problem, agents: int) -> float:
    """Defaults and tuning grids are multiples of it."""
    M = L + float(np.max(problem.l2)) or 1.0
    return M if parameter == "beta" else agents / M
