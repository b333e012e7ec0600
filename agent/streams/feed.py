"""The rows of each period, under --drift or --stream. Periods count from 0, as the first token is made."""

import math

from agent.data.shard import Shard
from agent.problem.declared import Problem
from agent.streams.base import load_stream, shard_of
from agent.streams.paper import Drift, paper_shards


def period_at(problem: Problem, seconds: float) -> int:
    return math.floor(max(seconds, 0.0) / problem.period) if problem.is_moving else 0


class Feed:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._loss = problem.load_loss()
        self._source = load_stream(problem.stream) if problem.stream else Drift(problem)

    def rows(self, agent: int, first: Shard, period: int) -> Shard:
        """`first` is what the agent has in period 0."""
        problem = self._problem
        t = period * problem.period
        if not period:
            return first
        if isinstance(self._source, Drift):
            return self._source.turned(first, agent, t)
        return shard_of(self._source, problem.stream, agent, t, self._loss, problem.width)

    def first_rows(self, agents: int) -> list[Shard]:
        """Everyone's, for a coordinator, which is handed none."""
        problem = self._problem
        if isinstance(self._source, Drift):
            shape = agents, problem.drift_rows, problem.width
            return list(paper_shards(*shape, problem.drift_noise, problem.drift_seed, self._loss))
        return [shard_of(self._source, problem.stream, i, 0.0, self._loss, problem.width) for i in range(agents)]
