"""The quasi-Newton model of the loss and the ridge, and its minimiser under l1 and bounds."""

from collections.abc import Iterable

import numpy as np

from agent.arrays import Vector, norm
from agent.methods.lbfgs.history import Pair
from agent.penalties import Penalty

FLAT = 1e-10  # a pair is, if its curvature is under this share of the diagonal's
FLAT_SHRINKING = 4  # of the matrix, for each flat pair since the last that was not
LEAST_SCALE = 1e-12
MOST_PASSES = 40
MOST_HALVINGS = 40
SETTLED = 1e-6  # a pass that gains under this share of the gain so far is the last


class Model:
    """B = diag(D) + Uᵀ·diag(signs)·U: the BFGS updates of a multiple of the Hessian's diagonal, two rows for each."""

    def __init__(self, diagonal: Vector, pairs: Iterable[Pair], f0: Penalty) -> None:
        self._f0 = f0
        diagonal = diagonal + f0.l2
        self.diagonal = np.where(diagonal > 0, diagonal, 1.0)
        curved = []
        scale = 1.0
        for s, y in pairs:
            y = y + f0.l2 * s
            if s.dot(y) > FLAT * s.dot(self.diagonal * s):
                curved.append(Pair(s, y))
                scale = norm(y / np.sqrt(self.diagonal)) / self.length(s)
            else:
                scale = max(scale / FLAT_SHRINKING, LEAST_SCALE)
        self._D = scale * self.diagonal
        self._U = np.zeros((2 * len(curved), len(diagonal)))
        self._signs = np.tile([1.0, -1.0], len(curved))
        for k, (s, y) in enumerate(curved):
            pushed = self._times(s)
            if s.dot(pushed) > FLAT * s.dot(self._D * s):
                self._U[2 * k] = y / np.sqrt(s.dot(y))
                self._U[2 * k + 1] = pushed / np.sqrt(s.dot(pushed))

    def length(self, step: Vector) -> float:
        return float(np.sqrt(step.dot(self.diagonal * step)))

    def minimiser(self, x: Vector, gradient: Vector) -> Vector:
        """Of the model about x, where the loss has this gradient.

        Each pass takes a proximal step, which finds the entries that are free, and then a Newton step on those.
        """
        slope = gradient + self._f0.l2 * x
        new = x
        least = 0.0
        for _ in range(MOST_PASSES):
            before = least
            new, least = self._proximal_step(x, slope, new, least)
            new, least = self._newton_step(x, slope, new, least)
            if before - least <= SETTLED * -least:
                break
        return new

    def _times(self, v: Vector) -> Vector:
        return self._D * v + (self._signs * (self._U @ v)) @ self._U

    def _rise(self, x: Vector, slope: Vector, new: Vector) -> float:
        step = new - x
        return float(step.dot(slope + self._times(step) / 2) + np.sum(self._f0.l1 * (np.abs(new) - np.abs(x))))

    def _proximal_step(self, x: Vector, slope: Vector, at: Vector, least: float) -> tuple[Vector, float]:
        here = slope + self._times(at - x)
        for halvings in range(MOST_HALVINGS):
            metric = self._D * 2.0**halvings
            moved = at - here / metric
            new = self._f0.project(np.sign(moved) * np.maximum(np.abs(moved) - self._f0.l1 / metric, 0.0))
            if (rise := self._rise(x, slope, new)) <= least:
                return new, rise
        return at, least

    def _newton_step(self, x: Vector, slope: Vector, at: Vector, least: float) -> tuple[Vector, float]:
        """By Woodbury's identity. An entry stops where it meets a bound or a kink."""
        f0 = self._f0
        is_free = np.abs(f0.piece(at)) == 1
        pull = -(slope + self._times(at - x) + f0.l1 * np.sign(at))[is_free]
        U = self._U[:, is_free]
        scaled = U / self._D[is_free]
        try:
            weights = np.linalg.solve(np.diag(self._signs) + scaled @ U.T, scaled @ pull)
        except np.linalg.LinAlgError:
            return at, least
        step = np.zeros(len(x))
        step[is_free] = pull / self._D[is_free] - weights @ scaled
        for halvings in range(MOST_HALVINGS):
            new = f0.project(at + step / 2.0**halvings)
            new = np.where(f0.signs(new) == f0.signs(at), new, 0.0)
            if (rise := self._rise(x, slope, new)) <= least:
                return new, rise
        return at, least
