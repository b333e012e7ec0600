"""A site's own rules: whether its table is safe to add to totals that every site learns, and can subtract its own from.

They follow DataSHIELD's defaults for a count and for the rows to a coefficient. They are not differential privacy.
These need only the finished rows, so the agent checks them again as it starts.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from agent.arrays import Matrix, Vector, dense
from agent.data.classes import many_classes, rows_by_class
from agent.data.shard import Shard
from agent.privacy.span import BLOCK_ENTRIES, Columns, Singled, singled_out
from agent.problem.recipe import ROLES, Recipe, indicator_names
from agent.problem.settings import MethodSettings

MIN_COUNT = 3  # under --private, unless it is given
ROWS_PER_ENTRY = 3  # of x
LABELS = ("cluster", "fold")  # of a shard's arrays, those that are never summed
MOST_CHECKED_FEATURES = 5000  # the search for rows that are singled out needs a few square matrices, of 200 MB each
TOO_WIDE = (
    f"a site's rules can check at most {MOST_CHECKED_FEATURES:,} features; fit fewer, "
    "or give --min-count 0, which turns all of the rules off"
)
MOST_NAMED = 3  # columns, in a message
RULES_OFF = "--min-count 0 has turned the rules on disclosure off, so the totals may give rows away"
OWN_SUMS_SHOW = "a column has one value in all of some site's rows, so the totals may show that site's own sums"


def min_count_of(settings: MethodSettings) -> int:
    """0 where no rules apply."""
    return settings.min_count if settings.min_count is not None else MIN_COUNT if settings.private else 0


def objection(
    shard: Shard, recipe: Recipe, labels: dict[str, str] | None, entries: int, least: int, parts: Sequence[Columns] = ()
) -> str:
    """The first rule that these rows break; empty if none.

    x has that many `entries`, `least` is --min-count, and `parts` are those of the formula's expressions.
    """
    rows = len(shard.y)
    if not (least and rows):
        return ""
    if shard.A.shape[1] > MOST_CHECKED_FEATURES:
        return TOO_WIDE
    for group, count in _groups(shard, recipe, labels):
        if 0 < count < least:
            fix = "merge it with another, or leave it out" if group.startswith("the level") else "it needs more rows"
            return f"{group} has {rows_text(count)}, and --min-count is {least}; {fix}"
    for column, count in _exceptions(shard, recipe, least):
        if 0 < count < least:
            return (
                f'the column "{column[:40]}" differs from its usual value in only {rows_text(count)}, '
                f"and --min-count is {least}; leave it out"
            )
    if shard.cluster is not None and (clusters := len(np.unique(shard.cluster))) < least:
        return f"its rows are in only {clusters} of the clusters, and --min-count is {least}; use --errors robust"
    if rows < (needed := max(least, ROWS_PER_ENTRY * entries)):
        return f"it has {rows_text(rows)}, and {entries:,} coefficients need {needed:,}; fit fewer columns"
    columns = [*columns_of(shard, recipe, labels), *parts]
    found = singled_out(columns, max(least - 1, 1))
    if not found and shard.weights is not None:
        found = singled_out(columns[:1], 1, shard.weights)
    return _singled_text(found, least) if found else ""


def objection_to_folds(shard: Shard, count: int, least: int, objection_to: Callable[[np.ndarray], str]) -> str:
    """A fold's totals are those of all rows less those without it. So its rows must pass the rules by themselves."""
    for k in range(count if least and len(shard.y) else 0):
        rows = shard.row_array("fold") == k
        if not rows.any():
            return f"it has no rows in fold {k + 1}, whose totals may then be another site's own; change --folds"
        if why := objection_to(rows):
            return f"in fold {k + 1} alone, whose totals are learnt too, {why}; or give fewer --folds"
    return ""


def columns_by_fold(shard: Shard, groups: list[Columns]) -> list[Columns]:
    """The same columns on each fold's rows alone, since their totals are learnt too."""
    folds = [] if shard.fold is None else np.unique(shard.fold).tolist()
    return [
        Columns(
            [f"fold {k + 1:g}", *(f"{name} in fold {k + 1:g}" for group in groups for name in group.names)],
            np.column_stack([np.ones(len(shard.y)), *(dense(group.values) for group in groups)])
            * (shard.fold == k)[:, None],
        )
        for k in folds
    ]


def columns_of(shard: Shard, recipe: Recipe, labels: dict[str, str] | None) -> list[Columns]:
    """All that a fit sums: the features, and then the target with any weights and offset."""
    beside = {"target": shard.y} | {role: values for role, values in shard.row_arrays.items() if role in ROLES}
    names = [getattr(recipe, role) or role for role in beside]
    values = list(beside.values())
    if many_classes(labels):  # each has sums of its own
        held = [(label, rows) for label, rows in rows_by_class(shard.y, labels) if rows.any()]
        names[:1] = [f"{names[0]}={label}" for label, _ in held]
        values[:1] = [rows.astype(float) for _, rows in held]
    return [Columns(_names(shard, recipe), shard.A), Columns(names, np.column_stack(values))]


def _singled_text(found: Singled, least: int) -> str:
    by = ", ".join(f'"{name[:60]}"' for name in found.names[:MOST_NAMED])
    numbers = ", ".join(f"{row + 1:,}" for row in found.rows)
    if len(found.rows) == 1:
        return (
            f"row {numbers} of those fitted has a leverage of {found.share:.3f}, so the totals would show it; "
            f"it is singled out by {by}. Correct it, or change the model"
        )
    return (
        f"rows {numbers} of those fitted are singled out by {by}, so the totals would show them, "
        f"and --min-count is {least}; change the model"
    )


def rows_text(count: float) -> str:
    return f"{count:,.0f} row{'' if count == 1 else 's'}"


def _groups(shard: Shard, recipe: Recipe, labels: dict[str, str] | None) -> Iterator[tuple[str, float]]:
    place = {name: k for k, name in enumerate(recipe.features)}
    for column, levels in recipe.levels.items():
        if all(name in place for name in indicator_names(column, levels)):
            counts = [float(shard.A[:, [place[name]]].sum()) for name in indicator_names(column, levels)]
            for level, count in zip(levels, [len(shard.y) - sum(counts), *counts], strict=True):
                yield f'the level "{level[:40]}" of the column "{column[:40]}"', count
    for label, rows in rows_by_class(shard.y, labels):
        count = float(rows.sum())
        yield f'the class "{label[:40]}" of the column "{recipe.target[:40] or "y"}"', count


def _exceptions(shard: Shard, recipe: Recipe, least: int) -> Iterator[tuple[str, int]]:
    """For each column, its rows that lack its usual value. If they are few, that value is the median of the first."""
    beside = {"target": shard.y} | {name: values for name, values in shard.row_arrays.items() if name not in LABELS}
    names = [*_names(shard, recipe), *(getattr(recipe, role) or role for role in beside)]
    counts = []
    for A in (shard.A, np.column_stack(list(beside.values()))):
        first = np.sort(dense(A[: 2 * least - 1]), axis=0)
        counts += np.sum([(block != first[len(first) // 2]).sum(axis=0) for _, block in _blocks(A)], axis=0).tolist()
    return zip(names, counts, strict=True)


def _names(shard: Shard, recipe: Recipe) -> list[str]:
    return recipe.features or [str(k + 1) for k in range(shard.A.shape[1])]


def _blocks(A: Matrix) -> Iterator[tuple[slice, Vector]]:
    step = max(A.shape[1], BLOCK_ENTRIES // A.shape[1])
    return ((rows, dense(A[rows])) for rows in (slice(start, start + step) for start in range(0, A.shape[0], step)))
