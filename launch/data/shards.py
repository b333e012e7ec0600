"""The pairs (A, y) that Python hands over → tables with the same columns."""

from dataclasses import replace
from typing import Any

import numpy as np

from agent.errors import InputError
from agent.losses import Loss, Poisson, Squared
from agent.problem.remarks import Remarks
from launch.data.alignment import align
from launch.data.arrays import from_arrays
from launch.data.design.tables import design
from launch.data.row_checks import checked_rows
from launch.data.table import Table
from launch.settings import TableSettings


def read_shards(shards: list[Any], settings: TableSettings, loss: Loss, remarks: Remarks) -> list[Table]:
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in shards):
        raise InputError("shards must be a list with a pair (A, y) for each agent")
    frames = all(hasattr(A, "iloc") and hasattr(A, "columns") for A, _ in shards)
    if frames and (settings.categorical or settings.levels or any(_has_words(A) for A, _ in shards)):
        tables = _with_categories(shards, settings, loss.classifies, remarks)
    else:
        tables = [from_arrays(A, y, f"shard {i}", loss.classifies) for i, (A, y) in enumerate(shards)]
        align(tables, settings)
    return checked_rows(tables, isinstance(loss, Poisson), remarks)


def _has_words(frame: Any) -> bool:
    try:
        np.asarray(frame.select_dtypes(exclude=["number", "bool"]).astype(object), dtype=float)
    except (TypeError, ValueError):
        return True
    return False


def _with_categories(shards: list[Any], settings: TableSettings, classifies: bool, remarks: Remarks) -> list[Table]:
    """The frames are read as files are. In the target's place stands each row's number, which finds it in y."""
    from launch.data.sheets.frames import FrameSheet

    target = "y"
    while any(target in map(str.lower, map(str, A.columns)) for A, _ in shards):
        target += "'"
    sheets = [FrameSheet(A.assign(**{target: np.arange(len(A))}), f"shard {i}") for i, (A, _) in enumerate(shards)]
    tables = design(list(sheets), replace(settings, target=target), Squared(), remarks)
    for table, (A, y) in zip(tables, shards, strict=True):
        labels = from_arrays(A.iloc[:, :0].assign(row=0.0), y, table.source, classifies).y
        table.y = labels[table.y.astype(int)]
    return tables
