"""The sender answers for the token until it knows that the receiver has passed it on.

There is no acknowledgement, which would slow every hop. The sender asks only when the token is overdue.
"""

import math

from agent.messages import Beacon, Pass, Probe, Status
from agent.protocol.actions import Action, Note, Send
from agent.protocol.links import Links
from agent.protocol.timing import Timing
from agent.token import Token

PROBES = 3
MOST_PATIENCE = 64.0


class Custody:
    """Methods that return a bool say whether the token may be lost."""

    def __init__(self, links: Links, timing: Timing, out: list[Action]) -> None:
        self._links, self._timing, self._out = links, timing, out
        self.to: int | None = None
        self.due = math.inf
        self.sent_at = 0.0
        self.questioned = False  # whether the receiver has been asked about this token
        self._probes = 0
        self._sent: Pass

    def send(self, to: int, token: Token, now: float) -> None:
        self.watch(to, token, now)
        self._out.append(Send(to, self._sent))

    def watch(self, to: int, token: Token, now: float) -> None:
        self.to, self.sent_at, self.questioned, self._probes = to, now, False, 0
        self._sent = Pass(self._links.all[to].boot, token)
        self.due = now + self._timing.first_probe_s

    def release(self) -> None:
        self.to, self.due = None, math.inf

    def tick(self, now: float) -> bool:
        assert self.to is not None
        link = self._links.all[self.to]
        if self._probes == PROBES or (self._probes and not link.up):
            link.silent = link.up
            self._links.lose(self.to, "it does not answer", now)
            return self.doubt()
        self._probes, self.questioned = self._probes + 1, True
        self._out.append(Send(self.to, Probe()))
        self.due = now + self._timing.probe_s * link.patience
        return False

    def doubt(self) -> bool:
        """Stop asking, but keep listening: a late answer can still call the search off."""
        self.due = math.inf
        return True

    def on_status(self, sender: int, status: Status, now: float) -> bool:
        link = self._links.all[sender]
        if link.silent and status.boot == link.boot:  # it was slow, not gone
            link.silent, link.patience = False, min(2 * link.patience, MOST_PATIENCE)
        if sender != self.to:
            return False
        if self._probes == 1:
            link.patience = max(1.0, 0.9 * link.patience)
        key = self._sent.token.key
        if status.last > key and not status.holding:
            self.release()
        elif status.last >= key and status.holding:
            self._wait(now)
        elif status.boot != self._sent.boot:
            if status.boot != link.boot:
                self._links.lose(sender, "it has restarted", now)
            return self.doubt()
        elif self._probes:  # an answer to no probe is a repeat, or is about an earlier token
            self._out.append(Send(sender, self._sent))
            self._out.append(Note("sent the token to {peer} again: it had not arrived", "resend", sender))
            self._wait(now)
        return False

    def on_beacon(self, beacon: Beacon, now: float) -> None:
        if self.to is not None and beacon.key >= self._sent.token.key:
            if beacon.holder == self.to:
                self._wait(now)
            elif beacon.key > self._sent.token.key:
                self.release()

    def _wait(self, now: float) -> None:
        self._probes, self.due = 0, now + self._timing.probe_s
