"""trace.csv: a row for each snapshot. A cell is empty where its error is not known."""

import math
from pathlib import Path
from typing import NamedTuple

from agent.arrays import Vector
from agent.journal import append
from agent.messages import Snapshot
from agent.spec import Spec
from coordinator.reference import reference, relative_error

HEADER = "hop,seconds,agent,relative_error,certified_error,generation\n"


class Row(NamedTuple):
    hop: int
    seconds: float
    agent: int
    relative_error: float | None
    certified_error: float | None
    generation: int


class Recorder:
    def __init__(self, run: Path, spec: Spec) -> None:
        self._run, self._spec, self._path = run, spec, run / "trace.csv"
        self._solutions: dict[int, Vector | None] = {}
        self._rows: list[Row] = []
        if not self._path.exists():
            append(self._path, HEADER)

    def solution(self, removed: int) -> Vector | None:
        if removed not in self._solutions:
            self._solutions[removed] = reference(self._run, self._spec, removed)
        return self._solutions[removed]

    def record(self, agent: int, snapshot: Snapshot) -> None:
        error = relative_error(snapshot.x, self.solution(snapshot.removed))
        self._rows.append(Row(snapshot.hop, snapshot.seconds, agent, error, snapshot.certified, snapshot.generation))

    def flush(self) -> None:
        """Snapshots come by many sockets, so put them in order."""
        if self._rows:
            self._rows.sort(key=lambda row: (row.seconds, row.hop))
            append(self._path, "".join(map(_line, self._rows)))
            self._rows.clear()


def _line(row: Row) -> str:
    errors = ("" if e is None or not math.isfinite(e) else f"{e:.6e}" for e in row[3:5])
    return f"{row.hop},{row.seconds:.6f},{row.agent},{','.join(errors)},{row.generation}\n"


def read_rows(path: Path, offset: int = 0) -> tuple[list[Row], int]:
    """The whole rows from a byte offset (from the end, if negative), and the offset to go on from."""
    try:
        with open(path, "rb") as file:
            start = file.seek(offset if offset >= 0 else max(0, file.seek(0, 2) + offset))
            data = file.read()
    except OSError:
        return [], max(offset, 0)
    rows = []
    for line in data.split(b"\n")[offset < 0 : -1]:
        try:
            hop, seconds, agent, true, certified, generation = line.split(b",")
            errors = float(true) if true else None, float(certified) if certified else None
            rows.append(Row(int(hop), float(seconds), int(agent), *errors, int(generation)))
        except ValueError:  # the header, or a row that a kill cut short
            continue
    return rows, start + data.rfind(b"\n") + 1


def last_row(path: Path) -> Row | None:
    rows = read_rows(path, -1000)[0]
    return rows[-1] if rows else None
