"""A site's own rules: whether its table is safe to add to totals that every site learns, and can subtract its own from.

They follow DataSHIELD's defaults for a count and for the rows to a coefficient. They are not differential privacy.
"""

from collections.abc import Iterator

import numpy as np

from agent.arrays import Matrix, Vector, dense
from agent.data.shard import Shard
from agent.problem.recipe import Recipe, indicator_names
from agent.problem.settings import MethodSettings

MIN_COUNT = 3  # under --private, unless it is given
ROWS_PER_ENTRY = 3  # of x
MOST_LEVERAGE = 0.99  # at 1, some combination of the columns picks that row out alone
RANK_FLOOR = 1e-12  # of the largest eigenvalue of the columns' correlations
BLOCK_ENTRIES = 200_000
RULES_OFF = "--min-count 0 has turned the rules on disclosure off, so the totals may give rows away"


def min_count_of(settings: MethodSettings) -> int:
    """0 where no rules apply."""
    return settings.min_count if settings.min_count is not None else MIN_COUNT if settings.private else 0


def objection(shard: Shard, recipe: Recipe, labels: dict[str, str] | None, entries: int, least: int) -> str:
    """The first rule that these rows break; empty if none. x has that many `entries`, and `least` is --min-count."""
    rows = len(shard.y)
    if not (least and rows):
        return ""
    for group, count in _groups(shard, recipe, labels):
        if 0 < count < least:
            fix = "merge it with another, or leave it out" if group.startswith("the level") else "it needs more rows"
            return f"{group} has {_rows(count)}, and --min-count is {least}; {fix}"
    for column, count in _exceptions(shard, recipe, least):
        if 0 < count < least:
            return (
                f'the column "{column[:40]}" differs from its usual value in only {_rows(count)}, '
                f"and --min-count is {least}; leave it out"
            )
    if shard.cluster is not None and (clusters := len(np.unique(shard.cluster))) < least:
        return f"its rows are in only {clusters} of the clusters, and --min-count is {least}; use --errors robust"
    if rows < (needed := max(least, ROWS_PER_ENTRY * entries)):
        return f"it has {_rows(rows)}, and {entries:,} coefficients need {needed:,}; fit fewer columns"
    leverages = _leverages(shard)
    if leverages[row := int(leverages.argmax())] > MOST_LEVERAGE:
        return (
            f"row {row + 1:,} of those fitted has a leverage of {leverages[row]:.3f}, so the totals would show it; "
            f"it lies far out{_farthest(shard, recipe, row)}. Correct it, or leave it out"
        )
    return ""


def _rows(count: float) -> str:
    return f"{count:,.0f} row{'' if count == 1 else 's'}"


def _groups(shard: Shard, recipe: Recipe, labels: dict[str, str] | None) -> Iterator[tuple[str, float]]:
    place = {name: k for k, name in enumerate(recipe.features)}
    for column, levels in recipe.levels.items():
        if all(name in place for name in indicator_names(column, levels)):
            counts = [float(shard.A[:, [place[name]]].sum()) for name in indicator_names(column, levels)]
            for level, count in zip(levels, [len(shard.y) - sum(counts), *counts], strict=True):
                yield f'the level "{level[:40]}" of the column "{column[:40]}"', count
    for side, label in (labels or {}).items():
        count = float((shard.y > -1 if side == "positive" else shard.y < 1).sum())
        yield f'the class "{label[:40]}" of the column "{recipe.target[:40] or "y"}"', count


def _exceptions(shard: Shard, recipe: Recipe, least: int) -> Iterator[tuple[str, int]]:
    """For each column, its rows that lack its usual value. If they are few, that value is the median of the first."""
    beside = {"target": shard.y} | {name: values for name, values in shard.row_arrays.items() if name != "cluster"}
    names = [*_names(shard, recipe), *(getattr(recipe, role) or role for role in beside)]
    counts = []
    for A in (shard.A, np.column_stack(list(beside.values()))):
        first = np.sort(dense(A[: 2 * least - 1]), axis=0)
        counts += np.sum([(block != first[len(first) // 2]).sum(axis=0) for _, block in _blocks(A)], axis=0).tolist()
    return zip(names, counts, strict=True)


def _names(shard: Shard, recipe: Recipe) -> list[str]:
    return recipe.features or [str(k + 1) for k in range(shard.A.shape[1])]


def _leverages(shard: Shard) -> Vector:
    """In the weighted least-squares fit of these rows alone, with an intercept."""
    weights = shard.row_array("weights")
    weights = weights / weights.sum()
    mean = weights @ shard.A

    def centred() -> Iterator[Vector]:
        return ((block - mean) * np.sqrt(weights[rows, None]) for rows, block in _blocks(shard.A))

    gram = sum((block.T @ block for block in centred()), np.zeros((len(mean),) * 2))
    sizes = np.sqrt(gram.diagonal())
    sizes[sizes <= 1e-13 * np.abs(mean)] = np.inf  # it is constant, but for the rounding of its mean
    values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
    kept = values > RANK_FLOOR * values.max()
    whitening = vectors[:, kept] / np.sqrt(values[kept]) / sizes[:, None]
    return weights + np.concatenate([np.square(block @ whitening).sum(axis=1) for block in centred()])


def _farthest(shard: Shard, recipe: Recipe, row: int) -> str:
    sample = dense(shard.A[: max(1000, BLOCK_ENTRIES // shard.A.shape[1])])
    away = np.abs(dense(shard.A[[row]])[0] - sample.mean(axis=0)) / np.where(
        sample.std(axis=0) > 0, sample.std(axis=0), np.inf
    )
    return f', most of all in the column "{_names(shard, recipe)[int(away.argmax())][:40]}"'


def _blocks(A: Matrix) -> Iterator[tuple[slice, Vector]]:
    step = max(A.shape[1], BLOCK_ENTRIES // A.shape[1])
    return ((rows, dense(A[rows])) for rows in (slice(start, start + step) for start in range(0, A.shape[0], step)))
