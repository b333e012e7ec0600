"""A site's rules, with all that its table's origin shows: the steps of the formula, and the cells that they cut out."""

import numpy as np

from agent.arrays import Vector, dense
from agent.losses import Loss
from agent.privacy import disclosure
from agent.privacy.span import Columns
from agent.problem.recipe import INTERCEPT, Recipe
from agent.problem.remarks import listing
from launch.data.table import Table
from launch.problem.site_rules.products import small_cell

DEPENDENT_CUTS = "a sum of the formula's conditions"


def objection(
    table: Table, labels: dict[str, str] | None, entries: int, least: int, is_linear: bool, fold_count: int = 0
) -> str:
    """The first rule that the table breaks; empty if none. `is_linear` is from `has_linear_sums`."""

    def objection_to(rows: np.ndarray) -> str:
        return objection(table.take(np.flatnonzero(rows)), labels, entries, least, is_linear)

    if not (least and len(table.y)):
        return ""
    steps = table.steps()
    why = disclosure.objection(table.shard(), table.recipe, labels, entries, least, parts_of(steps.values))
    why = why or small_cell(table, labels, least, is_linear, {})
    return why or disclosure.objection_to_folds(table.shard(), fold_count, least, objection_to)


def has_linear_sums(loss: Loss, errors: str) -> bool:
    """Whether the product of two features is summed as it is. Else each row's is weighted by what that row holds."""
    return loss.is_quadratic and errors == "model"


def parts_of(parts: dict[str, Vector]) -> list[Columns]:
    return [Columns(list(parts), np.column_stack(list(parts.values())))] if parts else []


def steady_columns(table: Table) -> dict[str, float]:
    """The columns, and the parts of expressions, that have one value in all of this site's rows; with that value.

    If other sites have other values, such a column picks this site out, and the totals hold its own sums.
    """
    if not len(table.y) or table.names == [INTERCEPT]:
        return {}
    steps = table.steps()
    columns = [*steps.values.items(), *_model_columns(table, table.recipe)]
    steady = {name: float(values[0]) for name, values in columns if values.min() == values.max()}
    return steady or ({DEPENDENT_CUTS: 1.0} if _are_dependent(list(steps.cuts.values())) else {})


def _are_dependent(sides: list[np.ndarray]) -> bool:
    """Each cut has two sides, so with a constant they span one more dimension than there are cuts."""
    if not sides:
        return False
    met = np.array(sides, float)
    return bool(np.linalg.matrix_rank(met @ met.T, hermitian=True) <= len(sides) // 2)


def _model_columns(table: Table, recipe: Recipe) -> list[tuple[str, np.ndarray]]:
    """Those that the features are made of, as far as the least and the greatest of each."""
    if table.origin and table.places is not None:
        rows = table.origin.sheet_rows[table.places]
        beside = {recipe.target, recipe.weights, recipe.offset, recipe.time, recipe.cluster, recipe.fold}
        cells = {name: table.origin.cells(name) for name in table.origin.used if name not in beside}
        return [(name, values[rows]) for name, values in cells.items() if values is not None]
    ends = np.array([dense(table.A.min(axis=0)).ravel(), dense(table.A.max(axis=0)).ravel()])
    return list(zip(table.names, ends.T, strict=True))


def own_sums_text(columns: list[str], whose: str) -> str:
    verb = "has" if len(columns) == 1 else "each have"
    return (
        f"{listing(columns)} {verb} one value in all the rows of {whose}. If other sites have other values, "
        "the totals show its own sums, such as its number of rows and its own fit"
    )
