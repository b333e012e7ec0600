"""Tables from several files or arrays → the same columns in the same order."""

from collections.abc import Collection

import numpy as np

from agent.arrays import dense, is_dense
from agent.data.shard import ROW_ARRAYS
from agent.errors import InputError
from agent.problem.remarks import Remarks, listing
from launch.data.survival import entry_doubts
from launch.data.table import Table, chosen_features, droppable, find_column, option_for
from launch.settings import TableSettings
from topologies.names import folded


def align(tables: list[Table], settings: TableSettings, remarks: Remarks, may_lack: Collection[str] = ()) -> None:
    """Give all the same columns in the same order. They `may_lack` some of the columns to drop."""
    named = [table for table in tables if table.named and not table.selected]
    for table in tables:
        if named and not (table.named or table.selected):
            _borrow_names(table, named)
    for table in tables:
        if not table.selected:
            _select(table, droppable(settings, table.names, may_lack), remarks)
    _match_columns(tables)


def _borrow_names(table: Table, named: list[Table]) -> None:
    """Plain columns are taken to be in the order of the named ones, if those have only one order."""
    first = named[0]
    other = next((other for other in named if list(map(folded, other.names)) != list(map(folded, first.names))), None)
    if other and len(table.y):
        raise InputError(
            f"{table.source} has no column names, and {first.source} and {other.source} list their columns "
            "differently, so its order is not known; name its columns, or give all one order"
        )
    if len(table.names) == len(first.names):
        table.describe(features=first.names, named=True)


def _select(table: Table, settings: TableSettings, remarks: Remarks) -> None:
    """Apply --columns, --drop and the options that give a column a role, to a table whose reader has not."""
    if settings.split_by:
        raise InputError(f"{table.source} has no named columns for --split-by; use a CSV file, or a file per agent")
    for name in ("categorical", "levels", "reference", "missing", "formula"):
        if getattr(settings, name):
            raise InputError(f"--{name} is for tables and data frames, and {table.source} is neither")
    taken = {}
    for role in ROW_ARRAYS:
        if (name := getattr(settings, role)) and not (role in ("cluster", "fold") and role in table.shard().row_arrays):
            taken[column := find_column(name, table.names, option_for(role), table.source)] = option_for(role)
            setattr(table, role, np.array(dense(table.A[:, [column]])[:, 0]))
            table.describe(**{role: table.names[column]})
    if table.time is not None and is_dense(table.A):
        others = {name: table.A[:, i] for i, name in enumerate(table.names) if i not in taken}
        doubts = entry_doubts(others, table.recipe.time or "time", table.time)
        table.recipe = table.recipe.doubting(doubts, remarks)
    if settings.columns or settings.drop or taken:
        reorder(table, chosen_features(table.names, taken, settings, table.source, remarks))


def _match_columns(tables: list[Table]) -> None:
    first = tables[0]
    for table in tables[1:]:
        if table.names == first.names:
            continue
        if table.named != first.named or not table.named:
            if len(table.names) != len(first.names) or table.named != first.named or table.selected or first.selected:
                raise InputError(
                    f"{table.source} has {len(table.names)} features and {first.source} has {len(first.names)}, "
                    "and they cannot be matched by name; give all the same columns, under a header"
                )
            continue
        place = {folded(name): i for i, name in enumerate(table.names)}
        wanted = [folded(name) for name in first.names]
        if sorted(wanted) != sorted(place):
            odd = [
                name for name in (*first.names, *table.names) if not (folded(name) in place and folded(name) in wanted)
            ]
            raise InputError(
                f"{first.source} and {table.source} differ in the columns {listing(odd)}; "
                "rename them, or list the shared ones with --columns"
            )
        reorder(table, [place[name] for name in wanted])


def reorder(table: Table, order: list[int]) -> None:
    if table.constraints:
        raise InputError(f"{table.source} has constraints, so its columns cannot be chosen; change the file instead")
    table.A = np.ascontiguousarray(table.A[:, order]) if is_dense(table.A) else table.A[:, order]
    table.describe(features=[table.names[i] for i in order])
