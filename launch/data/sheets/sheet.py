"""A table of cells as read, before anything is known of what its columns are for."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from agent.errors import InputError
from launch.data.sheets.numbers import Kind, Marks


class Words(NamedTuple):
    """A column as it is written."""

    codes: np.ndarray  # each row's place in `spellings`, or -1 past the most that were asked for
    spellings: list[str]


class Sheet(ABC):
    source: str
    short = ""  # its name in a summary, where that is not the source
    names: list[str]
    headed: bool
    values: np.ndarray  # (rows, columns), with NaN where a cell is not a number
    kinds: dict[int, np.ndarray]  # each cell's `Kind`, for the columns that are not all plain numbers
    notes: list[str]
    marks = Marks()
    advice = ""  # what to add to an error about its columns
    heeds: tuple[str, ...] = ()  # the options for reading that apply to its format
    # What the format says of some columns.
    categories: Collection[int] = ()
    texts: Collection[int] = ()  # typed as text, where a missing cell has a mark of its own
    index: Collection[int] = ()  # a data frame's
    percentages: Collection[int] = ()  # stored as fractions and shown in per cent, which is how they are read
    padded: Collection[int] = ()  # seen to hold whole numbers with zeros in front

    def blanks(self) -> list[int]:
        """For each row of empty cells that was passed over, the row that follows it."""
        return []

    def __len__(self) -> int:
        return len(self.values)

    @abstractmethod
    def words(self, columns: list[int], most: int) -> list[Words]: ...

    @abstractmethod
    def place(self, row: int) -> str:
        """Such as "line 12"."""

    @abstractmethod
    def cell(self, row: int, column: int) -> str: ...

    def has(self, column: int, *kinds: int) -> np.ndarray:
        """Whether each of the column's cells is of one of these kinds."""
        if column in self.kinds:
            return np.isin(self.kinds[column], kinds)
        return np.full(len(self), Kind.NUMBER in kinds)

    def mark_missing(self, column: int, number: float) -> bool:
        """Take that number as missing in that column, as shown or as stored. Returns whether it occurs."""
        found = np.isin(self.values[:, column], [number, 100 * number] if column in self.percentages else [number])
        if found.any():
            self.values[found, column] = np.nan
            self.kinds.setdefault(column, np.zeros(len(self), np.uint8))[found] = Kind.MISSING
        return bool(found.any())

    def text(self, column: int) -> list[str]:
        ((codes, spellings),) = self.words([column], len(self))
        return [spellings[code] for code in codes]

    def where(self, row: int, column: int) -> str:
        name = f'"{self.names[column][:40]}"' if self.names[column] else column + 1
        return f"{self.source}, {self.place(row)}, column {name}"

    def what_is_wrong(self, row: int, column: int, wanted: str = "is not a number") -> str:
        cell = " ".join(self.cell(row, column).split())
        return f"{self.where(row, column)}: " + (f'"{cell[:40]}" {wanted}' if cell else "the cell is empty")

    def fault(self, row: int, column: int, fix: str) -> InputError:
        return InputError(f"{self.what_is_wrong(row, column)}; {fix}")
