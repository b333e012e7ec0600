"""The world's chance, alike on every engine: what links do to messages, and how long computing takes.

Each link and each agent has draws of its own. So its k-th draw is the same whatever the others do, under any method.
"""

from dataclasses import dataclass

from agent.world.chance import stream
from agent.world.world import World


def link_seed(seed: int, sender: int, to: int, carries: bool) -> int:
    """Messages that carry the work forward are drawn apart from the rest, whose number varies with the engine."""
    return stream(seed, "vectors" if carries else "control", sender, to)


def compute_seed(seed: int, agent: int) -> int:
    return stream(seed, "compute", agent)


@dataclass(slots=True)
class _Way:
    """One direction of a link."""

    seeds: tuple[int, int]  # this and the next by `carries`
    counts: list[int]
    free_at: float = 0.0  # when the last byte so far is on the link
    arrives_at: float = 0.0  # and when it arrives


class Imitation:
    def __init__(self, world: World, seed: int) -> None:
        self._world = world
        self._loses_messages = world.loses_messages
        self._seed = seed
        self._ways: dict[tuple[int, int], _Way] = {}

    def arrival(self, link: tuple[int, int], carries: bool, size: int, mean_s: float, now: float) -> float | None:
        """When a message on this one-way link arrives, behind any earlier one. None if it is lost."""
        if not (way := self._ways.get(link)):
            seeds = link_seed(self._seed, *link, False), link_seed(self._seed, *link, True)
            way = self._ways[link] = _Way(seeds, [0, 0])
        seed = way.seeds[carries]
        count = way.counts[carries]
        way.counts[carries] += 1
        way.free_at = max(way.free_at, now) + self._world.sending_s(size)
        if self._loses_messages and self._world.is_lost(seed, count):
            return None
        delay_s = float(self._world.delay_s(mean_s, seed, count))
        way.arrives_at = max(way.arrives_at, way.free_at + delay_s)
        return way.arrives_at


class Computing:
    """How long one agent's visits take."""

    def __init__(self, world: World, mean_s: float, seed: int, agent: int) -> None:
        self._world = world
        self._mean_s = mean_s
        self._seed = compute_seed(seed, agent)

    def seconds(self, visit: int) -> float:
        """Visits count from 0."""
        return float(self._world.visit_s(self._mean_s, self._seed, visit))

    def total_s(self, visits: int) -> float:
        """Of the first so many."""
        if not self._world.jitter:
            return visits * self._mean_s
        return sum(map(self.seconds, range(visits)))
