"""Faults that the launcher causes by the clock: a written schedule, chaos, and respawning."""

import heapq
import itertools
import math
import random
import shlex
from pathlib import Path

from agent.errors import InputError
from launch.run.fault_commands import Order, parse_order
from topologies.text.encodings import read_text
from topologies.text.source import Unreadable

CHAOS_DOWN_S = (0.05, 0.25)
FIRST_BACKOFF_S, LAST_BACKOFF_S, STABLE_S = 0.1, 30.0, 10.0
MAX_FILE_BYTES = 10_000_000


def read_schedule(path: Path, names: list[str], neighbours: list[list[int]]) -> list[tuple[float, Order]]:
    """Lines of: seconds after the first hop, then a command as typed at the shell."""
    try:
        lines = read_text(path, MAX_FILE_BYTES).split("\n")
    except Unreadable as error:
        raise InputError(f"--faults: {error}") from None
    schedule = []
    for number, line in enumerate(lines, 1):
        try:
            if words := shlex.split(line, comments=True):
                if len(words) < 2 or not 0 <= (seconds := float(words[0].removesuffix("s"))) < math.inf:
                    raise ValueError
                schedule.append((seconds, parse_order(words[1:], names, neighbours)))
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        except ValueError:
            raise InputError(f"{path}, line {number}: expected seconds and a command, such as: 1.5 kill 7") from None
    return schedule


class Schedule:
    def __init__(self, written: list[tuple[float, Order]], chaos: float, seed: int) -> None:
        self._written, self._chaos, self._random = written, chaos, random.Random(seed)
        self._queue: list[tuple[float, int, Order]] = []
        self._order = itertools.count()
        self._strikes_at = math.inf
        self._respawned: dict[int, tuple[float, float]] = {}  # when, and after what wait
        self.begun = False

    @property
    def due(self) -> float:
        return min(self._queue[0][0] if self._queue else math.inf, self._strikes_at)

    def begin(self, now: float) -> None:
        self.begun = True
        for seconds, order in self._written:
            self._add(now + seconds, order)
        if self._chaos:
            self._strikes_at = now + self._random.expovariate(self._chaos)

    def respawn(self, agent: int, now: float) -> None:
        """The wait doubles while the agent keeps dying young."""
        if any(
            order.action == "restart" and agent in order.agents and when < now + 1 for when, _, order in self._queue
        ):
            return
        started, waited = self._respawned.get(agent, (-math.inf, 0.0))
        wait = FIRST_BACKOFF_S if now - started > STABLE_S else min(2 * waited, LAST_BACKOFF_S)
        self._respawned[agent] = now + wait, wait
        self._add(now + wait, Order("restart", (agent,)))

    def take(self, up: list[int], now: float) -> Order | None:
        """The next order that is due."""
        if self._queue and self._queue[0][0] <= now:
            return heapq.heappop(self._queue)[2]
        if now >= self._strikes_at:
            self._strikes_at = now + self._random.expovariate(self._chaos)
            if up:
                victim = self._random.choice(up)
                self._add(now + self._random.uniform(*CHAOS_DOWN_S), Order("restart", (victim,)))
                return Order("kill", (victim,))
        return None

    def _add(self, when: float, order: Order) -> None:
        heapq.heappush(self._queue, (when, next(self._order), order))
