"""CSV and its relatives, parsed by pandas. A cell is read as a number only where that is certain."""

import itertools
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agent.errors import InputError
from agent.problem.declared import MAX_FEATURES
from launch.data.sheets.layout import MISSING, SPACE, Record, records, sniff, too_many_cells
from launch.data.table import Table, chosen_features, find_column, listing
from launch.names import folded
from launch.settings import TableSettings

_INDEX_NAMES = re.compile(r"index|idx|id|row|row ?(id|no|number|names?)|#|no\.?|nr\.?")
_UNNAMED = re.compile(r"|unnamed: \d+(\.\d+)?")


class Sheet:
    def __init__(self, path: Path, encoding: str, lines: list[str], settings: TableSettings) -> None:
        self._path, self._encoding = path, encoding
        self.layout = sniff(lines, settings, str(path))
        self.names = self.layout.names
        if len(self.names) > MAX_FEATURES:
            raise InputError(f"{path} has {len(self.names):,} columns, and the limit is {MAX_FEATURES:,}")
        frame = self._read(dtype=None)
        spare = frame.pop(len(self.names))
        if spare.notna().any() and (extra := spare.notna() & (spare.astype(str).str.strip() != "")).any():
            raise self._too_wide(int(extra.idxmax()))
        blank = np.ones(len(frame), dtype=bool)
        for _, column in frame.items():
            if blank.any():
                blank[blank] = (column[blank].isna() | (column[blank].astype(str).str.strip() == "")).to_numpy()
        self._frame, self._rows = frame, np.flatnonzero(~blank)
        self._text: pd.DataFrame | None = None
        self._check_rows()

    def __len__(self) -> int:
        return len(self._rows)

    def text(self, column: int) -> Any:
        if self._text is None:
            self._text = self._read(dtype=str)
        return self._text[column].iloc[self._rows].fillna("").str.strip()

    def numbers(self, column: int) -> np.ndarray:
        """NaN where a cell is not a finite number."""
        values = self._frame[column]
        if values.dtype.kind in "fiub":
            numbers = values.to_numpy(dtype=float)[self._rows]
        else:
            numbers = _parse(self.text(column), self.layout.decimal, self.layout.sure)
        return np.where(np.isfinite(numbers), numbers, np.nan)

    def fault(self, row: int, column: int, fix: str) -> InputError:
        line, cells = self._record(int(self._rows[row]))
        cell = cells[column] if column < len(cells) else ""
        what = f'"{cell[:40]}" is not a number' if cell else "the cell is empty"
        if re.fullmatch(r"[-+]?\d*[.,]\d+", cell):
            fix = f'the file\'s decimal mark seems to be "{self.layout.decimal}", so correct the cell or set --decimal'
        return InputError(f'{self._path}, line {line}, column "{self.names[column]}": {what}; {fix}')

    def _check_rows(self) -> None:
        """Faults that would shift cells or rows, and could hide in a column that is not used."""
        delimiter, last = self.layout.delimiter, len(self.names) - 1
        for column, cells in self._frame.items():
            if cells.dtype.kind not in "fiub":
                text = self.text(column)
                swallows = text.str.contains("\n") & (text.str.count(re.escape(delimiter)) >= max(1, last - 1))
                if swallows.any():
                    line = self._record(int(swallows.idxmax()))[0] - text[swallows.idxmax()].count("\n")
                    raise InputError(f"{self._path}, near line {line}: a stray quote joins several rows; remove it")
        if delimiter == SPACE and (short := self._frame[last].isna().to_numpy()[self._rows]).any():
            raise self.fault(int(short.argmax()), last, "between spaces, any cell of the row could be the missing one")

    def _record(self, row: int) -> Record:
        with open(self._path, encoding=self._encoding) as file:
            rest = records(itertools.islice(file, self.layout.skip, None), self.layout.delimiter)
            line, cells = next(itertools.islice(rest, row, None), Record(row + 1, []))
        return Record(line + self.layout.skip, cells)

    def _too_wide(self, row: int) -> InputError:
        line, cells = self._record(row)
        return too_many_cells(str(self._path), line, len(cells), len(self.names))

    def _read(self, dtype: type | None) -> pd.DataFrame:
        layout = self.layout
        with open(self._path, encoding=self._encoding) as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            start = list(itertools.islice(file, layout.skip + 1))[layout.skip :]
            # pandas would take the leading cells of a first row that is too long for an index.
            width = max(len(self.names), start[0].count(layout.delimiter) if layout.delimiter != SPACE else 0) + 1
            file.seek(0)
            for _ in range(layout.skip):
                file.readline()
            try:
                frame = pd.read_csv(
                    file,
                    sep=r"\s+" if layout.delimiter == SPACE else layout.delimiter,
                    decimal="." if layout.decimal == layout.delimiter else layout.decimal,
                    header=None,
                    names=range(width),
                    dtype=dtype,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    keep_default_na=False,
                    na_values=["", "\x1a"],
                    float_precision="round_trip",
                )
            except pd.errors.ParserError as error:
                if where := re.search(r"fields in line (\d+)", str(error)):
                    raise self._too_wide(int(where[1]) - 1) from None
                raise InputError(f"{self._path} cannot be read as a table: {error}; check its quotes") from None
        return frame.iloc[:, : len(self.names) + 1]


