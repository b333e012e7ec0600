"""Faults that the launcher causes by the clock: a written schedule, chaos, and respawning."""

import heapq
import itertools
import math
import random
import shlex
from collections.abc import Container, Iterable, Iterator
from pathlib import Path

from agent.errors import InputError
from launch.living import orders
from launch.run.fault_commands import Order, parse_order
from topologies.text.cells import check_not_error
from topologies.text.encodings import read_text
from topologies.text.source import Unreadable

CHAOS_DOWN_S = (0.05, 0.25)
FIRST_BACKOFF_S = 0.1
LAST_BACKOFF_S = 30.0
STABLE_S = 10.0
MAX_FILE_BYTES = 10_000_000
_NO_STRIKE = math.inf, Order("kill")


def read_schedule(path: Path, names: list[str], neighbours: list[list[int]]) -> list[tuple[float, Order]]:
    """Lines of: seconds after the first hop, then a command as typed at the shell."""
    try:
        lines = read_text(path, MAX_FILE_BYTES).split("\n")
        for number, line in enumerate(lines, 1):
            check_not_error(line, str(path), number)
    except Unreadable as error:
        raise InputError(f"--faults: {error}") from None
    timed = []
    for number, line in enumerate(lines, 1):
        try:
            if words := shlex.split(line, comments=True):
                if len(words) < 2 or not 0 <= (seconds := float(words[0].removesuffix("s"))) < math.inf:
                    raise ValueError
                timed.append((seconds, number, words[1:]))
        except ValueError:
            raise InputError(f"{path}, line {number}: expected seconds and a command, such as: 1.5 kill 7") from None
    names = list(names)
    neighbours = list(neighbours)
    schedule = []
    for seconds, number, words in sorted(timed):
        try:
            order = parse_order(words, names, neighbours)._replace(words=tuple(words))
            if order.request:
                orders.apply(order.request.change, names, neighbours)
                order = order._replace(request=_with_file_beside(order.request, path))
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        schedule.append((seconds, order))
    return schedule


def _with_file_beside(request: orders.Request, schedule: Path) -> orders.Request:
    """A file's name counts from the schedule's folder, or else from the present one."""
    if request.data is None:
        return request
    beside = schedule.parent / request.data
    return request._replace(data=(beside if beside.exists() else Path(request.data)).absolute())


def crashes(rate: float, downtime_s: float | None, agents: int, seed: int) -> Iterator[tuple[float, Order]]:
    """--chaos, as a written schedule would have it, without end. It follows from the seed, and not from the run."""
    rng = random.Random(seed)
    back_at = dict[int, float]()
    strikes_at = rng.expovariate(rate) if rate else math.inf
    while rate:
        for agent in sorted((agent for agent in back_at if back_at[agent] <= strikes_at), key=back_at.__getitem__):
            yield back_at.pop(agent), Order("restart", (agent,))
        now = strikes_at
        strikes_at = strikes_at + rng.expovariate(rate)
        if up := [agent for agent in range(agents) if agent not in back_at]:
            victim = rng.choice(up)
            back_at[victim] = now + (rng.expovariate(1 / downtime_s) if downtime_s else rng.uniform(*CHAOS_DOWN_S))
            yield now, Order("kill", (victim,))
        else:  # no strike can hit until one is back, and the wait for a strike has no memory
            strikes_at = min(back_at.values()) + rng.expovariate(rate)


class Schedule:
    """`chaos` is what `crashes` gives. It kills only agents that are up, and restarts only those that it has killed."""

    def __init__(self, written: list[tuple[float, Order]], chaos: Iterable[tuple[float, Order]] = ()) -> None:
        self._written = written
        self._chaos = iter(chaos)
        self._queue: list[tuple[float, int, Order]] = []
        self._order = itertools.count()
        self._began_at = 0.0
        self._strike = _NO_STRIKE
        self._struck = set[int]()
        self._respawned: dict[int, tuple[float, float]] = {}  # when, and after what wait
        self._changes_left = sum(order.request is not None for _, order in written)
        self.begun = False

    @property
    def due(self) -> float:
        return min(self._queue[0][0] if self._queue else math.inf, self._began_at + self._strike[0])

    @property
    def has_written(self) -> bool:
        """Whether any order but those of chaos is still to come."""
        return bool(self._queue)

    @property
    def has_changes(self) -> bool:
        """Whether a join, a leave or an update is still to come."""
        return self._changes_left > 0

    def will_restart(self, agent: object) -> bool:
        """Whether chaos has killed it."""
        return agent in self._struck

    def begin(self, now: float) -> None:
        self.begun = True
        self._began_at = now
        self._strike = next(self._chaos, _NO_STRIKE)
        for seconds, order in self._written:
            self._add(now + seconds, order)

    def respawn(self, agent: int, now: float) -> None:
        """The wait doubles while the agent keeps dying young."""
        if self.will_restart(agent) or any(
            order.action == "restart" and agent in order.agents and when < now + 1 for when, _, order in self._queue
        ):
            return
        started, waited = self._respawned.get(agent, (-math.inf, 0.0))
        wait = FIRST_BACKOFF_S if now - started > STABLE_S else min(2 * waited, LAST_BACKOFF_S)
        self._respawned[agent] = now + wait, wait
        self._add(now + wait, Order("restart", (agent,)))

    def take(self, up: Container[int], now: float) -> Order | None:
        """The next order that is due."""
        while self.due <= now:
            if self._queue and self._queue[0][0] == self.due:
                order = heapq.heappop(self._queue)[2]
                self._changes_left -= order.request is not None
                return order
            order = self._strike[1]
            self._strike = next(self._chaos, _NO_STRIKE)
            if order.agents[0] in (up if order.action == "kill" else self._struck):
                (self._struck.add if order.action == "kill" else self._struck.discard)(order.agents[0])
                return order
        return None

    def _add(self, when: float, order: Order) -> None:
        heapq.heappush(self._queue, (when, next(self._order), order))
