"""--folds: how many there are, and which one each row is held out in."""

import numpy as np

from agent.errors import InputError
from agent.problem.declared import MOST_FOLDS
from agent.problem.levels import read_levels
from launch.data.design.categories import declared_levels
from launch.data.table import Table
from launch.settings import Settings, TableSettings
from topologies.names import folded


def check_folds(settings: Settings) -> None:
    """What can be told with no table at hand."""
    table = settings.table
    if table.folds and not settings.objective.path:
        raise InputError("--folds chooses among the values of l1 along a path; add --path, such as --path 20")
    if table.folds and not table.fold and table.folds not in map(str, range(2, MOST_FOLDS + 1)):
        raise InputError(f"--folds must be a whole number from 2 to {MOST_FOLDS}, or a column; got {table.folds:.80}")


def deal_folds(table: Table, count: int, agent: int) -> None:
    """In turn. Each agent starts one fold on, so that the folds are even although agents have few rows."""
    table.fold = (agent + np.arange(len(table.y), dtype=float)) % count


def number_folds(tables: list[Table], settings: TableSettings) -> int:
    """Under a launcher: give every row its fold, from 0, and return how many there are."""
    if not settings.folds:
        return 0
    if not settings.fold:
        count = int(settings.folds)
        for agent, table in enumerate(tables):
            deal_folds(table, count, agent)
        if len(_labels(tables)) < count:
            raise InputError(f"the agents have too few rows for --folds {count}, so some fold is empty; give fewer")
        return count
    if any(table.fold is None and len(table.y) for table in tables):
        raise InputError(f'the data has no column "{settings.fold:.80}" for --folds; give a number of folds')
    labels = _labels(tables)
    for table in tables:
        table.fold = np.searchsorted(labels, table.shard().row_array("fold")).astype(float)
    return _checked_count(len(labels), settings.fold)


def agreed_fold_count(settings: TableSettings) -> int:
    """In a deployment, where no site knows the others' labels."""
    if not settings.fold:
        return int(settings.folds or 0)
    levels = {folded(name): listed for name, listed in read_levels(settings.levels or []).items()}
    if folded(settings.fold) not in levels:
        raise InputError(
            "a column of folds must mean the same at every site; "
            f"list its values, as in --levels {settings.fold:.80}=1,2,3,4,5"
        )
    return _checked_count(len(declared_levels(levels[folded(settings.fold)])), settings.fold)


def _labels(tables: list[Table]) -> np.ndarray:
    return np.unique(np.concatenate([table.shard().row_array("fold") for table in tables]))


def _checked_count(count: int, column: str) -> int:
    if not 2 <= count <= MOST_FOLDS:
        raise InputError(f'--folds needs from 2 to {MOST_FOLDS} folds, and the column "{column:.80}" has {count:,}')
    return count
