"""A site's rules, with all that its table's origin shows: the steps of the formula, and the cells that they cut out."""

import numpy as np

from agent.arrays import Vector, dense
from agent.losses import Loss
from agent.privacy import disclosure
from agent.privacy.span import Columns
from agent.problem.recipe import INTERCEPT, Recipe
from agent.problem.remarks import listing
from launch.data.formula.steps import Steps, sides
from launch.data.table import Table

BLOCK_ROWS = 20_000


def objection(table: Table, labels: dict[str, str] | None, entries: int, least: int, is_linear: bool) -> str:
    """The first rule that the table breaks; empty if none. `is_linear` is from `has_linear_sums`."""
    if not (least and len(table.y)):
        return ""
    steps = table.steps()
    why = disclosure.objection(table.shard(), table.recipe, labels, entries, least, parts_of(steps.values))
    return why or _small_cell(table, steps, labels, least, is_linear and table.weights is None)


def has_linear_sums(loss: Loss, errors: str) -> bool:
    """Whether the product of two features is summed as it is. Else each row's is weighted by what that row holds."""
    return loss.is_quadratic and errors == "model"


def parts_of(parts: dict[str, Vector]) -> list[Columns]:
    return [Columns(list(parts), np.column_stack(list(parts.values())))] if parts else []


def _small_cell(table: Table, steps: Steps, labels: dict[str, str] | None, least: int, is_linear: bool) -> str:
    """The totals hold the product of each two features, and of each with the target.

    Two sets of rows that are harmless alone can so single out the rows that they share.
    """
    cuts = {} if is_linear else steps.cuts
    if not (steps.gates or cuts):
        return ""
    features = steps.gates | steps.cuts
    for k, name in enumerate(table.names):
        if name not in steps.values:
            features |= sides(name, dense(table.A[:, [k]]).ravel())
    features |= _reference_levels(table)
    name = table.recipe.target or "y"
    target = sides(name, table.y)
    if labels:
        target = {f"{name} is {labels['positive']}": table.y > -1, f"{name} is {labels['negative']}": table.y < 1}
    for ours, theirs in ((steps.gates, features | target), (cuts, features)):
        counts = _shared_counts(list(ours.values()), list(theirs.values()))
        for i, j in np.argwhere((counts > 0) & (counts < least))[:1]:
            return (
                f"the totals would show a sum over the {disclosure.rows_text(counts[i, j])} where "
                f"{list(ours)[i][:80]} and {list(theirs)[j][:80]}, and --min-count is {least}; "
                "merge some levels, or leave one of those out"
            )
    return ""


def _reference_levels(table: Table) -> dict[str, np.ndarray]:
    found = {}
    for column, levels in table.recipe.levels.items():
        places = [k for k, name in enumerate(table.names) if name in {f"{column}={level}" for level in levels[1:]}]
        if len(places) > 1:
            found[f"{column} is {levels[0]}"] = dense(table.A[:, places]).sum(axis=1) == 0
    return found


def _shared_counts(ours: list[np.ndarray], theirs: list[np.ndarray]) -> np.ndarray:
    counts = np.zeros((len(ours), len(theirs)))
    for start in range(0, len(ours[0]) if ours and theirs else 0, BLOCK_ROWS):
        left, right = (np.array([rows[start : start + BLOCK_ROWS] for rows in sets], float) for sets in (ours, theirs))
        counts += left @ right.T
    return counts


def steady_columns(table: Table) -> dict[str, float]:
    """The columns, and the parts of expressions, that have one value in all of this site's rows; with that value.

    If other sites have other values, such a column picks this site out, and the totals hold its own sums.
    """
    if not len(table.y) or table.names == [INTERCEPT]:
        return {}
    columns = [*table.steps().values.items(), *_model_columns(table, table.recipe)]
    return {name: float(values[0]) for name, values in columns if values.min() == values.max()}


def _model_columns(table: Table, recipe: Recipe) -> list[tuple[str, np.ndarray]]:
    """Those that the features are made of, as far as the least and the greatest of each."""
    if table.origin and table.places is not None:
        rows = table.origin.sheet_rows[table.places]
        beside = {recipe.target, recipe.weights, recipe.offset, recipe.time, recipe.cluster}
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
