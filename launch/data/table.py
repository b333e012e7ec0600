"""Rows of data as read, and how a user names their columns."""

from dataclasses import dataclass, field, replace

import numpy as np

from agent.arrays import Matrix
from agent.errors import InputError
from agent.problem.remarks import listing
from agent.problem.shard import Constraints, Shard
from launch.settings import TableSettings
from topologies.names import folded


@dataclass
class Table:
    source: str
    A: Matrix
    y: np.ndarray  # numbers, or labels as text
    names: list[str]
    named: bool = True  # False where the names are only positions
    groups: np.ndarray | None = None  # the column of --split-by
    constraints: Constraints | None = None
    own: dict[str, np.ndarray] | None = None  # the arrays of a user's objective
    notes: list[str] = field(default_factory=list)
    selected: bool = False  # whether the reader has applied --columns and --drop
    levels: dict[str, list[str]] = field(default_factory=dict)  # of each category, with the reference first
    weights: np.ndarray | None = None
    offset: np.ndarray | None = None
    offset_name: str = "offset"

    def shard(self) -> Shard:
        return Shard(self.A, self.y, self.constraints, self.own, self.weights, self.offset)

    def take(self, rows: slice | np.ndarray) -> "Table":
        weights, offset = (None if part is None else part[rows] for part in (self.weights, self.offset))
        taken = replace(self, A=self.A[rows], y=self.y[rows], weights=weights, offset=offset)
        return replace(taken, groups=None, constraints=None, notes=[])


def positions(count: int, first: int = 1) -> list[str]:
    return [str(i) for i in range(first, first + count)]


def find_column(wanted: str, names: list[str], option: str, source: str) -> int:
    """By exact name, then in any letter case, then by number from 1."""
    found = [i for i, name in enumerate(names) if name == wanted]
    found = found or [i for i, name in enumerate(names) if folded(name) == folded(wanted)]
    if len(found) > 1:
        raise InputError(
            f'{source} has "{wanted}" in columns {found[0] + 1} and {found[1] + 1}; give {option} a number'
        )
    if found:
        return found[0]
    if wanted.isascii() and wanted.isdigit() and len(wanted) < 10 and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    if names == positions(len(names)):
        raise InputError(
            f'{source} has no header, so no column "{wanted}"; give {option} a number from 1 to {len(names)}'
        )
    raise InputError(f'{source} has no column "{wanted}"; give {option} one of {listing(names)}')


def chosen_features(names: list[str], taken: set[int], settings: TableSettings, source: str) -> list[int]:
    """The columns that --columns and --drop leave, without those `taken` for something else."""
    dropped = taken | {find_column(name, names, "--drop", source) for name in settings.drop or ()}
    wanted = [find_column(name, names, "--columns", source) for name in settings.columns or ()]
    kept = [i for i in dict.fromkeys(wanted or range(len(names))) if i not in dropped]
    if not kept:
        raise InputError(f"{source} has no column left to use as a feature; check --columns, --drop and --delimiter")
    return kept
