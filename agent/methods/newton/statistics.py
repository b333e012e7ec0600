"""What one site adds to the statistics of a maximum likelihood fit: sums over its rows, and factors of such sums."""

import numpy as np

from agent.arrays import Matrix, Vector, is_dense, scale_rows
from agent.data.shard import Shard
from agent.losses import SmoothLoss
from agent.losses.likelihood import LARGEST_TALLY, Likelihood, Observed, Tallies
from agent.methods.newton.expansion import Expander, cholesky_of
from agent.methods.newton.partial_likelihood import PartialLikelihood
from agent.problem.declared import Problem
from agent.token.cholesky import packed_triangle

LEAST_VARIANCE = 1e-300


class Statistics:
    def __init__(self, shard: Shard, problem: Problem, expander: Expander | PartialLikelihood) -> None:
        loss = problem.load_loss()
        assert isinstance(loss, Likelihood)
        self._loss = loss
        self._problem = problem
        self._expander = expander
        self._fixed = self._fixed_tallies(shard)
        self.names = ["tallies"]  # of the sums that it adds to
        if problem.needs_information:
            self.names.append("information")
        if problem.needs_scores:
            self.names.append("scores")
        # Least squares works on a few rows that stand for all, and Cox's loss on a copy.
        self._shard = shard if isinstance(loss, SmoothLoss) or problem.needs_scores else None

    def at(self, x: Vector) -> dict[str, Vector]:
        tallies = np.array(self._fixed._replace(pearson=self._pearson(x)))
        own = {"tallies": np.nan_to_num(tallies, nan=LARGEST_TALLY).clip(-LARGEST_TALLY, LARGEST_TALLY)}
        if self._shard and "information" in self.names:
            own["information"] = packed_triangle(cholesky_of(self._shard.A, self._shard.row_array("weights")))
        if self._shard and "scores" in self.names:
            own["scores"] = packed_triangle(self._scores(self._shard, x))
        return own

    def _fixed_tallies(self, shard: Shard) -> Tallies:
        if isinstance(self._expander, PartialLikelihood):
            null = self._expander.excess(np.zeros(self._problem.features))
            found = Tallies(saturated=-self._expander.least, events=float((shard.y > 0).sum()), null_excess=null)
        else:
            rows = Observed(shard.y, shard.row_array("weights"), shard.row_array("offset"), shard.offset is not None)
            found = self._loss.tallies(rows, self._problem.has_intercept)
        return found._replace(clusters=0 if shard.cluster is None else len(np.unique(shard.cluster)))

    def _pearson(self, x: Vector) -> float:
        shard = self._shard
        if not (shard and isinstance(self._loss, SmoothLoss)):
            return 0.0
        u = _predictions(shard, x)
        squares = self._loss.derivative(u, shard.y) ** 2
        if not self._loss.has_fixed_information:
            squares /= np.maximum(self._loss.curvature(u, shard.y), LEAST_VARIANCE)
        return float(shard.row_array("weights").dot(squares))

    def _scores(self, shard: Shard, x: Vector) -> Vector:
        if isinstance(self._expander, PartialLikelihood):
            rows = self._expander.scores(x)
            slopes = np.ones(len(rows))
            cluster = None if shard.cluster is None else shard.cluster[self._expander.order]
        else:
            rows = shard.A
            slopes = shard.row_array("weights") * self._loss.derivative(_predictions(shard, x), shard.y)
            cluster = shard.cluster
        if self._problem.errors == "robust" or cluster is None or not len(cluster):
            return cholesky_of(rows, slopes**2)
        summed = summed_by(cluster, scale_rows(rows, slopes))
        return cholesky_of(summed, np.ones(summed.shape[0]))


def _predictions(shard: Shard, x: Vector) -> Vector:
    return shard.A @ x + shard.row_array("offset")


def summed_by(cluster: Vector, rows: Matrix) -> Matrix:
    which = np.unique(cluster, return_inverse=True)[1]
    if is_dense(rows):
        return np.column_stack([np.bincount(which, column) for column in rows.T])
    from scipy import sparse

    return sparse.csr_array((np.ones(len(which)), (which, np.arange(len(which))))) @ rows
