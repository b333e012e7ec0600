"""A user's loss, seen through its public names alone.

Its class may extend one of ours and change the mathematics, or use any other name for something of its own. So it
inherits no shortcut, and declares nothing by accident.
"""

from typing import Any

import numpy as np

from agent.arrays import Vector
from agent.losses.base import Loss, PiecewiseLoss, SmoothLoss

METHODS = ("value", "derivative", "curvature", "divergence", "slopes")  # that a user may write


def as_own(theirs: Loss) -> Loss:
    return _OwnSmooth(theirs) if isinstance(theirs, SmoothLoss) else _OwnPiecewise(theirs)


class _Own(Loss):
    def __init__(self, theirs: Any) -> None:
        self._theirs = theirs
        self.classifies = theirs.classifies
        self.max_curvature = theirs.max_curvature
        nearest_of_ours: Any = next(kind for kind in type(theirs).__mro__ if kind.__module__.startswith(__package__))
        self.targets = nearest_of_ours.targets

    def value(self, u: Vector, y: Vector) -> Vector:
        return self._theirs.value(u, y)

    def derivative(self, u: Vector, y: Vector) -> Vector:
        return self._theirs.derivative(u, y)


class _OwnSmooth(_Own, SmoothLoss):
    def __init__(self, theirs: Any) -> None:
        super().__init__(theirs)
        self.convex = bool(theirs.convex)
        if type(theirs).curvature is not SmoothLoss.curvature:  # differences are too rough for a certificate
            self.concordance = theirs.concordance

    def curvature(self, u: Vector, y: Vector) -> Vector:
        """A local solve needs a convex model."""
        bend = self._theirs.curvature(u, y)
        return bend if self.convex else np.maximum(bend, 0.0)

    def divergence(self, u: Vector, anchor: Vector, y: Vector) -> Vector:
        return self._theirs.divergence(u, anchor, y)


class _OwnPiecewise(_Own, PiecewiseLoss):
    def __init__(self, theirs: Any) -> None:
        super().__init__(theirs)
        self.softness = theirs.softness
        self.has_kink = not theirs.softness

    def slopes(self, y: Vector) -> tuple[Vector | float, Vector | float]:
        return self._theirs.slopes(y)
