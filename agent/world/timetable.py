"""When a link is up, where links come and go. Both its ends have the same timetable."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from agent.world.chance import draw, stream

BLOCK_EVENTS = 8.0  # on average


class State(NamedTuple):
    is_up: bool
    until: float  # it stays so at least until then


class Timetable(ABC):
    def __init__(self, epoch_s: float) -> None:
        self._epoch_s = epoch_s

    def at(self, now: float) -> State:
        rounding_s = 1e-9 + 4 * math.ulp(now)  # so that asking at `until` gives the state after it
        is_up, until = self._since_epoch(now - self._epoch_s + rounding_s)
        return State(is_up, self._epoch_s + until)

    @abstractmethod
    def _since_epoch(self, seconds: float) -> State: ...


class Contacts(Timetable):
    """`changes` are each contact's start and end, in order. They repeat after `period_s`."""

    def __init__(self, changes: Sequence[float], period_s: float, epoch_s: float = 0.0) -> None:
        super().__init__(epoch_s)
        self._changes = changes
        self._period_s = period_s

    def _since_epoch(self, seconds: float) -> State:
        periods, within = divmod(seconds, self._period_s)
        passed = bisect_right(self._changes, within)
        change = self._changes[passed] if passed < len(self._changes) else self._period_s + self._changes[0]
        return State(passed % 2 == 1, periods * self._period_s + change)


class Flaky(Timetable):
    """Up and down in turn, for exponential times.

    That is the same as drawing the state anew at each event of a Poisson process of rate 1/up + 1/down. Those events
    are independent from one block of time to the next, so any moment can be looked up without its past.
    """

    def __init__(self, up_s: float, down_s: float, seed: int, link: tuple[int, int], epoch_s: float = 0.0) -> None:
        super().__init__(epoch_s)
        self._share_up = up_s / (up_s + down_s)
        self._gap_s = up_s * down_s / (up_s + down_s)
        self._seed = stream(seed, "flaky", *sorted(link))
        self._block_s = BLOCK_EVENTS * self._gap_s
        self._known = math.inf, State(False, -math.inf)  # from when, and what

    def _since_epoch(self, seconds: float) -> State:
        if not self._known[0] <= seconds < self._known[1].until:
            block = before = math.floor(seconds / self._block_s)
            while not (earlier := [is_up for when, is_up in self._events(before) if when <= seconds]):
                before -= 1
            while not (later := [w for w, is_up in self._events(block) if w > seconds and is_up != earlier[-1]]):
                block += 1
            self._known = seconds, State(earlier[-1], later[0])
        return self._known[1]

    def _events(self, block: int) -> list[tuple[float, bool]]:
        return _block_events(self._seed, self._gap_s, self._share_up, block)


@lru_cache(maxsize=256)  # each change of a link looks at its block again, and in a simulation so does its other end
def _block_events(link_seed: int, gap_s: float, share_up: float, block: int) -> list[tuple[float, bool]]:
    seed = stream(link_seed, "block", block)
    block_s = BLOCK_EVENTS * gap_s
    offset_s = 0.0
    events = list[tuple[float, bool]]()
    while (offset_s := offset_s - gap_s * math.log1p(-draw(seed, 2 * len(events)))) < block_s:
        events.append((block * block_s + offset_s, draw(seed, 2 * len(events) + 1) < share_up))
    return events
