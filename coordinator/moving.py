"""The present optimum, where the rows change with time. It is for measuring only: no agent sees it."""

from functools import lru_cache

from agent.arrays import Vector
from agent.data.shard import Shard
from agent.errors import InputError
from agent.problem.agents import Agents
from agent.problem.spec import Spec
from agent.streams.feed import Feed, period_at
from coordinator.reference import solve_pooled

KEPT_RUNS = 8
KEPT_NUMBERS = 2_000_000  # in the solutions of each


@lru_cache(KEPT_RUNS)
def _solutions_of(run: str) -> dict[tuple[int, Agents], Vector | None]:
    """All the trials of a study's cell need the same ones, so a worker keeps them from one to the next."""
    return {}


class MovingOptimum:
    def __init__(self, spec: Spec, first: list[Shard] | None = None) -> None:
        """`first` are the agents' rows in period 0. By default, they are made again."""
        self._spec = spec
        self._first = first
        self._feed: Feed | None = None

    def __getstate__(self) -> dict[str, object]:
        """A worker makes its own stream, since a user's may not travel."""
        return vars(self) | {"_feed": None}

    def shards(self, period: int, removed: Agents) -> list[Shard]:
        if self._first and not self._spec.problem.is_moving:  # as in a study's cell with a drift of 0
            return [first for i, first in enumerate(self._first) if i not in removed]
        self._feed = feed = self._feed or Feed(self._spec.problem)
        self._first = self._first or feed.first_rows(self._spec.agents)
        return [feed.rows(i, first, period) for i, first in enumerate(self._first) if i not in removed]

    def of_period(self, period: int, removed: Agents) -> Vector | None:
        """Raises `InputError` if a user's code fails."""
        solutions = _solutions_of(self._spec.run)
        if (period, removed) not in solutions:
            if len(solutions) * (self._spec.features + 100) > KEPT_NUMBERS:
                solutions.clear()
            solutions[period, removed] = solve_pooled(self.shards(period, removed), self._spec)
        return solutions[period, removed]

    def at(self, seconds: float, removed: Agents) -> Vector | None:
        """None if it is not known."""
        try:
            return self.of_period(period_at(self._spec.problem, seconds), removed)
        except InputError:  # the agents report that
            return None
