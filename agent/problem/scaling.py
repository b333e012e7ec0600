"""--standardize and --intercept: from everyone's moments to the rows that an agent fits, and the way back."""

from dataclasses import dataclass, replace

import numpy as np

from agent.arrays import Matrix, Vector, is_dense, norm
from agent.losses import depends_on_residual, has_kink
from agent.problem.declared import Problem
from agent.problem.moments import Moments
from agent.problem.plugins import load_loss
from agent.problem.settings import ObjectiveSettings
from agent.problem.shard import Shard

EXACT = 1e-21  # a column whose deviation is within this much of its size has one value
CONSTANT = 1e-13  # within this much, it differs by rounding alone, which --standardize must not blow up


@dataclass(frozen=True)
class Scaling:
    """Agents see (A − centre)/scale, then a column of `constant` if that is not 0, and y − offset."""

    centre: list[float]
    scale: list[float]
    offset: float = 0.0
    constant: float = 0.0

    def original(self, x: Vector) -> tuple[Vector, float]:
        """(coefficients, intercept) for the data as given."""
        coefficients = (x[:-1] if self.constant else x) / np.array(self.scale or 1.0)
        shift = coefficients.dot(self.centre) if self.centre else 0.0
        return coefficients, float(self.offset + self.constant * x[-1] - shift)


class Scaler:
    """`shifts` says whether the loss depends on u − y alone, so that the target may be centred."""

    def __init__(self, moments: Moments, standardize: bool, intercept: bool, shifts: bool) -> None:
        self.mean, self.spread, self.dense = moments.mean[:-1], moments.spread[:-1], not moments.sparse
        self.size = np.hypot(self.spread, self.mean)
        self.rounded = (self.spread > EXACT * self.size) & (self.spread <= CONSTANT * self.size) & standardize
        self.spread[self.rounded | (self.spread <= EXACT * self.size)] = 0.0
        self.centres = self.dense and (standardize or intercept)
        self.scale = np.where(self.spread > 0, self.spread, 1.0) if standardize else np.ones(len(self.mean))
        self.offset = float(moments.mean[-1]) if shifts and (self.centres or intercept) else 0.0

    def scaling(self, constant: float) -> Scaling:
        return Scaling(self.mean.tolist() if self.centres else [], self.scale.tolist(), self.offset, constant)

    def scaled(self, A: Matrix, spare: bool) -> Matrix:
        """With `spare`, a dense one gets a last column of zeros, for `with_constant` to fill without a copy."""
        if not self.dense:
            from scipy import sparse

            return sparse.csr_array(A).multiply(1 / self.scale).tocsr()
        whole = np.zeros((len(A), A.shape[1] + spare))
        own = np.subtract(A, self.mean, out=whole[:, : A.shape[1]])
        if (self.scale != 1).any():
            own /= self.scale
        own[:, self.spread == 0] = 0.0
        return whole


def with_constant(scaled: Matrix, constant: float) -> Matrix:
    if constant and is_dense(scaled):
        scaled[:, -1] = constant
    elif constant:
        from scipy import sparse

        return sparse.hstack([scaled, sparse.csr_array(np.full((scaled.shape[0], 1), constant))], format="csr")
    return scaled


def constant_for(kind: str, objective: ObjectiveSettings, row_length: float) -> float:
    """The value in the intercept's column, or 0 for none."""
    l1, root = float(np.max(objective.l1)), float(np.max(objective.l2)) ** 0.5
    if kind == "free":  # as long as a long row, so that the entry needs no more digits than the coefficients
        return max(2 * root, row_length) or 1.0
    if kind == "charged":  # a larger one lightens the charge, but slows the run: most of all at a kink
        return (1 if has_kink(load_loss(objective.loss)) else 5) * max(10 * root, 100 * l1) or 1.0
    return 0.0


def surveyed_scaling(problem: Problem, survey: Vector) -> Scaling:
    """In a deployment, from the moments that the token has gathered."""
    if not len(survey):
        return Scaling([], [], 0.0, float(bool(problem.prepare) and problem.constant != "none"))
    scaler, constant = _surveyed(problem, survey)
    return scaler.scaling(constant)


def surveyed_shard(shard: Shard, problem: Problem, survey: Vector) -> Shard:
    scaler, constant = _surveyed(problem, survey)
    limits = shard.constraints
    if limits and constant:
        limits = replace(limits, C=np.pad(limits.C, ((0, 0), (0, 1))))
    A = with_constant(scaler.scaled(shard.A, bool(constant)), constant)
    return replace(shard, A=A, y=shard.y - scaler.offset, constraints=limits)


def _surveyed(problem: Problem, survey: Vector) -> tuple[Scaler, float]:
    wanted = ("standardize" in problem.prepare, "intercept" in problem.prepare)
    scaler = Scaler(Moments.unpacked(survey), *wanted, depends_on_residual(problem.load_loss()))
    usual = norm((scaler.spread if scaler.centres else scaler.size) / scaler.scale)  # the rows' root mean square
    return scaler, constant_for(problem.constant, problem, 2 * usual)
