"""Data frames, from Python or from a Parquet file."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from agent.errors import InputError
from launch.data.sheets.numbers import PADDED, Kind, Marks, read_any
from launch.data.sheets.sheet import Sheet, Words
from topologies.text.source import Source


class FrameSheet(Sheet):
    def __init__(self, frame: Any, source: str, index: Collection[str] = ()) -> None:
        """`index` names the columns that are, or repeat, the index of the frame that was saved."""
        self.source = source
        self._frame = frame
        self.headed = True
        self.notes = []
        self.names = [str(name).strip() for name in frame.columns]
        self.values = np.empty(frame.shape)
        self.kinds = {}
        self.index = {i for i, name in enumerate(frame.columns) if name in index}
        self.categories = set()
        self.texts = set()
        self.padded = set()
        for i, (_, column) in enumerate(frame.items()):
            if column.dtype.kind in "fiub":
                values = column.to_numpy(dtype=float, na_value=np.nan)
                kinds = np.select([np.isnan(values), np.isinf(values)], [Kind.MISSING, Kind.WORD]).astype(np.uint8)
            else:
                ((codes, spellings),) = self.words([i], len(frame))
                values, kinds = (part[codes] for part in read_any(spellings, Marks()))
                if isinstance(column.dtype, pd.CategoricalDtype):
                    self.categories.add(i)
                elif pd.api.types.infer_dtype(column, skipna=True) == "string":
                    self.texts.add(i)
                if any(map(PADDED.fullmatch, spellings)):
                    self.padded.add(i)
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
            described = table.schema_arrow.pandas_metadata or {}
        for column in described.get("columns", ()):  # Parquet itself keeps only the categories that are text
            if column["pandas_type"] == "categorical" and column["name"] in frame.columns:
                frame[column["name"]] = frame[column["name"]].astype("category")
        index = [name for name in frame.index.names if name is not None]
        hidden = [name for name in index if name not in frame.columns]
        return FrameSheet(frame.reset_index(hidden) if hidden else frame, source.name, index)
    except InputError:
        raise
    except Exception as error:  # the parser does not confine what it raises
        raise InputError(f"{source.name} is not a sound Parquet table ({str(error)[:100]}); save it again") from None
