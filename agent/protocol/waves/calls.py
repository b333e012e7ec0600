"""Calls to neighbours that must each be answered: an `Explore`, or a wave's `Down`.

As with the token, nothing is acknowledged: the caller asks only when an answer is overdue, and whatever proves lost is
sent again. On lossy links it asks at once whether the call has arrived, and an answer is repeated until it is received.

A child that is down is waited for, and gets its part again once it is back. So a crash costs little but its downtime.
"""

import math
from dataclasses import dataclass

from agent.protocol.actions import Send
from agent.protocol.custody import LOSSY_PROBES, PROBES
from agent.protocol.keeper import Keeper
from agent.protocol.messages import Call, Down, Echo, Explore, Nudge, Progress, Up

MISSING, BUSY, DONE, BROKEN, RECEIVED = range(5)  # the states in a `Progress`


@dataclass(slots=True)
class _Callee:
    message: Explore | Down
    work_s: float  # the least that its answer can take
    sent_at: float
    heard_at: float
    due: float = math.inf
    unanswered: int = 0  # nudges in a row
    done: bool = False  # whether it has answered, and the answer was lost
    held_at: float | None = None  # since when it waits for its link to be up


class Calls:
    def __init__(self, keeper: Keeper) -> None:
        self._links = keeper.links
        self._timing = keeper.timing
        self._out = keeper.out
        self._grace_ends = keeper.grace_ends
        self._may_repeat = not keeper.spec.private  # else an agent that has restarted could use its masks twice
        self.open: dict[int, _Callee] = {}
        self.due = math.inf
        self.has_lost = False  # whether a message has been lost since `clear`
        self._round_trip_s = 0.0  # of late; on a busy machine it can far exceed the links' delay
        self._owed: Send | None = None  # this agent's own answer, while it waits for the receipt
        self._repeats = 0
        self._repeat_at = math.inf
        self.may_have_changed = False  # whether some callee is held, or may have restarted

    def clear(self) -> None:
        self.open = {}
        self.due = math.inf
        self.has_lost = False
        self._owed = None
        self._repeat_at = math.inf

    def answer(self, j: int, answer: Echo | Up | Progress, now: float) -> None:
        self._out.append(send := Send(j, answer))
        if self._timing.lossy:
            self._owed = send
            self._repeats = 0
            self.due = self._repeat_at = now + self._soon(0)

    def on_receipt(self) -> None:
        self._owed = None
        self._repeat_at = math.inf

    def make(self, j: int, message: Explore | Down, height: int, now: float) -> None:
        """`height` counts the links from here to the deepest agent that must answer first."""
        work_s = height * (2 * self._timing.declared_s + (self._timing.visit_s if type(message) is Down else 0.0))
        self.open[j] = callee = _Callee(message, work_s, now, now)
        if self._links.all[j].up:
            self._send(j, callee, now)
        else:
            callee.message = message._replace(boot=0)
            self.hold(j, now)

    def _send(self, j: int, callee: _Callee, now: float) -> None:
        self._out.append(Send(j, callee.message))
        if self._timing.lossy:
            self._nudge(j, callee, now)
        else:
            self._wait(callee, now + callee.work_s + self._timing.first_check_s)

    def hold(self, j: int, now: float) -> None:
        """Its link is down."""
        callee = self.open[j]
        callee.held_at = now if callee.held_at is None else callee.held_at
        self.may_have_changed = True
        self._wait(callee, max(callee.held_at + self._timing.restart_s, self._starting_until(j)))

    def _starting_until(self, j: int) -> float:
        """A neighbour that has never been seen may only be slow to start."""
        return 0.0 if self._links.all[j].boot else self._grace_ends

    def follow_links(self, now: float) -> list[int]:
        """Give each child that is back its part. Return those that are given up, as `tick` does."""
        self.may_have_changed = False
        given_up = []
        for j, callee in self.open.items():
            link = self._links.all[j]
            down = callee.message
            if type(down) is not Down or (link.up and callee.held_at is None and link.boot == down.boot):
                continue
            is_repeat = down.boot not in (0, link.boot)
            if j in self._links.removed or link.silent or link.difference or (is_repeat and not self._may_repeat):
                given_up.append(j)
            elif not link.up:
                self.hold(j, now)
            else:
                header = down.part.header
                header.times = header.times.plus(waiting_s=0.0 if callee.held_at is None else now - callee.held_at)
                self.open[j] = callee = _Callee(down._replace(boot=link.boot), callee.work_s, now, now)
                self._send(j, callee, now)
        return given_up

    def answered(self, j: int, call: Call) -> bool:
        """Return whether that answer was awaited."""
        if j not in self.open or self.open[j].message.call != call:
            return False
        del self.open[j]
        self.due = self.due if self.open else self._repeat_at
        return True

    def heard(self, j: int, now: float) -> None:
        """It is in the middle of a long solve, or of a large message."""
        if (callee := self.open.get(j)) and callee.held_at is None:
            callee.due = max(callee.due, now + self._timing.probe_s)
            callee.unanswered = 0
            callee.heard_at = now

    def on_progress(self, j: int, progress: Progress, now: float) -> None:
        callee = self.open.get(j)
        timing = self._timing
        if not callee or callee.message.call != progress.call or progress.asked_s < callee.sent_at:
            return
        if callee.held_at is not None:
            return
        callee.unanswered = 0
        callee.heard_at = now
        self._round_trip_s = (self._round_trip_s + min(now - progress.asked_s, timing.first_probe_s)) / 2
        if progress.state == BUSY:
            return self._wait(callee, max(now, callee.sent_at + callee.work_s) + timing.first_probe_s)
        self.has_lost = timing.lossy = True
        callee.sent_at = math.nextafter(now, math.inf)
        callee.done = progress.state == DONE
        if not callee.done:
            self._out.append(Send(j, callee.message))
        self._nudge(j, callee, callee.sent_at)

    def tick(self, now: float) -> list[int]:
        """Return those that are given up. They are still to be `answered`."""
        if self._owed and now >= self._repeat_at and self._links.all[self._owed.to].is_busy(now):
            self._repeat_at = now + self._timing.probe_s
        elif self._owed and now >= self._repeat_at:
            self._out.append(self._owed)
            self._repeats += 1
            self._repeat_at = now + self._soon(self._repeats - PROBES) if self._repeats < LOSSY_PROBES else math.inf
        self.due = self._repeat_at
        silent = []
        timing = self._timing
        for j, callee in self.open.items():
            if self._links.all[j].is_busy(now):
                self.heard(j, now)
            if now < callee.due:
                self._wait(callee, callee.due)
            elif callee.held_at is not None:
                silent.append(j)
            elif callee.unanswered >= LOSSY_PROBES and now > callee.heard_at + PROBES * timing.first_probe_s:
                self._links.lose(j, "it does not answer", now)
                silent.append(j)
            else:
                self._nudge(j, callee, now)
        return silent

    def _nudge(self, j: int, callee: _Callee, now: float) -> None:
        self._out.append(Send(j, Nudge(callee.message.call, callee.done, now)))
        callee.unanswered += 1
        patient = not self._timing.lossy and callee.unanswered < PROBES
        self._wait(callee, now + (self._timing.first_probe_s if patient else self._soon(callee.unanswered - PROBES)))

    def _soon(self, times: int) -> float:
        wait_s = max(self._timing.resend_s, 1.1 * self._round_trip_s)
        return min(self._timing.first_probe_s, wait_s * 1.3 ** min(max(times, 0), 50))

    def _wait(self, callee: _Callee, until: float) -> None:
        callee.due = until
        self.due = min(self.due, until)
