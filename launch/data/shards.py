"""The pairs (A, y) that Python hands over → tables with the same columns."""

from dataclasses import replace
from typing import Any

import numpy as np

from agent.errors import InputError
from agent.losses import Loss, Poisson
from agent.problem.remarks import Remarks
from launch.data.alignment import align
from launch.data.arrays import check_aligned, from_arrays
from launch.data.design.tables import design
from launch.data.row_checks import checked_rows
from launch.data.table import Table
from launch.settings import TableSettings
from topologies.names import folded


def read_shards(shards: list[Any], settings: TableSettings, loss: Loss, remarks: Remarks) -> list[Table]:
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in shards):
        raise InputError("shards must be a list with a pair (A, y) for each agent")
    frames = all(hasattr(A, "iloc") and hasattr(A, "columns") for A, _ in shards)
    if frames and any(_needs_reading(A, y, settings) for A, y in shards):
        tables = _as_files_are(shards, settings, loss, remarks)
    else:
        tables = [from_arrays(A, y, f"shard {i}", loss.classifies) for i, (A, y) in enumerate(shards)]
        align(tables, settings, remarks)
    remarks.shorten()
    return checked_rows(tables, isinstance(loss, Poisson), remarks)


def _needs_reading(frame: Any, y: Any, settings: TableSettings) -> bool:
    """Whether it is more than plain numbers."""
    import pandas as pd

    if settings.categorical or settings.levels or settings.reference or settings.missing:
        return True
    if "category" in map(str, frame.dtypes) or (
        settings.drop_missing and (frame.isna().any(axis=None) or np.any(pd.isna(y)))
    ):
        return True
    try:
        np.asarray(frame.select_dtypes(exclude=["number", "bool"]).astype(object), dtype=float)
    except (TypeError, ValueError):
        return True
    return False


def _as_files_are(shards: list[Any], settings: TableSettings, loss: Loss, remarks: Remarks) -> list[Table]:
    """Each y becomes a column of its frame."""
    from launch.data.sheets.frames import FrameSheet

    target, sheets = "y", []
    while any(target in (folded(str(name)) for name in A.columns) for A, _ in shards):
        target += "'"
    for i, (A, y) in enumerate(shards):
        check_aligned(A, y, f"shard {i}")
        if (column := np.asarray(y)).shape not in ((len(A),), (len(A), 1)):
            raise InputError(f"shard {i}: y must have one entry for each of {len(A):,} rows, not {column.shape}")
        sheets.append(FrameSheet(A.assign(**{target: column.ravel()}), f"shard {i}"))
    return design(list(sheets), replace(settings, target=target), loss, remarks)
