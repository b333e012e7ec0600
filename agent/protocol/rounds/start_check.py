"""Whether a warm start suits an agent's rows. A loss with an exponential in it overflows, or goes flat, far out."""

import numpy as np

from agent.arrays import Vector
from agent.data.shard import Shard
from agent.problem.spec import Spec

FARTHEST_PREDICTION = 10.0


class StartCheck:
    def __init__(self, spec: Spec, shard: Shard) -> None:
        self._problem = problem = spec.problem
        is_at_risk = spec.revision.starts_warm and problem.weight and not problem.own_function
        self._A = problem.design(shard.A) if is_at_risk and problem.load_loss().concordance else None

    def is_poor(self, x: Vector) -> bool:
        if self._A is None or not len(x) or np.array_equal(x, self._problem.f0().project(0 * x)):
            return False
        return not np.abs(self._A @ x).max(initial=0.0) <= FARTHEST_PREDICTION
