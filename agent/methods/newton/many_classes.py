"""Multinomial loss to second order, and what a site adds to the statistics of its fit."""

import math
from collections.abc import Iterator

import numpy as np

from agent.arrays import Matrix, Vector, column_sums, dense, norm
from agent.data.shard import Shard
from agent.losses.layout import Design, Layout
from agent.losses.likelihood import LARGEST_TALLY, Tallies
from agent.losses.multinomial import Multinomial, chances, own_places
from agent.methods.gathering import check_spread
from agent.methods.newton.expansion import (
    BLOCK_ENTRIES,
    LARGEST_VALUE,
    Expansion,
    Movement,
    Reach,
    cholesky_of,
    gram_cholesky,
)
from agent.methods.newton.statistics import summed_by
from agent.problem.declared import Problem
from agent.token.cholesky import merged_cholesky, packed_triangle


class ClassExpander:
    """As an `Expander`."""

    def __init__(self, shard: Shard, layout: Layout, weight: float, min_count: int) -> None:
        self._design = Design(shard.A, layout)
        self._layout = layout
        self._y = shard.y
        self._weights = weight * shard.row_array("weights")
        self._min_count = min_count
        self._loss = Multinomial()
        self._squares = layout.for_each_entry(column_sums(shard.A)[1])

    def expand(self, x: Vector, guesses: bool) -> Expansion | None:
        """It needs no guesses, since equal chances suit any targets."""
        weights = self._weights
        u = self._design @ x
        value = float(weights.dot(self._loss.value(u, self._y)))
        alpha = weights * self._loss.derivative(u, self._y)
        if not value + norm(alpha.ravel()) < LARGEST_VALUE:
            return None
        p = chances(u)
        for k in range(len(p) if self._min_count else 0):
            for other in p[:k]:  # each pair of classes has a block of the Hessian
                check_spread(weights * p[k] * other, self._min_count)
        rounding = len(p) * float((p * (1 - p) @ weights).sum())
        slope_squares = float(np.square(alpha).sum())
        return Expansion(value, self._design.T @ alpha, self._cholesky(u), self._squares, slope_squares, rounding)

    def _cholesky(self, u: Vector) -> Vector:
        entries = self._layout.entries
        may_be_definite = self._layout.held_lines == self._layout.width and len(self._y) > entries
        if may_be_definite and (factor := gram_cholesky(sum(B.T @ B for B in self._roots(u)))) is not None:
            return factor
        factor = np.zeros((entries, entries))
        for B in self._roots(u):
            factor = merged_cholesky(factor, dense(B))
        return factor

    def _roots(self, u: Vector) -> Iterator[Matrix]:
        """Blocks B with Σ BᵀB the Hessian. A row's is the mean square of its gradient, over the classes' chances."""
        rows = len(self._y)
        step = max(self._layout.entries, BLOCK_ENTRIES // self._layout.entries)
        for k, chance in enumerate(chances(u)):
            slopes = np.sqrt(self._weights * chance) * self._loss.derivative(u, np.full(rows, k))
            for start in range(0, rows, step):
                yield self._design.row_gradients(slopes, slice(start, start + step))

    def reach(self, x: Vector, sizes: Vector) -> Reach:
        """No row is straight in every direction, so the second way to bound a step is the same as the first."""
        A = self._design.A
        norms = np.sqrt(((A * A) @ self._layout.table(sizes**-2.0)).max(axis=1))
        return Reach(norms, norms)

    def movement(self, step: Vector) -> Movement:
        """Of each row's own class against each other one."""
        moved = self._design @ step
        gains = moved[own_places(self._y)] - moved
        return Movement(np.maximum(gains.max(axis=0), 0.0), np.maximum(-gains.min(axis=0), 0.0))


class ClassStatistics:
    """As `Statistics`. There is no Pearson's sum."""

    def __init__(self, shard: Shard, problem: Problem) -> None:
        self._shard = shard
        self._problem = problem
        self.names = ["tallies", "scores"] if problem.needs_scores else ["tallies"]

    def at(self, x: Vector) -> dict[str, Vector]:
        shard = self._shard
        clusters = 0 if shard.cluster is None else len(np.unique(shard.cluster))
        null_excess = shard.total_weight * math.log(len(self._problem.classes))
        own = {"tallies": np.array(Tallies(pearson=LARGEST_TALLY, clusters=clusters, null_excess=null_excess))}
        if "scores" in self.names:
            design = self._problem.design(shard.A)
            scores = design.row_gradients(shard.row_array("weights") * Multinomial().derivative(design @ x, shard.y))
            if self._problem.errors == "cluster" and shard.cluster is not None and clusters:
                scores = summed_by(shard.cluster, scores)
            own["scores"] = packed_triangle(cholesky_of(scores, np.ones(scores.shape[0])))
        return own
