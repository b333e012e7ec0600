"""An agent's rows as each lane of a path sees them. Lane 0 fits them all, and lane k holds fold k − 1 out."""

from dataclasses import replace
from typing import Any

import numpy as np

from agent.arrays import Vector
from agent.data.shard import Shard
from agent.losses import SmoothLoss
from agent.methods.gathering import GatheringMethod, Withheld
from agent.privacy.disclosure import min_count_of
from agent.privacy.span import carried_by_few
from agent.problem.path import problem_at
from agent.problem.spec import Spec

LARGEST_LOSS = 1e80  # of a row that is held out, so that an overflow there does not end the fit


class LaneRows:
    def __init__(self, inner: type[GatheringMethod], shard: Shard, spec: Spec, weight: float) -> None:
        self._loss = spec.problem.load_loss()
        self._min_count = min_count_of(spec)
        fold = shard.row_array("fold")
        shard = replace(shard, fold=None)
        folds = range(spec.problem.fold_count)
        any_point = replace(spec, problem=problem_at(spec.problem, 1.0))
        self.locals: list[Any] = [inner.local_of(shard, any_point, weight)]  # what the method needs, in each lane
        self.locals += [inner.local_of(shard.take(fold != k), any_point, weight) for k in folds]
        self._held = [shard.take(fold == k) for k in folds]
        self.fold_weights = np.array([rows.total_weight for rows in self._held])

    def held_out_loss(self, lane: int, x: Vector) -> float:
        """Its weighted sum. Raises `Withheld`, since the lanes' sums differ by those of a fold."""
        rows = self._held[lane - 1]
        weights = rows.row_array("weights")
        u = rows.A @ x + rows.row_array("offset")
        if self._min_count and isinstance(self._loss, SmoothLoss):
            bend = weights * np.maximum(self._loss.curvature(u, rows.y), 0.0)
            if carried_by_few(bend, self._min_count - 1):
                raise Withheld
        return float(weights.dot(np.fmin(self._loss.value(u, rows.y), LARGEST_LOSS)))
