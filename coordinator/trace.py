"""trace.csv: a row for each snapshot. A cell is empty where its error is not known."""

import contextlib
import math
import time
from pathlib import Path
from typing import NamedTuple, TypeAlias

from agent.arrays import Vector
from agent.methods import proves
from agent.problem.agents import Agents
from agent.problem.spec import Spec
from agent.protocol.messages import Snapshot
from agent.runtime.journal import append
from coordinator.mean import TokensMean
from coordinator.moving import MovingOptimum
from coordinator.reference import read_reference, reference_path, relative_error

HEADER = "hop,seconds,agent,relative_error,certified_error,generation,revision\n"
PATIENCE_S = 3.0
WAITING_NUMBERS = 10_000_000
KEPT_SOLUTIONS = 8

Which: TypeAlias = tuple[Agents, int]  # of the problems that a run has had: the removed agents, and the revision


def header(spec: Spec) -> str:
    names = HEADER.replace("certified_error", proves(spec))
    return names.replace("\n", ",token\n") if spec.tokens > 1 else names


class Row(NamedTuple):
    hop: int
    seconds: float
    agent: int
    relative_error: float | None
    certified: float | None
    generation: int
    revision: int = 0
    token: int | None = None  # that made the visit, where there are several


class Recorder:
    """A snapshot waits a little for the centralised solution, which the launcher is working out meanwhile."""

    def __init__(self, run: Path, spec: Spec) -> None:
        self._run = run
        self._spec = spec
        self._path = run / "trace.csv"
        self._solutions: dict[Which, Vector | None] = {}
        self._wanted_at: dict[Which, float] = {}  # when each solution was first missed
        self._waiting: list[tuple[int, Snapshot]] = []
        self._mean = TokensMean(spec.tokens)
        self._moving = MovingOptimum(spec) if spec.problem.is_moving else None
        if not self._path.exists():
            append(self._path, header(spec))
        self._has_revisions = True  # a run from an earlier release goes on with the columns that it has
        with contextlib.suppress(OSError), open(self._path, "rb") as file:
            self._has_revisions = b"generation\n" not in file.readline()

    def record(self, agent: int, snapshot: Snapshot) -> None:
        self._waiting.append((agent, snapshot._replace(x=snapshot.x.copy())))
        if len(self._waiting) * (self._spec.features + 100) > WAITING_NUMBERS:
            self.flush(patient=False)

    def flush(self, patient: bool = True) -> None:
        """Snapshots come by many sockets, so put them in order."""
        if not self._waiting or (self._is_early(_which(self._waiting[-1][1])) and patient):
            return
        for which in {_which(snapshot) for _, snapshot in self._waiting}:
            self._is_early(which)
        self._waiting.sort(key=lambda item: (item[1].seconds, item[1].hop))
        rows = [self._row(agent, mean) for agent, snapshot in self._waiting if (mean := self._mean.after(snapshot))]
        append(self._path, "".join(_line(row, self._has_revisions) for row in rows))
        self._waiting.clear()
        for known in (self._solutions, self._wanted_at):
            for which in list(known)[:-KEPT_SOLUTIONS]:
                del known[which]

    def _row(self, agent: int, snapshot: Snapshot) -> Row:
        solution = self._solutions.get(_which(snapshot))
        if self._moving:
            solution = self._moving.at(snapshot.seconds, snapshot.removed)
        error = relative_error(snapshot.x, solution)
        row = Row(
            snapshot.hop, snapshot.seconds, agent, error, snapshot.certified, snapshot.generation, snapshot.revision
        )
        return row._replace(token=snapshot.token) if self._spec.tokens > 1 else row

    def _is_early(self, which: Which) -> bool:
        """Look for the solution, and say whether it is still worth waiting for."""
        if which not in self._solutions and reference_path(self._run, *which).exists():
            self._solutions[which] = read_reference(self._run, self._spec, *which)
        now = time.monotonic()
        return which not in self._solutions and now < self._wanted_at.setdefault(which, now) + PATIENCE_S


def _which(snapshot: Snapshot) -> Which:
    return snapshot.removed, snapshot.revision


def _line(row: Row, has_revision: bool) -> str:
    errors = ("" if e is None or not math.isfinite(e) else f"{e:.6e}" for e in row[3:5])
    revision = f",{row.revision}" if has_revision else ""
    if row.token is not None:
        revision += f",{row.token}"
    return f"{row.hop},{row.seconds:.6f},{row.agent},{','.join(errors)},{row.generation}{revision}\n"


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
            hop, seconds, agent, true, certified, generation, *later = line.split(b",")
            errors = float(true) if true else None, float(certified) if certified else None
            rows.append(Row(int(hop), float(seconds), int(agent), *errors, int(generation), *map(int, later[:2])))
        except ValueError:  # the header, or a row that a kill cut short
            continue
    return rows, start + data.rfind(b"\n") + 1


def last_row(path: Path) -> Row | None:
    rows = read_rows(path, -1000)[0]
    return rows[-1] if rows else None