def _parse(cells: Any, decimal: str, sure: bool) -> np.ndarray:
    """Numbers with a typeset minus, or with marks between the thousands."""
    cells = cells.str.replace("−", "-").str.lower().replace({"true": "1", "false": "0"})
    other, point = "." if decimal == "," else ",", re.escape(decimal)
    sure = sure or cells.str.contains(rf"\d[{other}]\d{{3}}[.,]\d").any()  # such as "1.234,5"
    marks = f"['’ \u00a0\u202f{other if sure else ''}]"
    grouped = cells.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:{marks}\d{{3}})+(?:{point}\d*)?")
    cells = cells.where(~grouped, cells.str.replace(marks, "", regex=True))
    valid = cells.str.fullmatch(rf"[-+]?(?:[0-9]+{point}?[0-9]*|{point}[0-9]+)(?:e[-+]?[0-9]+)?")
    return np.array([float(cell) for cell in cells.where(valid, "nan").str.replace(",", ".")])


def read_delimited(path: Path, encoding: str, lines: list[str], settings: TableSettings, classifies: bool) -> Table:
    sheet, source = Sheet(path, encoding, lines, settings), str(path)
    names, notes = sheet.names, []
    if not settings.target:
        raise InputError(f"say which column of {source} to predict, with --target and one of {listing(names)}")
    target = find_column(settings.target, names, "--target", source)
    site = find_column(settings.split_by, names, "--split-by", source) if settings.split_by else target
    features = chosen_features(names, {target, site}, settings, source)
    if not settings.columns:
        while len(features) > 1 and (note := _row_index(sheet, features[0], source)):
            notes.append(note)
            features = features[1:]
    if len({folded(names[i]) for i in features}) < len(features):
        seen = [folded(names[i]) for i in features]
        twice = next(i for k, i in enumerate(features) if seen[k] in seen[:k])
        if names[twice] in [names[i] for i in features if i < twice]:
            raise InputError(f'{source} has two columns named "{names[twice]}"; rename one, or use --drop {twice + 1}')

    A = np.empty((len(sheet), len(features)))
    for k, column in enumerate(features):
        A[:, k] = sheet.numbers(column)
    y = sheet.numbers(target)
    holes = {target: np.isnan(y)}
    if classifies and holes[target].any():
        labels = sheet.text(target)
        absent = labels.str.lower().isin(MISSING - {"-"} if (labels == "+").any() else MISSING).to_numpy()
        if labels[~absent].nunique() <= 2 or holes[target][~absent].mean() > 0.1:  # words, not a slip among numbers
            y, holes[target] = labels.to_numpy(dtype=object), absent
    groups = sheet.text(site).to_numpy(dtype=object) if settings.split_by else None
    if groups is not None:
        holes[site] = holes.get(site, False) | (groups == "")
    gaps = np.isnan(A)
    holes |= {column: gaps[:, k] for k, column in enumerate(features) if gaps[:, k].any()}
    for column, hole in holes.items():
        if hole.all():
            fix = "check --target, or --loss if it holds classes" if column == target else f"use --drop {column + 1}"
            raise sheet.fault(0, column, f"the column holds no numbers, so {fix}")
    bad = np.logical_or.reduce(list(holes.values()))
    if bad.any():
        row = int(bad.argmax())
        if not settings.drop_missing:
            column = min(column for column, hole in holes.items() if hole[row])
            raise sheet.fault(row, column, "use --drop-missing to skip such rows")
        notes.append(f"{path.name}: skipped {bad.sum():,} of {len(bad):,} rows with a missing or non-numeric cell")
        A, y, groups = A[~bad], y[~bad], None if groups is None else groups[~bad]
    return Table(source, A, y, [names[i] for i in features], sheet.layout.headed, groups, notes=notes, selected=True)


def _row_index(sheet: Sheet, column: int, source: str) -> str | None:
    """A note, if this leading column only numbers the rows."""
    name, values = folded(sheet.names[column]), sheet.numbers(column)
    counts = len(values) > 4 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())
    distinct = np.isnan(values).all() or (not (values % 1).any() and len(np.unique(values)) == len(values))
    if _UNNAMED.fullmatch(name) or (_INDEX_NAMES.fullmatch(name) and distinct):
        if np.isnan(values[-1]) and len(values) > 1 and not np.isnan(values[:-1]).any():
            raise sheet.fault(len(values) - 1, column, "if that row is a total, delete it")
        if distinct or np.isnan(values).any():
            return f"column {column + 1} of {Path(source).name} is a row index, and is left out; --columns can keep it"
    elif counts and column == 0:
        raise InputError(
            f'{source}, column "{sheet.names[0]}": it counts the rows, so it may be an index and not a feature; '
            "use --drop 1, or list the features with --columns"
        )
    return None
