"""One agent's sums under multinomial loss."""

from typing import Any

import numpy as np

from agent.arrays import ROUNDING, Vector, column_sums
from agent.data.shard import Shard
from agent.losses.layout import Design, Layout
from agent.losses.multinomial import Multinomial, chances, intercept_bracket
from agent.methods.dual.gap_sums import HUGE
from agent.methods.gathering import check_spread
from agent.methods.lbfgs.sums import LEAST_CURVATURE, Rows


class ClassRows(Rows):
    def __init__(self, shard: Shard, layout: Layout, weight: float, min_count: int) -> None:
        super().__init__(shard, Multinomial(), weight, min_count)
        self._layout = layout
        self._design = Design(shard.A, layout)

    def gradient(self, x: Vector) -> Vector:
        return self._design.T @ (self._weights * self._loss.derivative(self._design @ x, self._y))

    def sums(self, x: Vector, names: list[str], width: float) -> dict[str, Any]:
        weights = self._weights
        u = self._design @ x
        u_sizes = 1 + self._sizes_of_products(np.abs(self._layout.table(x)).max(axis=1))
        values = weights * self._loss.value(u, self._y)
        if not values.sum() < HUGE:
            raise OverflowError
        slopes = weights * self._loss.derivative(u, self._y)
        p = chances(u)
        curvature = p * (1 - p)
        for line in curvature if self._min_count else ():
            check_spread(weights * line, self._min_count)
        pulls = np.abs(slopes).sum(axis=0)
        slope_sizes = pulls + 2 * weights * curvature.sum(axis=0) * u_sizes
        own = {
            "value": float(values.sum()),
            "gradient": self._design.T @ slopes,
            "magnitude": float(self._norms.dot(slope_sizes)),
            "value_magnitude": float(values.sum() + pulls.dot(u_sizes)),
        }
        if "diagonal" in names:
            bends = weights * np.maximum(curvature, LEAST_CURVATURE * self._loss.max_curvature)
            own["diagonal"] = self._layout.flat(np.column_stack([column_sums(self._A, bend)[1] for bend in bends]))
        if "floor" in names:
            own["floor"] = 0.0
        if "reach" in names:
            blur = ROUNDING * u_sizes
            below, above, reach = intercept_bracket(u, self._y, weights, self._constant, self._norms, width, blur)
            own |= {"below": 0.0, "above": 0.0, "reach": reach, "of_classes": np.concatenate([below, above])}
            own["intercept_magnitude"] = float(self._constant.dot(slope_sizes))
        return own
