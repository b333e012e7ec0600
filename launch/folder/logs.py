"""Reading agents' logs as they grow."""

import heapq
import time
from collections.abc import Callable, Iterator
from pathlib import Path


class Tail:
    """The lines that a log has gained, across its rotations."""

    def __init__(self, path: Path) -> None:
        self._path, self._inode, self._offset = path, 0, 0

    def read(self) -> list[str]:
        try:
            facts = self._path.stat()
        except OSError:
            return []
        lines = []
        if facts.st_ino != self._inode:
            lines = self._from(Path(f"{self._path}.1"))
            self._inode, self._offset = facts.st_ino, 0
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


def log_lines(paths: dict[int, Path], merged: bool, goes_on: Callable[[], bool]) -> Iterator[str]:
    """One agent's log, or several `merged` by time."""
    tails = {i: Tail(path) for i, path in paths.items()}
    while True:
        again = goes_on()
        if merged:
            stamped = (_stamped(i, tail.read()) for i, tail in tails.items())
            yield from (line for _, line in heapq.merge(*stamped, key=lambda pair: pair[0]))
        else:
            yield from (line for tail in tails.values() for line in tail.read())
        if not again:
            return
        time.sleep(0.2)


def _stamped(agent: int, lines: list[str]) -> Iterator[tuple[str, str]]:
    stamp = ""
    for line in lines:
        if line[26:28] == "Z ":  # a traceback's lines have no time of their own
            stamp, line = line[:27], line[28:]
        yield stamp, f"{stamp} [{agent}] {line}"
