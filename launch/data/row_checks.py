"""Weights, offsets and counts, in tables of any origin."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from agent.errors import InputError
from agent.problem.remarks import Remarks
from launch.data.table import Table


def checked_rows(tables: list[Table], counts: bool, remarks: Remarks) -> list[Table]:
    """Without the rows whose weight is 0. `counts` says that the target must be one."""
    for name in ("weights", "offset"):
        has = [getattr(table, name) is not None for table in tables]
        if any(has) and not all(has):
            raise InputError(
                f"{tables[has.index(True)].source} has {name} and {tables[has.index(False)].source} has none"
            )
    for table in tables:
        for what, values in (("weight", table.weights), ("count", table.y if counts else None)):
            if values is not None and (wrong := ~(values >= 0)).any():
                row = int(wrong.argmax())
                raise InputError(f"{table.source}, row {row + 1}: a {what} cannot be {values[row]:g}; correct it")
    if counts and any((table.y % 1).any() for table in tables):
        remarks.note("the target has fractions, and is fitted as if they were counts")
    return [_with_weight(table, remarks) for table in tables]


def _with_weight(table: Table, remarks: Remarks) -> Table:
    if table.weights is None or table.weights.all():
        return table
    rows = np.flatnonzero(table.weights)
    remarks.note(f"{Path(table.source).name}: {len(table.y) - len(rows):,} rows have a weight of 0, and are left out")
    groups = None if table.groups is None else table.groups[rows]
    return replace(table.take(rows), groups=groups, constraints=table.constraints)
