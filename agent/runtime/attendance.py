"""An agent with no launcher says whom it has heard from, and whom it awaits. `status` reads the same events."""

from agent.formats.config import Config
from agent.protocol import Note
from agent.protocol.keeper import MOST_LISTED
from agent.protocol.tokens import Machine
from agent.runtime.journal import Journal

STARTED = "start"
HEARD = "heard"
FIRST_WORD_S = 2.0  # a shorter wait is not worth a line
FIRST_REMINDER_S = 30.0  # then twice as long each time
LAST_REMINDER_S = 600.0


class Attendance:
    def __init__(self, config: Config, protocol: Machine, journal: Journal, now: float) -> None:
        self._addresses = {j.id: j.address for j in config.neighbours}
        self._protocol = protocol
        self._journal = journal
        self._heard: set[int] = set()
        self._awaited: list[str] = []
        self._since = now  # when that last changed
        self._says_at = now
        where = f"listening on {config.listen}" if config.listen else "dialling out"
        journal.note(Note(where, STARTED), now)

    def take(self, now: float) -> None:
        for j in sorted(self._protocol.links.live.keys() - self._heard):
            self._heard.add(j)
            self._journal.note(Note("heard from {peer}", HEARD, j), now)
        awaited = self._now_awaited()
        if awaited != self._awaited:
            self._awaited = awaited
            self._since = now
            self._says_at = now + FIRST_WORD_S
        if awaited and now >= self._says_at:
            waited_s = now - self._since
            self._says_at = now + min(max(FIRST_REMINDER_S, waited_s), LAST_REMINDER_S)
            more = [f"and {len(awaited) - MOST_LISTED} more"] if len(awaited) > MOST_LISTED else []
            self._journal.note(Note(f"waiting for {'; '.join(awaited[:MOST_LISTED] + more)}"), now)

    def _now_awaited(self) -> list[str]:
        protocol = self._protocol
        label = self._journal.label
        if protocol.ending:
            return [f"{label(j)} to hear the result" for j in sorted(protocol.ending.untold)]
        missed = protocol.token.header.patrol.awaited if protocol.token else ()
        far = [j for j in missed if j not in self._addresses and j != protocol.me and j not in protocol.links.removed]
        near = [f"{label(j)}, {self._why(j)}" for j in protocol.links.down]
        return near + [f"{label(j)}, which the token could not reach" for j in far]

    def _why(self, j: int) -> str:
        link = self._protocol.links.all[j]
        if link.difference:
            return "which was refused"
        if not self._addresses[j]:
            return "which has yet to dial in" if link.lost_at is None else "which has yet to dial in again"
        if link.lost_at is None:
            return f"which has not been heard from at {self._addresses[j]}"
        return f"which no longer answers at {self._addresses[j]}"
