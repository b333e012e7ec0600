"""The rule on products. The totals hold the product of each two features, and of each with the target.

So conditions that are harmless alone can single out the rows that they share. Each condition is a set of rows.
"""

from typing import TypeAlias

import numpy as np

from agent.arrays import dense
from agent.data.classes import rows_by_class
from agent.privacy.disclosure import MOST_NAMED, rows_text
from agent.privacy.span import Columns, singled_out
from launch.data.formula.steps import Steps, sides
from launch.data.table import Table

Conditions: TypeAlias = dict[str, np.ndarray]  # by name, whether each row meets it


def small_cell(table: Table, labels: dict[str, str] | None, least: int, is_linear: bool, earlier: Conditions) -> str:
    """Why the products would show too few rows; empty if they would not. `earlier` are other models' conditions."""
    steps = table.steps()
    gates = steps.gates | steps.supports
    cuts = {} if is_linear and table.weights is None else steps.cuts
    if least < 2 or not (gates or cuts):
        return ""
    features = _of_features(table, steps)
    target = _of_target(table, labels)
    rows = _few_within(gates, features | target | earlier, steps.supports, least)
    rows = rows or _few_within(cuts, features, steps.supports, least)
    fix = "merge some levels, or leave one of those out"
    return rows and f"the totals would show a sum over {rows}, and --min-count is {least}; {fix}"


def _few_within(gates: Conditions, others: Conditions, supports: Conditions, least: int) -> str:
    """The rows of some gate that one condition, or a combination of the `others`, singles out; empty if none.

    Supports are not combined, since numbers that differ from row to row do not cancel as conditions do.
    """
    if not gates:
        return ""
    names = [*others, *supports]
    patterns = _patterns(np.column_stack([*gates.values(), *others.values(), *supports.values()]), least)
    for k, gate in enumerate(gates):
        within = patterns[patterns[:, k], len(gates) :]
        counts = within.sum(axis=0)
        for small in np.flatnonzero((counts > 0) & (counts < least)):
            return f"the {rows_text(counts[small])} where {gate[:80]} and {names[small][:80]}"
        conditions = Columns(list(others), within[:, : len(others)].astype(float))
        if len(within) and (found := singled_out([conditions], least - 1)):
            by = " and ".join(f'"{name[:80]}"' for name in found.names[:MOST_NAMED])
            return f"{rows_text(len(found.rows))} where {gate[:80]}{f', by {by}' if by else ''}"
    return ""


def _patterns(met: np.ndarray, most: int) -> np.ndarray:
    """The same rows, with no more than that many of any one kind. More could not change whether they are few."""
    packed = np.ascontiguousarray(np.packbits(met, axis=1))
    _, first, counts = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True, return_counts=True)
    return np.repeat(met[first], np.minimum(counts, most), axis=0)


def _of_features(table: Table, steps: Steps) -> Conditions:
    found = steps.gates | steps.cuts
    for k, name in enumerate(table.names):
        found |= sides(name, dense(table.A[:, [k]]).ravel())
    return found


def _of_target(table: Table, labels: dict[str, str] | None) -> Conditions:
    name = table.recipe.target or "y"
    if labels:
        return {f"{name} is {label}": rows for label, rows in rows_by_class(table.y, labels)}
    return sides(name, table.y)
