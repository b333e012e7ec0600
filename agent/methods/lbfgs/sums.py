"""What a round of L-BFGS gathers. Each is a sum over rows, so no total depends on which site has which."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from agent.arrays import ROUNDING, Vector, column_sums, dense, is_dense, row_norms
from agent.data.shard import Shard
from agent.losses import Loss, SmoothLoss
from agent.losses.base import PiecewiseLoss
from agent.methods.dual.gap_sums import HUGE
from agent.methods.gathering import GatheredSums, check_spread
from agent.token.sums import RoundKind, array, class_bracket, each_feature, largest, number, signed

ALWAYS = ("value", "gradient", "magnitude", "value_magnitude")
FOR_INTERCEPT = ("below", "above", "reach", "intercept_magnitude")
BLOCK_ENTRIES = 200_000
LEAST_CURVATURE = 1e-6  # of a row in the diagonal, as a share of the loss's usual one
NO_FLOOR = -1e10 * HUGE


@dataclass(slots=True)
class LbfgsSums(GatheredSums):
    value: float = signed(RoundKind.PROVING)
    gradient: Vector = array(RoundKind.PROVING, each_feature)
    diagonal: Vector = array(RoundKind.PROVING, each_feature)  # of the Hessian, in a few rounds
    floor: float = signed(RoundKind.PROVING)  # the least that the value can be, where the gap is certified
    # The sizes of the numbers that are rounded in the gradient, in its last entry, and in the value.
    magnitude: float = number(RoundKind.PROVING)
    intercept_magnitude: float = number(RoundKind.PROVING)
    value_magnitude: float = number(RoundKind.PROVING)
    # As in a `Bracket`, for a free intercept.
    below: float = signed(RoundKind.PROVING)
    above: float = signed(RoundKind.PROVING)
    reach: float = largest(RoundKind.PROVING, power=4)
    of_classes: Vector = class_bracket(RoundKind.PROVING)


class Rows:
    """One agent's. Sparse ones stay sparse."""

    def __init__(self, shard: Shard, loss: Loss, weight: float, min_count: int) -> None:
        self._A = shard.A
        self._y = shard.y
        self._weights = weight * shard.row_array("weights")
        self._offset = shard.row_array("offset")
        self._norms = row_norms(shard.A)
        self._loss = loss
        self._min_count = min_count

    def gradient(self, x: Vector) -> Vector:
        return self._A.T @ (self._weights * self._loss.derivative(self._A @ x + self._offset, self._y))

    def sums(self, x: Vector, names: list[str], width: float) -> dict[str, Any]:
        """Those of these names. `width` is the bracket's δ. Raises OverflowError."""
        weights = self._weights
        u = self._A @ x + self._offset
        values = weights * self._loss.value(u, self._y)
        slopes = weights * self._loss.derivative(u, self._y)
        curvature = self._curvature(u)
        u_sizes = self._sizes_of_products(x) + np.abs(self._offset)
        if not np.abs(values).sum() + np.abs(slopes).sum() + curvature.sum() < HUGE:
            raise OverflowError
        slope_sizes = np.abs(slopes) + weights * curvature * u_sizes
        if self._min_count:
            check_spread(weights * curvature * self._is_curved(u), self._min_count)
        if isinstance(self._loss, SmoothLoss):
            slope_sizes += weights * curvature  # as exp(u) − y cancels
        own = {
            "value": float(values.sum()),
            "gradient": self._A.T @ slopes,
            "magnitude": float(self._norms.dot(slope_sizes)),
            "value_magnitude": float(np.abs(values).sum() + np.abs(slopes).dot(u_sizes)),
        }
        if "diagonal" in names:
            least = LEAST_CURVATURE * self._loss.max_curvature
            own["diagonal"] = column_sums(self._A, weights * np.maximum(curvature, least))[1]
        if "floor" in names:
            own["floor"] = self._floor
        if "reach" in names:
            own |= self._bracket(u, width * self._constant - ROUNDING * u_sizes)
            own["intercept_magnitude"] = float(self._constant.dot(slope_sizes))
        return own

    def _curvature(self, u: Vector) -> Vector:
        """Where the loss has pieces, the most that any has."""
        if isinstance(self._loss, PiecewiseLoss):
            return np.full(len(u), 1 / self._loss.softness)
        assert isinstance(self._loss, SmoothLoss)
        return np.maximum(self._loss.curvature(u, self._y), 0.0)

    def _is_curved(self, u: Vector) -> Any:
        """For each row, or for all, whether it is off the loss's straight pieces."""
        if not isinstance(self._loss, PiecewiseLoss):
            return True
        low, high = self._loss.slopes(self._y)
        slopes = self._loss.derivative(u, self._y)
        return (low < slopes) & (slopes < high)

    def _sizes_of_products(self, x: Vector) -> Vector:
        """|A|·|x|, with no second copy of dense rows."""
        A = self._A
        if not is_dense(A):
            return abs(A) @ np.abs(x)
        step = 1 + BLOCK_ENTRIES // len(x)
        return np.concatenate([np.abs(A[start : start + step]) @ np.abs(x) for start in range(0, len(A) or 1, step)])

    def _bracket(self, u: Vector, step: Vector) -> dict[str, Any]:
        weights = self._weights * self._constant
        below = weights * self._loss.derivative(u - step, self._y)
        above = weights * self._loss.derivative(u + step, self._y)
        # An overflow can only be on the side that brackets, since the slopes at u are finite and never fall.
        below = np.maximum(below, -HUGE)
        above = np.minimum(above, HUGE)
        # Straight pieces can make the slope 0 over a whole interval, and then rounding must not decide.
        slack = ROUNDING if isinstance(self._loss, SmoothLoss) else -ROUNDING
        return {
            "below": float(below.sum() + slack * np.abs(below).sum()),
            "above": float(above.sum() - slack * np.abs(above).sum()),
            "reach": np.sqrt((self._norms / self._constant) ** 2 * (1 + ROUNDING) - 1),
        }

    @cached_property
    def _constant(self) -> Vector:
        """The intercept's column."""
        return dense(self._A[:, [-1]])[:, 0]

    @cached_property
    def _floor(self) -> float:
        return max(float(self._weights.dot(self._loss.least(self._y))), NO_FLOOR)
