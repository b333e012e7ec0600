"""Rows of data as read, and how a user names their columns."""

import shlex
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from agent.arrays import Matrix, Vector
from agent.data.shard import ROW_ARRAYS, Constraints, Shard
from agent.errors import InputError
from agent.problem.options import flag
from agent.problem.recipe import Recipe, positions
from agent.problem.remarks import Remarks, listing
from launch.data.formula.steps import Steps
from launch.settings import TableSettings
from topologies.names import folded


class Origin(ABC):
    """The sheet that a table was made of."""

    names: list[str]  # of its columns
    used: list[str]  # those that the model reads
    length: int  # in rows
    sheet_rows: np.ndarray  # those that are in use

    @abstractmethod
    def cells(self, column: str) -> Vector | None:
        """For all the sheet's rows, with a number for each word. None if it has no such column."""

    @property
    @abstractmethod
    def steps(self) -> Steps:
        """For the rows in use."""


@dataclass
class Table:
    source: str
    A: Matrix
    y: np.ndarray  # numbers, or labels as text
    recipe: Recipe
    groups: np.ndarray | None = None  # the column of --split-by
    constraints: Constraints | None = None
    own: dict[str, np.ndarray] | None = None  # the arrays of a user's objective
    notes: list[str] = field(default_factory=list)
    selected: bool = False  # whether the reader has applied --columns and --drop
    weights: np.ndarray | None = None
    offset: np.ndarray | None = None
    time: np.ndarray | None = None
    cluster: np.ndarray | None = None
    fold: np.ndarray | None = None
    heeds: tuple[str, ...] = ()  # the options for reading that apply to its format
    dropped: int = 0  # rows that --drop-missing took from it, until `count_dropped` has put the total in the recipe
    origin: Origin | None = None  # for a site's rules
    places: np.ndarray | None = None  # of its rows, among those in use of its origin

    @property
    def names(self) -> list[str]:
        return self.recipe.features

    @property
    def named(self) -> bool:
        return self.recipe.named

    def describe(self, **changes: Any) -> None:
        """Change the recipe."""
        self.recipe = replace(self.recipe, **changes)

    def shard(self) -> Shard:
        return Shard(self.A, self.y, self.constraints, self.own, **{name: getattr(self, name) for name in ROW_ARRAYS})

    def take(self, rows: slice | np.ndarray) -> "Table":
        beside: dict[str, Any] = {name: values[rows] for name, values in self.shard().row_arrays.items()}
        taken = replace(self, A=self.A[rows], y=self.y[rows], **beside)
        places = None if self.places is None else self.places[rows]
        return replace(taken, groups=None, constraints=None, notes=[], places=places)

    def steps(self) -> Steps:
        return self.origin.steps.take(self.places) if self.origin and self.places is not None else Steps.none()


def count_dropped(tables: Collection[Table]) -> None:
    """Each gets the total, which then outlasts any dealing of the rows."""
    if total := sum(table.dropped for table in tables):
        for table in tables:
            table.describe(dropped_rows=total)


class NoFeatures(InputError):
    """The options leave no column to fit on."""


def option_for(role: str) -> str:
    """That names a column for this use."""
    return {"cluster": "--errors", "fold": "--folds"}.get(role, flag(role))


def distinct_targets(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(the values, sorted; each row's place among them)."""
    return np.unique(y.astype(str) if y.dtype == object else y, return_inverse=True)


def unnamed(count: int, first: int = 1) -> Recipe:
    """For columns that are known only by their positions."""
    return Recipe(positions(count, first), named=False)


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


def chosen_features(
    names: list[str], taken: dict[int, str], settings: TableSettings, source: str, remarks: Remarks
) -> list[int]:
    """The columns that --columns and --drop leave. `taken` has the option that takes each of some for another use."""
    dropped = {find_column(name, names, "--drop", source) for name in settings.drop or ()}
    wanted = dict.fromkeys(find_column(name, names, "--columns", source) for name in settings.columns or ())
    kept = [i for i in wanted or range(len(names)) if i not in dropped and i not in taken]
    if not kept:
        raise NoFeatures(
            f"{source} has no column left to use as a feature; check --columns, --drop and --delimiter, "
            'or fit an intercept alone with --formula "TARGET ~ 1"'
        )
    for i in sorted(dropped | wanted.keys() & taken.keys()):
        name = f'"{names[i][:40]}"'
        if i in taken and i in dropped:
            remarks.warn(f"--drop has no effect on {name}, which is taken by {taken[i]}")
        elif i in taken:
            say = remarks.note if taken[i] == "--target" else remarks.warn
            say(f"{name} is taken by {taken[i]}, so it is no feature{_how_to_fit(names[i], taken[i])}")
        elif i in wanted:
            remarks.warn(f"{name} is in both --columns and --drop, and is left out")
        elif wanted:
            remarks.warn(f"--drop has no effect on {name}, which is not in --columns")
    return kept


def droppable(settings: TableSettings, names: list[str], optional: Collection[str]) -> TableSettings:
    """Without those of the `optional` columns to drop that this table lacks."""
    present = {*map(folded, names), *positions(len(names))} if optional else set()
    return replace(
        settings, drop=[name for name in settings.drop or () if name not in optional or folded(name) in present]
    )


def _how_to_fit(name: str, taken_by: str) -> str:
    if taken_by == "--split-by":
        return f"; --categorical {shlex.quote(name)} gives each site an effect"
    return "" if taken_by == "--target" else "; a copy of the column would be one"
