"""What a site's rules need to know of where a table came from: the cells behind it, and the steps of its formula."""

import zlib
from functools import cached_property

import numpy as np

from agent.arrays import Vector
from agent.problem.recipe import Recipe
from launch.data.design.choice import Choice
from launch.data.design.derived import Derived
from launch.data.formula.steps import Steps
from launch.data.table import Origin, Table
from topologies.names import folded


class SheetOrigin(Origin):
    def __init__(self, choice: Choice, recipe: Recipe) -> None:
        self._choice = choice
        self._recipe = recipe
        self._cells: dict[str, Vector | None] = {}
        self.names = [name or str(i + 1) for i, name in enumerate(choice.sheet.names)]
        self.used = [self.names[i] for i in sorted(choice.used - self._only_splits())]
        self.length = len(choice.sheet)
        self.sheet_rows = np.flatnonzero(choice.rows)

    def _only_splits(self) -> set[int]:
        roles = self._choice.roles
        return {roles["split_by"]} - set(self._choice.features.values()) if "split_by" in roles else set()

    def cells(self, column: str) -> Vector | None:
        if column not in self._cells:  # words take a pass over the file, and many sites may share one
            self._cells[column] = self._read(column)
        return self._cells[column]

    def _read(self, column: str) -> Vector | None:
        sheet = self._choice.sheet
        found = [i for i, name in enumerate(self.names) if name == column]
        found = found or [i for i, name in enumerate(self.names) if folded(name) == folded(column)]
        if not found:
            return None
        numbers = sheet.values[:, found[0]]
        if not np.isnan(numbers).any():
            return numbers
        ((codes, spellings),) = sheet.words(found[:1], len(sheet))
        marks = np.array([zlib.crc32(folded(word).encode(errors="replace")) for word in spellings]) + 0.5
        return np.where(np.isnan(numbers), marks[codes], numbers)

    @cached_property
    def steps(self) -> Steps:
        return Derived(self._choice, self._recipe, "").steps() if self._recipe.formula else Steps.none()


class StackedOrigin(Origin):
    """Of a site's several tables, one after another. Its sheet is just their rows."""

    def __init__(self, tables: list[Table]) -> None:
        self._tables = tables
        self._origins = [table.origin for table in tables if table.origin]
        self.names = self._origins[0].names
        self.used = self._origins[0].used
        self.length = sum(len(table.y) for table in tables)
        self.sheet_rows = np.arange(self.length)

    def cells(self, column: str) -> Vector | None:
        found = []
        for table, origin in zip(self._tables, self._origins, strict=True):
            if (cells := origin.cells(column)) is None:
                return None
            found.append(cells[origin.sheet_rows[table.places]])
        return np.concatenate(found)

    @cached_property
    def steps(self) -> Steps:
        each = [table.steps() for table in self._tables]
        return Steps(*map(self._stacked, zip(*each, strict=True)))

    def _stacked(self, found: tuple[dict[str, np.ndarray], ...]) -> dict[str, np.ndarray]:
        """A set of rows that a table does not know has none of its rows."""
        nothing = [np.zeros(len(table.y), bool) for table in self._tables]
        names = dict.fromkeys(name for own in found for name in own)
        return {
            name: np.concatenate([own.get(name, none) for own, none in zip(found, nothing, strict=True)])
            for name in names
        }
