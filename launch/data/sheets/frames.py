"""Data frames, from Python or from a Parquet file."""

from typing import Any

import numpy as np
import pandas as pd

from agent.errors import InputError
from launch.data.sheets.numbers import Kind, Marks, read_any
from launch.data.sheets.sheet import Sheet, Words
from topologies.text.source import Source


class FrameSheet(Sheet):
    def __init__(self, frame: Any, source: str) -> None:
        self.source, self._frame, self.headed, self.notes = source, frame, True, []
        self.names = [str(name).strip() for name in frame.columns]
        self.values, self.kinds = np.empty(frame.shape), {}
        for i, (_, column) in enumerate(frame.items()):
            if column.dtype.kind in "fiub":
                values = column.to_numpy(dtype=float, na_value=np.nan)
                kinds = np.select([np.isnan(values), np.isinf(values)], [Kind.MISSING, Kind.WORD]).astype(np.uint8)
            else:
                ((codes, spellings),) = self.words([i], len(frame))
                values, kinds = (part[codes] for part in read_any(spellings, Marks()))
            self.values[:, i] = np.where(np.isfinite(values), values, np.nan)
            if kinds.any():
                self.kinds[i] = kinds

    def words(self, columns: list[int], most: int) -> list[Words]:
        found = []
        for column in columns:
            cells = self._frame.iloc[:, column]
            codes, spellings = pd.factorize(cells.astype(str).str.strip().where(cells.notna(), ""))
            found.append(Words(np.where(codes < most, codes, -1), list(spellings[:most])))
        return found

    def place(self, row: int) -> str:
        return f"row {row + 1}"

    def cell(self, row: int, column: int) -> str:
        return "" if self._frame.iloc[row : row + 1, column].isna().all() else str(self._frame.iloc[row, column])


def read_parquet(source: Source, most_bytes: int) -> Sheet:
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError(f"{source.name} is a Parquet file; to read it, pip install 'stochalm[parquet]'") from None
    try:
        with source.open() as file:
            table = parquet.ParquetFile(file)
            if 8 * table.metadata.num_rows * table.metadata.num_columns > most_bytes:
                raise InputError(f"{source.name} is over the limit of {most_bytes // 10**9} GB when unpacked")
            frame = table.read().to_pandas()
        return FrameSheet(frame.reset_index(drop=not any(frame.index.names)), source.name)
    except InputError:
        raise
    except Exception as error:  # the parser does not confine what it raises
        raise InputError(f"{source.name} is not a sound Parquet table ({str(error)[:100]}); save it again") from None
