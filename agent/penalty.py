"""The regulariser that every agent knows."""

from dataclasses import dataclass

import numpy as np

from agent.arrays import Vector


@dataclass(frozen=True, slots=True)
class Penalty:
    """f0(x) = l1·|x|₁ + (l2/2)·|x|², and +∞ outside `box` = (lower, upper) if there is one."""

    l1: float
    l2: float
    box: tuple[Vector, Vector] | None = None

    def scaled(self, k: float, kappa: float = 0.0) -> "Penalty":
        """k·f0 + (κ/2)·|x|²."""
        return Penalty(k * self.l1, k * self.l2 + kappa, self.box)

    def project(self, x: Vector) -> Vector:
        return x if self.box is None else np.minimum(np.maximum(x, self.box[0]), self.box[1])

    def value(self, x: Vector) -> float:
        """f0(x) for x inside the box."""
        return float(self.l1 * np.abs(x).sum() + self.l2 / 2 * x.dot(x))

    def subgradient(self, x: Vector) -> Vector:
        return self.l1 * np.sign(x) + self.l2 * x

    def minimiser(self, v: Vector) -> Vector:
        """argmin f0(x) − <v, x>, which is ∇f0*(v)."""
        x = v - np.minimum(np.maximum(v, -self.l1), self.l1)
        x /= self.l2
        return x if self.box is None else self.project(x)

    def piece(self, x: Vector) -> Vector:
        """The linear piece of `minimiser` that gave x: ±1 where x moves with v, 0 or ±2 where it is pinned."""
        piece = np.sign(x) if self.l1 else np.ones(len(x))
        if self.box is not None:
            piece[x <= self.box[0]] = -2
            piece[x >= self.box[1]] = 2
        return piece

    def gap(self, x: Vector, v: Vector) -> float:
        """T(x, v) = f0(x) + f0*(v) − <v, x> for x in the box, as a sum of terms that are each ≥ 0."""
        slope = np.minimum(np.maximum(v, -self.l1), self.l1)
        free = best = (v - slope) / self.l2
        total = 0.0
        if self.box is not None:
            # v = l2·best + (a subgradient of l1·|·| at best) + (a normal to the box at best)
            best = self.project(free)
            pinned = best != free
            slope = np.where(pinned & (best != 0), self.l1 * np.sign(best), slope)
            total = np.abs(v - slope - self.l2 * best).dot(np.abs(best - x) * pinned)
        away = x - best
        return float(total + self.l2 / 2 * away.dot(away) + (self.l1 * np.sign(x) - slope).dot(x))
