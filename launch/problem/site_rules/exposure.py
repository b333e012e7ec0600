"""Rows that Newton's method would show to other sites: refused under a site's rules, and else warned of."""

import numpy as np

from agent.data.classes import rows_by_class
from agent.errors import InputError
from agent.privacy import disclosure
from agent.privacy.disclosure import ROWS_PER_ENTRY
from agent.privacy.masks import LEAST_SITES, too_few_sites
from agent.problem.plugins import load_loss
from agent.problem.recipe import Recipe, indicator_names
from agent.problem.remarks import Remarks, listing
from launch.data.table import Table
from launch.problem.site_rules.site_check import has_linear_sums, objection, own_sums_text, steady_columns
from launch.settings import Settings


def check_rules(
    tables: dict[str, Table], entries: int, labels: dict[str, str] | None, settings: Settings, remarks: Remarks
) -> bool:
    """Under a launcher, each site's rules are checked before any agent starts. Return whether own sums may show."""
    solving = settings.solving
    if solving.private and (sites := sum(len(table.y) > 0 for table in tables.values())) < LEAST_SITES:
        raise InputError(too_few_sites(sites))
    is_linear = has_linear_sums(load_loss(settings.objective.loss), settings.table.kind_of_errors)
    fold_count = _fold_count(tables)
    for name, table in tables.items():
        if why := objection(table, labels, entries, disclosure.min_count_of(solving), is_linear, fold_count):
            raise InputError(f'the site "{name[:40]}" declines: {why}')
    return solving.private and _warn_of_own_sums(tables, remarks)


def _fold_count(tables: dict[str, Table]) -> int:
    return 1 + int(max(-1 if table.fold is None else table.fold.max(initial=-1) for table in tables.values()))


def _warn_of_own_sums(tables: dict[str, Table], remarks: Remarks) -> bool:
    """A column with the same value at every site picks none out."""
    steady = {name: steady_columns(table).items() for name, table in tables.items() if len(table.y)}
    everywhere = set.intersection(*map(set, steady.values()))
    for name, own in steady.items():
        if columns := [column for column, value in own if (column, value) not in everywhere]:
            remarks.warn(own_sums_text(columns, f'the site "{name[:40]}"'))
            return True
    return False


def warn_of_exposure(tables: dict[str, Table], entries: int, labels: dict[str, str] | None, remarks: Remarks) -> None:
    """For all the sites' tables by their names, or for one site's. x has that many `entries`."""
    least = ROWS_PER_ENTRY * entries
    if few := [name for name, table in tables.items() if 0 < len(table.y) < least]:
        remarks.warn(
            "newton lets neighbours work out a site's cross-products, which expose its rows when it has under "
            f"{least:,}, as with {listing(few)}; --private masks them"
        )
    elif few := [name for name, table in tables.items() if _smallest_fold(table) < least]:
        remarks.warn(
            "newton lets neighbours work out a site's cross-products in each fold, which expose its rows when a fold "
            f"has under {least:,}, as with {listing(few)}; --private masks them"
        )
    if lone := _lone_rows(list(tables.values()), labels):
        who = "any other site work out this site's" if len(tables) == 1 else "another site work out a site's"
        unless = ", unless a third site has such rows too" if len(tables) == 1 else ""
        remarks.warn(
            f"newton lets {who} only row with {listing(lone)}, exactly, from the result{unless}; "
            "merge that level with another, or leave the row out"
        )


def _smallest_fold(table: Table) -> float:
    return np.inf if table.fold is None or not len(table.y) else np.unique(table.fold, return_counts=True)[1].min()


def _lone_rows(tables: list[Table], labels: dict[str, str] | None) -> list[str]:
    """The groups in which one site has a single row, and at most one other site has any.

    The totals of such a group, less that other site's own, are the row itself.
    """
    recipe = tables[0].recipe
    binary = np.all([(table.A != 0).sum(axis=0) == (table.A == 1).sum(axis=0) for table in tables], axis=0)
    counted = [_group_sizes(table, recipe, np.ravel(binary), labels) for table in tables]
    sizes = np.array([list(found.values()) for found in counted])
    lone = (sizes == 1).any(axis=0) & ((sizes > 0).sum(axis=0) <= 2)
    return [name for name, is_lone in zip(counted[0], lone, strict=True) if is_lone]


def _group_sizes(table: Table, recipe: Recipe, binary: np.ndarray, labels: dict[str, str] | None) -> dict[str, float]:
    """The rows of each level, of each value of a column of 0 and 1, and of each class."""
    rows = len(table.y)
    sizes = dict[str, float]()
    ones = dict(zip(recipe.features, np.ravel(table.A.sum(axis=0)).tolist(), strict=True))
    for column, levels in recipe.levels.items():
        own = {name: ones.pop(name) for name in indicator_names(column, levels) if name in ones}
        sizes |= {f"{column}={levels[0]}": rows - sum(own.values()), **own} if own else {}
    for name in (name for name, is_binary in zip(recipe.features, binary, strict=True) if is_binary and name in ones):
        sizes |= {f"{name}=1": ones[name], f"{name}=0": rows - ones[name]}
    for label, held in rows_by_class(table.y, labels):
        sizes[f"{recipe.target or 'y'}={label}"] = float(held.sum())
    return sizes
