"""The present optimum, where the rows change with time. It is for measuring only: no agent sees it."""

from agent.arrays import Vector
from agent.data.shard import Shard
from agent.errors import InputError
from agent.problem.agents import Agents
from agent.problem.spec import Spec
from agent.streams.feed import Feed, period_at
from coordinator.reference import solve_pooled

KEPT_NUMBERS = 5_000_000  # in the solutions that are remembered


class MovingOptimum:
    def __init__(self, spec: Spec, first: list[Shard] | None = None) -> None:
        """`first` are the agents' rows in period 0. By default, they are made again."""
        self._spec = spec
        self._first = first
        self._feed: Feed | None = None
        self._solutions: dict[tuple[int, Agents], Vector | None] = {}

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
        if (period, removed) not in self._solutions:
            if len(self._solutions) * (self._spec.features + 100) > KEPT_NUMBERS:
                self._solutions.clear()
            self._solutions[period, removed] = solve_pooled(self.shards(period, removed), self._spec)
        return self._solutions[period, removed]

    def at(self, seconds: float, removed: Agents) -> Vector | None:
        """None if it is not known."""
        try:
            return self.of_period(period_at(self._spec.problem, seconds), removed)
        except InputError:  # the agents report that
            return None
