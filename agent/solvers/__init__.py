"""Local solvers: x = argmin penalty(x) + f_j(x) − <v, x>, and the subgradient d of f_j that makes x optimal."""

from agent.data.shard import Shard, largest
from agent.losses import Loss
from agent.problem.declared import Problem
from agent.problem.plugins import load_objective
from agent.solvers import lbfgs, newton, proxgrad
from agent.solvers.base import Local
from agent.solvers.composite import Composite, Minimiser
from agent.solvers.least_squares import LeastSquares
from agent.solvers.many_classes import MOST_NEWTON_ENTRIES, ManyClasses
from agent.solvers.proximal import Proximal

__all__ = ["SOLVERS", "Local", "local_of", "make_local"]

SOLVERS: dict[str, Minimiser] = {
    "newton": newton.minimise,
    "proxgrad": proxgrad.minimise,
    "scipy": lbfgs.minimise,
}


def make_local(shard: Shard, loss: Loss, weight: float, solver: str = "auto") -> Local:
    """f_j = weight·Σ loss, within the shard's constraints.

    `auto` is Newton's method in the form that suits the loss and the shape of the data.
    """
    minimise = newton.minimise if solver == "auto" else SOLVERS[solver]
    if minimise is newton.minimise and loss.is_quadratic and not shard.constraints:
        return LeastSquares(shard, weight)
    return Composite(shard, loss, weight, minimise)


def local_of(shard: Shard, problem: Problem, weight: float, solver: str = "auto") -> Local:
    """f_j as the problem declares it."""
    if problem.objective:
        objective = load_objective(problem.objective, shard.own or {})
        return Proximal(objective, problem.features, f'the objective "{problem.objective}"', largest(shard.own))
    if problem.layout:
        suited = "newton" if problem.features <= MOST_NEWTON_ENTRIES else "proxgrad"
        return ManyClasses(shard, problem.layout, weight, SOLVERS[suited if solver == "auto" else solver])
    return make_local(shard, problem.load_loss(), weight, solver)
