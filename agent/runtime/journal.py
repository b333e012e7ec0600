"""An agent's log for people, and the run's events for programs. Neither stops a run."""

import contextlib
import json
import math
import os
import sys
import time
from pathlib import Path
from typing import Any

from agent.protocol import Note, Visited
from agent.protocol.actions import ClosedRound, Moves, Split
from agent.token.sums import RoundKind

LOG_BYTES = 1_000_000  # then agent.log becomes agent.log.1
EVERY_VISIT_UP_TO = 2
VISIT_INTERVAL_S = 1.0


class Journal:
    def __init__(
        self, me: int | str, names: dict[int, str], log: Path, events: Path, aloud: bool = False, every: int = 0
    ) -> None:
        """With `aloud`, notes go to the terminal too. With `every`, from --log-every, no line is dropped."""
        self._aloud = aloud
        self._every = every
        self._me = me
        self._names = names
        self._log = log
        self._events = events
        self._visit_logged_at = 0.0
        self._repeats: dict[str, int] = {}

    def add_names(self, names: dict[int, str]) -> None:
        self._names |= names

    def label(self, agent: int) -> str:
        return label(agent, self._names.get(agent, ""))

    def write(self, text: str, now: float) -> None:
        if append(self._log, f"{timestamp(now)} {printable(text)}\n") > LOG_BYTES and not self._every:
            with contextlib.suppress(OSError):
                os.replace(self._log, f"{self._log}.1")

    def note(self, note: Note, now: float) -> None:
        text = note.text if note.peer is None else note.text.replace("{peer}", self.label(note.peer))
        self.write(text, now)
        if note.event:
            record_event(self._events, now, note.event, self._me, text, peer=note.peer, seconds=note.seconds)
        if self._aloud:  # last, so that `status` already knows what the terminal shows
            with contextlib.suppress(OSError):
                print(printable(text), file=sys.stderr, flush=True)

    def trouble(self, text: str, event: str, now: float) -> None:
        """For what may come in floods: logged the 1st, 2nd, 4th, 8th... time."""
        kind = text if len(self._repeats) < 100 or text in self._repeats else event
        self._repeats[kind] = count = self._repeats.get(kind, 0) + 1
        if not count & count - 1:
            self.note(Note(text if count == 1 else f"{text} ({count} times so far)", event), now)

    def cannot_save(self, error: OSError, now: float) -> None:
        self.trouble(f"cannot save state, and going on without: {error.strerror or error}", "disk", now)

    def wants_visit(self, count: int, now: float) -> bool:
        if self._every:
            return count % self._every == 0
        return count <= EVERY_VISIT_UP_TO or now >= self._visit_logged_at + VISIT_INTERVAL_S

    def visit(
        self,
        visit: Visited | Split,
        count: int,
        moves: Moves | None,
        solve_s: float,
        now: float,
        whose: str = "",
        computed_s: float = 0.0,
    ) -> None:
        """`computed_s` is the time that --compute gave the visit."""
        self._visit_logged_at = now
        if isinstance(visit, Split):
            hop = visit.hop
            came = "the root" if visit.parent is None else f"a part from {self.label(visit.parent)}"
            goes = f"on to {visit.children} below" if visit.children else "back"
        else:
            hop = visit.token.hop
            came = "kept" if visit.whence is None else f"from {self.label(visit.whence)}"
            goes = "stays" if visit.whither is None else f"to {self.label(visit.whither)}"
        if computed_s:
            came += f", computed for {computed_s:.3g} s"
        moved = f"; x moved {moves.x:.2e}, g moved {moves.share:.2e}" if moves else ""
        self.write(f"{whose}visit {count}, hop {hop}: {came}, solved in {solve_s * 1e6:.0f} us, {goes}{moved}", now)

    def round(self, closed: ClosedRound, what: str, now: float, whose: str = "") -> None:
        """`what` is the name of the certified quantity; empty if the method has none."""
        number, hop, kind, record = closed
        measured = record.last_estimate == number
        if not what:
            found = "repaired the total" if kind == RoundKind.PROVING else "nothing measured"
        elif measured and kind == RoundKind.PROVING:
            found = f"{what} {record.certified:.2e}" if record.certified < math.inf else "no bound yet"
        else:
            found = f"estimate {record.estimate:.2e}, not proven" if measured else "nothing measured"
            found += f"; last {what} {record.certified:.2e}" if record.certified < math.inf else ""
        self.write(f"{whose}closed round {number} at hop {hop}: {found}", now)


def label(agent: int, name: str) -> str:
    return f"agent {agent}" if name in ("", str(agent)) else f"agent {agent} ({name})"


def printable(text: str) -> str:
    """Users' names cannot start a new line or steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def timestamp(now: float) -> str:
    """UTC, so that lines from any host sort by time."""
    return f"{time.strftime('%Y-%m-%dT%H:%M:%S', time.gmtime(now))}.{int(now % 1 * 1e6):06d}Z"


def record_event(path: Path, now: float, event: str, agent: int | str | None, text: str, **facts: Any) -> None:
    known = {name: value for name, value in facts.items() if value is not None}
    append(
        path,
        json.dumps({"time": round(now, 6), "event": event, "agent": agent, "text": text, **known}) + "\n",
    )


def append(path: Path, text: str) -> int:
    """One write in append mode, so processes can share a file. Returns the file's size, or 0 on failure."""
    try:
        file = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o644)
        try:
            os.write(file, text.encode(errors="replace"))
            return os.lseek(file, 0, os.SEEK_CUR)
        finally:
            os.close(file)
    except OSError:
        return 0
