"""What one site adds to the statistics of a maximum likelihood fit: sums over its rows, and roots of such sums."""

import numpy as np

from agent.arrays import Matrix, Vector, is_dense, scale_rows
from agent.data.shard import Shard
from agent.losses import SmoothLoss
from agent.losses.likelihood import LARGEST_TALLY, Likelihood, Observed, Tallies
from agent.methods.newton.expansion import Expander, root_of
from agent.methods.newton.partial_likelihood import PartialLikelihood
from agent.problem.declared import Problem


def matrices_of(problem: Problem) -> tuple[str, ...]:
    """Those that the standard errors need beside the Hessian.

    Under gamma loss, Fisher's expected *information* is not the Hessian. The *scores* are the middle of a sandwich.
    """
    wanted = {
        "information": problem.likelihood and problem.likelihood.has_fixed_information,
        "scores": problem.errors in ("robust", "cluster"),
    }
    return tuple(name for name in wanted if wanted[name] and problem.likelihood)


class Statistics:
    def __init__(self, shard: Shard, problem: Problem, expander: Expander | PartialLikelihood) -> None:
        self._problem, self._loss, self._expander = problem, problem.load_loss(), expander
        self._fixed = _fixed_tallies(shard, problem, expander)
        # Least squares works on a few rows that stand for all, and Cox's loss on a copy.
        self._shard = shard if isinstance(self._loss, SmoothLoss) or matrices_of(problem) else None

    def tallies(self, x: Vector) -> Vector:
        pearson = 0.0
        if self._shard and isinstance(self._loss, SmoothLoss):
            u, y = self._predictions(self._shard, x), self._shard.y
            variance = (
                1.0 if "information" in matrices_of(self._problem) else np.maximum(self._loss.curvature(u, y), 1e-300)
            )
            pearson = float(_weights(self._shard).dot(self._loss.derivative(u, y) ** 2 / variance))
        found = np.array(self._fixed._replace(pearson=pearson))
        return np.nan_to_num(found, nan=LARGEST_TALLY).clip(-LARGEST_TALLY, LARGEST_TALLY)

    def root(self, name: str, x: Vector) -> Vector:
        """Of one of `matrices_of`."""
        shard = self._shard
        assert shard
        if name == "information":
            return root_of(shard.A, _weights(shard))
        if isinstance(self._expander, PartialLikelihood):
            rows, slopes = self._expander.scores(x), np.ones(len(self._expander.order))
            cluster = None if shard.cluster is None else shard.cluster[self._expander.order]
        else:
            slopes = _weights(shard) * self._loss.derivative(self._predictions(shard, x), shard.y)
            rows, cluster = shard.A, shard.cluster
        if self._problem.errors == "robust" or cluster is None or not len(cluster):
            return root_of(rows, slopes**2)
        summed = _summed_by(cluster, scale_rows(rows, slopes))
        return root_of(summed, np.ones(summed.shape[0]))

    @staticmethod
    def _predictions(shard: Shard, x: Vector) -> Vector:
        return shard.A @ x + shard.row_arrays.get("offset", 0.0)


def _weights(shard: Shard) -> Vector:
    return shard.row_arrays.get("weights", np.ones(len(shard.y)))


def _summed_by(cluster: Vector, rows: Matrix) -> Matrix:
    which = np.unique(cluster, return_inverse=True)[1]
    if is_dense(rows):
        return np.column_stack([np.bincount(which, column) for column in rows.T])
    from scipy import sparse

    return sparse.csr_array((np.ones(len(which)), (which, np.arange(len(which))))) @ rows


def _fixed_tallies(shard: Shard, problem: Problem, expander: Expander | PartialLikelihood) -> Tallies:
    y, w, offset = shard.y, _weights(shard), shard.row_arrays.get("offset", np.zeros(len(shard.y)))
    found = Tallies(clusters=0 if shard.cluster is None else len(np.unique(shard.cluster)))
    if isinstance(expander, PartialLikelihood):
        null = expander.excess(np.zeros(problem.features))
        return found._replace(saturated=-expander.least, events=float((y > 0).sum()), null_excess=null)
    loss = problem.load_loss()
    assert isinstance(loss, Likelihood)
    rows = Observed(y, w, offset, shard.offset is not None)
    return loss.tallies(rows, problem.has_intercept)._replace(clusters=found.clusters)
