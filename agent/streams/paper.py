"""The paper's problem: x_true and each A_i uniform on (−1, 1), and y_i = A_i x_true + noise. And its drift."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from agent.arrays import Vector, norm
from agent.data.shard import Shard
from agent.losses import Loss
from agent.losses.base import Targets
from agent.problem.declared import Problem

THIRD_QUANTILE = 0.43  # a third of a normal distribution lies within this many deviations of its mean
LARGEST_EXPONENT = 30


def paper_shards(agents: int, rows: int, features: int, noise: float, seed: int, loss: Loss) -> Iterator[Shard]:
    rng = np.random.default_rng(seed)
    truth = _hidden_vector(rng, features)
    for _ in range(agents):
        A = rng.uniform(-1, 1, (rows, features))
        yield Shard(A, _targets(A, truth, noise, loss, rng))


def _hidden_vector(rng: "np.random.Generator", features: int) -> Vector:
    return rng.uniform(-1, 1, features)


def _targets(A: Vector, truth: Vector, noise: float, loss: Loss, rng: "np.random.Generator") -> Vector:
    """For a classifying loss, the labels are the signs of y. Counts and amounts have the mean exp(y/√p)."""
    y = A @ truth + noise * rng.standard_normal(len(A))
    if loss.has_many_classes:  # y has a variance of about p/9, so each of the three has about a third of the rows
        return np.digitize(y, np.array([-1, 1]) * THIRD_QUANTILE * len(truth) ** 0.5 / 3).astype(float)
    if loss.classifies:
        return np.where(y > 0, 1.0, -1.0)
    if not _has_link(loss):
        return y
    mean = np.exp(np.minimum(y / len(truth) ** 0.5, LARGEST_EXPONENT))
    return rng.poisson(mean).astype(float) if loss.targets is Targets.COUNTS else rng.exponential(mean)


def _has_link(loss: Loss) -> bool:
    return loss.classifies or loss.targets in (Targets.COUNTS, Targets.AMOUNTS)


class Drift:
    """x_true turns in a plane, and keeps its length. An agent keeps its A_i and its noise, so only y_i changes."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._loss = problem.load_loss()
        rng = np.random.default_rng(problem.drift_seed)
        self._start = start = _hidden_vector(rng, problem.width)
        across = rng.standard_normal(problem.width)
        across -= across.dot(start) / start.dot(start) * start
        self._across = across * (norm(start) / norm(across))

    def hidden_vector(self, t: float) -> Vector:
        angle = self._problem.drift * t
        return math.cos(angle) * self._start + math.sin(angle) * self._across

    def turned(self, first: Shard, agent: int, t: float) -> Shard:
        """From the agent's first rows."""
        truth = self.hidden_vector(t)
        if not _has_link(self._loss):
            return replace(first, y=first.y + first.A @ (truth - self._start))
        rng = np.random.default_rng([self._problem.drift_seed, agent + 1])  # its first noise cannot be read off y
        return replace(first, y=_targets(first.A, truth, self._problem.drift_noise, self._loss, rng))
