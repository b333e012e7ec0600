"""The world's chance, alike on every engine: what links do to messages, and how long computing takes.

Each link and each agent has draws of its own. So its k-th draw is the same whatever the others do, under any method.
"""

from dataclasses import dataclass

from agent.world.chance import draw, gamma_factor, stream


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
    def __init__(self, loss: float, bandwidth: float, jitter: float, seed: int) -> None:
        """A `bandwidth` of 0 has no limit."""
        self._loss, self._bandwidth, self._jitter, self._seed = loss, bandwidth, jitter, seed
        self._ways: dict[tuple[int, int], _Way] = {}

    def arrival(self, link: tuple[int, int], carries: bool, size: int, mean_s: float, now: float) -> float | None:
        """When a message on this one-way link arrives, behind any earlier one. None if it is lost."""
        if not (way := self._ways.get(link)):
            seeds = link_seed(self._seed, *link, False), link_seed(self._seed, *link, True)
            way = self._ways[link] = _Way(seeds, [0, 0])
        seed, count = way.seeds[carries], way.counts[carries]
        way.counts[carries] += 1
        way.free_at = max(way.free_at, now) + (size / self._bandwidth if self._bandwidth else 0.0)
        if draw(seed, 2 * count) < self._loss:
            return None
        delay_s = mean_s * float(gamma_factor(self._jitter, draw(seed, 2 * count + 1)))
        way.arrives_at = max(way.arrives_at, way.free_at + delay_s)
        return way.arrives_at


class Computing:
    """How long one agent's visits take."""

    def __init__(self, mean_s: float, jitter: float, seed: int, agent: int) -> None:
        self._mean_s, self._jitter, self._seed = mean_s, jitter, compute_seed(seed, agent)

    def seconds(self, visit: int) -> float:
        """Visits count from 0."""
        return self._mean_s * float(gamma_factor(self._jitter, draw(self._seed, visit)))
