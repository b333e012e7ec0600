"""The sender answers for the token until it knows that the receiver has passed it on.

There is no acknowledgement, which would slow every hop. The sender looks now and then whether the receiver is still
connected, and asks it only when the token is overdue.
Once a token has been lost on the way, links count as lossy: for a while, every sender asks at once, and more often.
"""

import math

from agent.protocol.actions import Action, Look, Note, Send
from agent.protocol.links import Link, Links
from agent.protocol.messages import Beacon, Pass, Probe, Status
from agent.protocol.route import REST_AFTER_S
from agent.protocol.timing import Timing
from agent.token.token import Token

PROBES = 3
LOSSY_PROBES = 16


class Custody:
    """Methods that return a bool say whether the token may be lost."""

    def __init__(self, links: Links, timing: Timing, out: list[Action]) -> None:
        self._links = links
        self._timing = timing
        self._out = out
        self.to: int | None = None
        self.due = self._ask_at = math.inf
        self.sent_at = self._offered_at = 0.0  # when the token was first sent, and last
        self.questioned = False  # whether the receiver has been asked about this token
        self._probes = self._resends = 0
        self._sent: Pass

    def send(self, to: int, token: Token, now: float) -> None:
        self.watch(to, token, now)
        self._out.append(Send(to, self._sent))
        if self._timing.lossy:
            self._ask(now)

    def watch(self, to: int, token: Token, now: float) -> None:
        self.to = to
        self.sent_at = now
        self.questioned = False
        self._probes = 0
        self._offered_at = now
        self._sent = Pass(self._links.all[to].boot, token)
        self.due = now + self._timing.first_check_s
        self._ask_at = now + self._timing.overdue_s

    def hurry(self, j: int, now: float) -> None:
        """That neighbour has restarted, or its link is back."""
        if j == self.to:
            self.due = self._ask_at = now

    def release(self) -> None:
        self.to = None
        self.due = math.inf

    def tick(self, now: float) -> bool:
        assert self.to is not None
        link = self._links.all[self.to]
        if link.away:  # so silence proves nothing
            self.due = math.inf
            self._probes = 0
            return False
        if link.up and link.is_busy(now):
            self._probes = 0
            self._ask_at = max(self._ask_at, now + self._timing.probe_s)
        if link.up and now < self._ask_at:
            self._out.append(Look(self.to))
            self.due = min(self._ask_at, now + self._timing.probe_s)
            return False
        if self._probes >= (LOSSY_PROBES if self._timing.lossy else PROBES) or (self._probes and not link.up):
            link.silent = link.up
            self._links.lose(self.to, "it does not answer", now)
            return self.doubt()
        self.questioned = True
        self._ask(now)
        return False

    def _ask(self, now: float) -> None:
        assert self.to is not None
        timing = self._timing
        self._out.append(Send(self.to, Probe(now)))
        self.due = self._ask_at = now + min(
            timing.probe_s, timing.resend_s * 1.3 ** max(0, self._probes - 2) if timing.lossy else math.inf
        )
        self._probes += 1

    def doubt(self) -> bool:
        """Stop asking, but keep listening: a late answer can still call the search off."""
        self.due = math.inf
        return True

    def on_status(self, sender: int, status: Status, now: float) -> bool:
        link = self._links.all[sender]
        if status.asked_s and status.boot == link.boot and (link.silent or link.delay_s):
            self._measure(link, (now - status.asked_s) / 2)
        if sender != self.to:
            return False
        key = self._sent.token.key
        if status.last > key and not status.holding:
            self.release()
        elif status.last >= key and status.holding:
            self.wait(now)
        elif status.asked_s < self._offered_at:  # it was asked before it could have had the token
            return False
        elif status.boot != self._sent.boot:
            if status.boot != link.boot:
                self._links.lose(sender, "it has restarted", now)
            return self.doubt()
        else:
            header = self._sent.token.header
            header.times = header.times.plus(recovering_s=now - self._offered_at)
            header.lossy_until = key[2] + self._timing.lossy_hops
            self._offered_at = math.nextafter(now, math.inf)
            self.questioned = True
            self._probes = 0
            self._out.append(Send(sender, self._sent))
            self._resends += 1
            if self._resends.bit_count() == 1:  # the 1st, 2nd, 4th...
                times = f" ({self._resends} times so far)" if self._resends > 1 else ""
                self._out.append(Note("sent the token to {peer} again: it had not arrived" + times, "resend", sender))
            self._timing.lossy = True
            self._ask(self._offered_at)
        return False

    def on_beacon(self, beacon: Beacon, now: float) -> None:
        if self.to is not None and beacon.key >= self._sent.token.key:
            if beacon.holder == self.to:
                self.wait(now)
            elif beacon.key > self._sent.token.key:
                self.release()

    def _measure(self, link: Link, delay_s: float) -> None:
        """An answer from a neighbour that was given up shows a slow link, or only a pause: so rise by steps."""
        most = 2 * max(link.delay_s, self._timing.declared_s) + 0.05 if link.silent else link.delay_s
        link.silent = False
        link.delay_s = min(delay_s, most)
        self._timing.allow_for(max(self._timing.declared_s, *(other.delay_s for other in self._links.all.values())))

    def wait(self, now: float) -> None:
        """While the run waits for an agent, the holder's beacons are sign enough."""
        timing = self._timing
        resting = self._sent.token.header.patrol.waited_s > REST_AFTER_S
        self._ask_at = now + max(timing.probe_s, timing.overdue_s) + (2 * timing.beacon_s if resting else 0.0)
        self._probes = 0
        self.due = now + timing.probe_s
