"""trace.csv: a row for each snapshot. A cell is empty where its error is not known."""

import math
import time
from pathlib import Path
from typing import NamedTuple

from agent.arrays import Vector
from agent.methods import proves
from agent.problem.agents import Agents
from agent.problem.spec import Spec
from agent.protocol.messages import Snapshot
from agent.runtime.journal import append
from coordinator.moving import MovingOptimum
from coordinator.reference import read_reference, reference_path, relative_error

HEADER = "hop,seconds,agent,relative_error,certified_error,generation\n"
PATIENCE_S = 3.0
WAITING_NUMBERS = 10_000_000


def header(spec: Spec) -> str:
    return HEADER.replace("certified_error", proves(spec))


class Row(NamedTuple):
    hop: int
    seconds: float
    agent: int
    relative_error: float | None
    certified: float | None
    generation: int


class Recorder:
    """A snapshot waits a little for the centralised solution, which the launcher is working out meanwhile."""

    def __init__(self, run: Path, spec: Spec) -> None:
        self._run = run
        self._spec = spec
        self._path = run / "trace.csv"
        self._solutions: dict[Agents, Vector | None] = {}
        self._wanted_at: dict[Agents, float] = {}  # when each solution was first missed
        self._waiting: list[tuple[int, Snapshot]] = []
        self._moving = MovingOptimum(spec) if spec.problem.is_moving else None
        if not self._path.exists():
            append(self._path, header(spec))

    def record(self, agent: int, snapshot: Snapshot) -> None:
        self._waiting.append((agent, snapshot._replace(x=snapshot.x.copy())))
        if len(self._waiting) * (self._spec.features + 100) > WAITING_NUMBERS:
            self.flush(patient=False)

    def flush(self, patient: bool = True) -> None:
        """Snapshots come by many sockets, so put them in order."""
        if not self._waiting or (self._is_early(self._waiting[-1][1].removed) and patient):
            return
        for removed in {snapshot.removed for _, snapshot in self._waiting}:
            self._is_early(removed)
        rows = [
            Row(s.hop, s.seconds, agent, relative_error(s.x, self._solution_for(s)), s.certified, s.generation)
            for agent, s in self._waiting
        ]
        append(self._path, "".join(map(_line, sorted(rows, key=lambda row: (row.seconds, row.hop)))))
        self._waiting.clear()

    def _solution_for(self, snapshot: Snapshot) -> Vector | None:
        if self._moving:
            return self._moving.at(snapshot.seconds, snapshot.removed)
        return self._solutions.get(snapshot.removed)

    def _is_early(self, removed: Agents) -> bool:
        """Look for the solution, and say whether it is still worth waiting for."""
        if removed not in self._solutions and reference_path(self._run, removed).exists():
            self._solutions[removed] = read_reference(self._run, self._spec, removed)
        now = time.monotonic()
        return removed not in self._solutions and now < self._wanted_at.setdefault(removed, now) + PATIENCE_S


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
