"""A sheet from rows of text, a block at a time, so that its memory is that of its numbers."""

import itertools
from array import array
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

import numpy as np

from agent.errors import InputError
from launch.data.sheets.layout import Layout, TooManyCells
from launch.data.sheets.numbers import Kind, read_any, read_plain
from launch.data.sheets.sheet import Sheet, Words
from topologies.text.cells import SPACE

BLOCK_CELLS = 50_000
Rows = Iterator[tuple[int, list[str]]]  # each with the line where it ends


class RowSheet(Sheet):
    heeds: tuple[str, ...] = ("header", "delimiter", "decimal", "encoding")

    def __init__(self, source: str, rows: Callable[[], Rows], layout: Layout) -> None:
        self.source = source
        self._rows = rows
        self._layout = layout
        self.names = layout.names
        self.headed = layout.headed
        self.notes = list(layout.notes)
        self.marks = layout.marks
        self.padded = layout.padded
        width = len(layout.names)
        values = array("d")
        lines = array("q")
        kinds: dict[int, array[int]] = {}
        odd: Any = np.zeros(width, dtype=bool)  # columns that went the slow way in the last block
        for block in self._blocks():
            numbers, found = self._read([cells for _, cells in block], odd)
            odd = found.any(axis=0)
            for column in np.flatnonzero(odd).tolist():
                known = kinds.setdefault(column, array("B"))
                known.frombytes(bytes(len(lines) - len(known)) + found[:, column].tobytes())
            values.frombytes(numbers.tobytes())
            lines.extend(map(itemgetter(0), block))
        self.values = np.frombuffer(values).reshape(-1, width)
        self._lines = lines
        self.kinds = {i: np.pad(np.frombuffer(k, np.uint8), (0, len(lines) - len(k))) for i, k in kinds.items()}

    def words(self, columns: list[int], most: int) -> list[Words]:
        places: list[dict[str, int]] = [{} for _ in columns]
        codes = [array("i") for _ in columns]
        for block in self._blocks() if columns else ():
            for column, place, found in zip(columns, places, codes, strict=True):
                cells = [row[column].strip() for _, row in block]
                for cell in dict.fromkeys(cells):
                    if len(place) < most:
                        place.setdefault(cell, len(place))
                found.extend(map(place.get, cells, itertools.repeat(-1)))
        return [Words(np.frombuffer(found, np.intc), list(place)) for found, place in zip(codes, places, strict=True)]

    def blanks(self) -> list[int]:
        rows = (row for row in self._rows() if row[0] > self._layout.skip)
        empty = [line for line, cells in rows if (cells or len(self.names) == 1) and not "".join(cells).strip()]
        return [row for row in np.searchsorted(self._lines, empty).tolist() if row < len(self)]

    def place(self, row: int) -> str:
        return f"{'line' if self._layout.delimiter else 'row'} {self._lines[row]}"

    def cell(self, row: int, column: int) -> str:
        return next(itertools.islice(self._body(), row, None))[1][column].strip()

    def _read(self, block: list[list[str]], odd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(values, kinds). Cells go the quick way, but for columns that needed the slow one."""
        marks = self._layout.marks
        shape = (len(block), len(odd))
        flat = list(itertools.chain.from_iterable(block))
        kinds = np.zeros(shape, np.uint8)
        if not odd.any() and (quick := read_plain(flat, marks)) is not None:
            return quick.reshape(shape), kinds
        cells = np.array(flat, dtype=object).reshape(shape)
        values = np.empty(shape)
        if odd.any() and (quick := read_plain(cells[:, ~odd].ravel().tolist(), marks)) is not None:
            values[:, ~odd] = quick.reshape(len(block), -1)
        else:
            odd = np.ones_like(odd)
            for column in range(len(odd)) if len(block) > 20 else ():
                if (quick := read_plain(flat[column :: len(odd)], marks)) is not None:
                    values[:, column] = quick
                    odd[column] = False
        slow = read_any(cells[:, odd].ravel().tolist(), marks)
        values[:, odd], kinds[:, odd] = (part.reshape(len(block), -1) for part in slow)
        kinds[np.isinf(values)] = Kind.WORD
        return np.where(np.isinf(values), np.nan, values), kinds

    def _blocks(self) -> Iterator[list[tuple[int, list[str]]]]:
        body = self._body()
        size = max(1, BLOCK_CELLS // len(self.names))
        while block := list(itertools.islice(body, size)):
            yield block

    def _body(self) -> Rows:
        """Every row of data, with a cell for each column. This refuses what would shift cells or rows, and could
        hide in a column that is not used.
        """
        width = len(self.names)
        delimiter = self._layout.delimiter
        skip = self._layout.skip
        before = 0
        for line, cells in self._rows():
            start = before + 1
            before = line
            if line <= skip or not (cells and (cells[0].strip(" \t\x1a") or "".join(cells[1:]).strip())):
                continue
            if line > start and any("\n" in cell and cell.count(delimiter) >= max(1, width - 2) for cell in cells):
                raise InputError(f"{self.source}, line {start}: a stray quote joins several rows; remove it")
            if len(cells) != width:
                if "".join(cells[width:]).strip():
                    raise TooManyCells(self.source, line, len(cells), width)
                if delimiter == SPACE and len(cells) < width:
                    raise InputError(
                        f"{self.source}, line {line}: {len(cells)} cells for {width} columns; between spaces, "
                        "any cell of the row could be the missing one, so write NA for it"
                    )
                cells = (cells + [""] * width)[:width]
            yield line, cells
