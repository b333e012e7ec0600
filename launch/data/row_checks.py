"""Weights, offsets, times and targets, in tables of any origin."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from agent.data.far_cells import far_cells
from agent.data.shard import ROW_ARRAYS
from agent.errors import InputError
from agent.losses import Loss
from agent.losses.base import Targets
from agent.problem.remarks import Remarks
from launch.data.table import Table

MOST_FAR_COLUMNS = 5  # of a table, to name


def first_impossible(values: Any, role: str, loss: Loss) -> tuple[int, str] | None:
    """The first row whose number cannot be one of that role, and what is wrong with it."""
    never_negative = {"weights": "a weight", "time": "a time"}
    if loss.targets is Targets.COUNTS:
        never_negative["target"] = "a count"
    if role == "target" and loss.targets is Targets.AMOUNTS:
        wrong = ~(values > 0)
        why = "is not above 0, as a target must be under gamma loss"
    elif role in never_negative:
        wrong = ~(values >= 0)
        why = f"is negative, which {never_negative[role]} cannot be"
    else:
        return None
    return (int(wrong.argmax()), why) if wrong.any() else None


def checked_rows(tables: list[Table], loss: Loss, remarks: Remarks) -> list[Table]:
    """Without the rows whose weight is 0."""
    for name in ROW_ARRAYS:
        has = [getattr(table, name) is not None for table in tables]
        if any(has) and not all(has):
            raise InputError(
                f"{tables[has.index(True)].source} has {name} and {tables[has.index(False)].source} has none"
            )
    for table in tables:
        for role, values in ({"target": table.y} | table.shard().row_arrays).items():
            if found := first_impossible(values, role, loss):
                raise InputError(f"{table.source}, row {found[0] + 1}: {values[found[0]]:g} {found[1]}; correct it")
    if loss.is_survival and tables[0].time is None:
        raise InputError("--loss cox needs each row's time to its event or censoring; give --time COLUMN")
    if loss.targets is Targets.COUNTS and any((table.y % 1).any() for table in tables):
        remarks.note("the target has fractions, and is fitted as if they were counts")
    tables = [_with_weight(table, remarks) for table in tables]
    for table in tables:
        for column, value in list(far_cells(table.A).items())[:MOST_FAR_COLUMNS]:
            name = table.names[column][:40]
            remarks.note(f'{Path(table.source).name}: "{name}" has the value {value:.15g}, far from its usual ones')
    return tables


def _with_weight(table: Table, remarks: Remarks) -> Table:
    if table.weights is None or table.weights.all():
        return table
    rows = np.flatnonzero(table.weights)
    remarks.note(f"{Path(table.source).name}: {len(table.y) - len(rows):,} rows have a weight of 0, and are left out")
    groups = None if table.groups is None else table.groups[rows]
    return replace(table.take(rows), groups=groups, constraints=table.constraints)
