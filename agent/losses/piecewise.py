"""The losses with straight pieces."""

import numpy as np

from agent.arrays import Vector
from agent.losses.base import PiecewiseLoss


class Huber(PiecewiseLoss):
    """r²/2 where |r| ≤ δ, else δ·(|r| − δ/2), with r = u − y."""

    softness = 1.0
    is_residual = True
    options = ("huber_delta",)
    few_curved = "as when few residuals are within --huber-delta; give a larger one, such as the target's deviation"

    def __init__(self, delta: float = 1.0) -> None:
        self.delta = delta

    def slopes(self, y: Vector) -> tuple[float, float]:
        return -self.delta, self.delta


class Absolute(PiecewiseLoss):
    """|u − y|."""

    has_kink = True
    is_residual = True

    def slopes(self, y: Vector) -> tuple[float, float]:
        return -1.0, 1.0


class Hinge(PiecewiseLoss):
    """max(0, 1 − y·u)."""

    classifies = True
    has_kink = True

    def slopes(self, y: Vector) -> tuple[Vector, Vector]:
        return np.minimum(-y, 0), np.maximum(-y, 0)
