"""Reading agents' logs as they grow."""

import contextlib
import heapq
import json
import time
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

from agent.runtime.journal import printable, timestamp

FAULT_EVENTS = ("kill", "death", "restart", "up", "pause", "unpause", "cut", "heal", "remove")  # the launcher's
REVISION_EVENTS = ("join", "leave", "update", "rest", "skipped")


class Tail:
    """The lines that a log has gained, across its rotations."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._inode = 0
        self._offset = 0

    def read(self) -> list[str]:
        try:
            facts = self._path.stat()
        except OSError:
            return []
        lines = []
        if facts.st_ino != self._inode:
            lines = self._from(Path(f"{self._path}.1"))
            self._inode = facts.st_ino
            self._offset = 0
        return lines + (self._from(self._path) if facts.st_size > self._offset else [])

    def _from(self, path: Path) -> list[str]:
        try:
            with open(path, "rb") as file:
                file.seek(self._offset)
                data = file.read()
        except OSError:
            return []
        whole = data[: data.rfind(b"\n") + 1]
        self._offset += len(whole)
        return whole.decode(errors="replace").splitlines()


def log_lines(paths: dict[int, Path], events: Path | None, goes_on: Callable[[], bool]) -> Iterator[str]:
    """One agent's log; or several, merged by time with the faults among these `events`."""
    tails = {i: Tail(path) for i, path in paths.items()}
    faults = Tail(events) if events else None
    while True:
        again = goes_on()
        if faults:
            stamped = (_stamped(i, tail.read()) for i, tail in tails.items())
            yield from (line for _, line in heapq.merge(_faults(faults), *stamped, key=lambda pair: pair[0]))
        else:
            yield from (line for tail in tails.values() for line in tail.read())
        if not again:
            return
        time.sleep(0.2)


def new_events(tail: Tail, kinds: Collection[str]) -> Iterator[dict[str, Any]]:
    for line in tail.read():
        with contextlib.suppress(ValueError, TypeError, LookupError):  # a kill may have cut a line short
            if (event := json.loads(line))["event"] in kinds and event["text"] and event["time"] >= 0:
                yield event


def _faults(tail: Tail) -> Iterator[tuple[str, str]]:
    for event in new_events(tail, (*FAULT_EVENTS, *REVISION_EVENTS)):
        yield (
            (stamp := timestamp(event["time"])),
            printable(f"{stamp} [{'' if event.get('agent') is None else event['agent']}] launcher: {event['text']}"),
        )


def _stamped(agent: int, lines: list[str]) -> Iterator[tuple[str, str]]:
    stamp = ""
    for line in lines:
        if line[26:28] == "Z ":  # a traceback's lines have no time of their own
            stamp = line[:27]
            line = line[28:]
        yield stamp, f"{stamp} [{agent}] {line}"
