"""The pairs (A, y) that Python hands over → tables with the same columns."""

from dataclasses import replace
from typing import Any

import numpy as np

from agent.errors import InputError
from agent.losses import Loss
from agent.problem.remarks import Remarks
from launch.data.alignment import align
from launch.data.arrays import check_aligned, from_arrays
from launch.data.design.tables import design
from launch.data.formula.expressions import columns_in
from launch.data.formula.terms import parse
from launch.data.row_checks import checked_rows
from launch.data.sheets.sheet import Sheet
from launch.data.table import Table, count_dropped
from launch.settings import TableSettings
from topologies.names import folded


def read_shards(shards: list[Any], settings: TableSettings, loss: Loss, remarks: Remarks) -> list[Table]:
    read = _by_formula if settings.formula else _by_pairs
    tables = read(shards, settings, loss, remarks)
    remarks.shorten()
    count_dropped(tables)
    return checked_rows(tables, loss, remarks)


def _by_pairs(shards: list[Any], settings: TableSettings, loss: Loss, remarks: Remarks) -> list[Table]:
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in shards):
        raise InputError("shards must be a list with a pair (A, y) for each agent")
    frames = all(hasattr(A, "iloc") and hasattr(A, "columns") for A, _ in shards)
    if frames and any(_needs_reading(A, y, settings) for A, y in shards):
        return _as_files_are(shards, settings, loss, remarks)
    tables = [from_arrays(A, y, f"shard {i}", loss.classifies) for i, (A, y) in enumerate(shards)]
    align(tables, settings, remarks)
    return tables


def _needs_reading(frame: Any, y: Any, settings: TableSettings) -> bool:
    """Whether it is more than plain numbers."""
    import pandas as pd

    if settings.categorical or settings.levels or settings.reference or settings.missing or settings.cluster:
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


def _by_formula(shards: list[Any], settings: TableSettings, loss: Loss, remarks: Remarks) -> list[Table]:
    """Each is a data frame; or a pair, whose y is the column that the formula's outcome reads."""
    from launch.data.sheets.frames import FrameSheet

    target = response_column(str(settings.formula))
    sheets = list[Sheet]()
    for i, shard in enumerate(shards):
        is_pair = isinstance(shard, tuple | list) and len(shard) == 2
        if not hasattr(shard[0] if is_pair else shard, "assign"):
            raise InputError("with a formula, each shard must be a data frame, or a pair of one and its y")
        sheets.append(_sheet(shard[0], shard[1], target, f"shard {i}") if is_pair else FrameSheet(shard, f"shard {i}"))
    return design(sheets, settings, loss, remarks)


def response_column(formula: str) -> str:
    response = parse(formula).response
    return next(columns_in(response.tree))[0] if response.tree else response.name


def _as_files_are(shards: list[Any], settings: TableSettings, loss: Loss, remarks: Remarks) -> list[Table]:
    target = "y"
    while any(target in (folded(str(name)) for name in A.columns) for A, _ in shards):
        target += "'"
    sheets = [_sheet(A, y, target, f"shard {i}") for i, (A, y) in enumerate(shards)]
    return design(sheets, replace(settings, target=target), loss, remarks)


def _sheet(frame: Any, y: Any, target: str, source: str) -> Sheet:
    """y becomes a column of the frame."""
    from launch.data.sheets.frames import FrameSheet

    check_aligned(frame, y, source)
    if (column := np.asarray(y)).shape not in ((len(frame),), (len(frame), 1)):
        raise InputError(f"{source}: y must have one entry for each of {len(frame):,} rows, not {column.shape}")
    return FrameSheet(frame.assign(**{target: column.ravel()}), source)
