"""revisions.csv: a row for each revision of a run that follows, or has changed."""

import contextlib
import csv
import os
from typing import Any

import numpy as np

from agent.files import opened_for_owner
from agent.formats.results import csv_text
from agent.methods import proves
from agent.problem.recipe import INTERCEPT, name_in_class
from agent.runtime.journal import append
from launch.folder.run_folder import RunFolder
from launch.living.orders import described

RUNNING = "running"
OVERTAKEN = "overtaken"  # the status of a revision whose next change came before its result
FACTS = ("revision", "change", "status", "members", "rows", "hops", "seconds")  # then the bound, and the coefficients
BLOCK_BYTES = 1 << 16


class RevisionLog:
    """The last row is that of the present revision, and is replaced as more becomes known."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._path = folder.revisions

    def write(self, status: str, hops: int, seconds: float, result: dict[str, Any] | None = None) -> None:
        """`hops` count from the run's start, and `seconds` from the change."""
        spec = self._folder.spec
        declared = self._folder.declared
        number = spec.revision.number
        has_intercept = bool(declared.scaling.scale)
        names = [INTERCEPT] * has_intercept + declared.features
        if classes := spec.problem.classes:
            names = [name_in_class(label, name) for label in classes[-spec.problem.predictions :] for name in names]
        fit = [""] * (1 + len(names))
        if result and result["status"] != "stopped":
            intercept = [result["intercept"]] if has_intercept or spec.problem.intercept_alone else []
            fit = [result[proves(spec)], *intercept, *result["coefficients"]]
            if classes:
                fit[1:] = np.column_stack([*intercept, result["coefficients"]]).ravel().tolist()
        change = described(declared.changes[-1]) if number else "start"
        cost = max(0, hops - spec.revision.hop), round(max(0.0, seconds), 6)
        row = [number, change, status, spec.member_count, sum(declared.rows), *cost, *fit]
        with contextlib.suppress(OSError):  # the agents report a full disk
            if not self._path.exists():
                with opened_for_owner(self._path) as file:
                    file.write(csv_text([[*FACTS, proves(spec), *names]]).encode(errors="replace"))
            self._drop_row_of(number)
            append(self._path, csv_text([row]))

    def _drop_row_of(self, number: int) -> None:
        with open(self._path, "rb+") as file:
            end = file.seek(0, os.SEEK_END)
            start = end - 1
            while start > 0:
                size = min(BLOCK_BYTES, start)
                file.seek(start - size)
                found = file.read(size).rfind(b"\n")
                start -= size - (found + 1)
                if found >= 0:
                    break
            file.seek(start)
            if file.read(32).startswith(b"%d," % number):
                file.truncate(start)


def read_revisions(folder: RunFolder) -> list[dict[str, Any]]:
    """Each row's `FACTS`, and its bound as "certified"."""
    rows = []
    kinds = (int, str, str, int, int, int, float)
    with contextlib.suppress(OSError, csv.Error), open(folder.revisions, newline="", errors="replace") as file:
        for cells in csv.reader(file):
            with contextlib.suppress(ValueError, IndexError):  # the heading, or a row that is being written
                facts = {name: kind(cell) for name, kind, cell in zip(FACTS, kinds, cells, strict=False)}
                rows.append(facts | {"certified": float(bound) if (bound := cells[len(FACTS)]) else None})
    return rows
