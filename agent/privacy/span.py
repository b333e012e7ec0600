"""Whether some combination of a site's columns is zero, or nearly, on all but a few of its rows.

With H the projection on the columns' span, the most of a combination's squares that the rows S can carry is the largest
eigenvalue of H[S, S]. That is at most the sum of their leverages, so one of them has a large one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from agent.arrays import Matrix, Vector, dense

MOST_SHARE = 0.99  # of a combination's squares, that a few rows may carry
BLOCK_ENTRIES = 200_000
GRAM_FLOOR = 1e-8  # of the least eigenvalue over the largest. Below it, the rows are factored, which is slower
RANK_FLOOR = 1e-9  # of a singular value over the largest. Below it, a combination is only rounding
STEADY = 1e-14  # of a column's deviation over its mean. Below it, the column is constant but for rounding
MOST_LOOKED_AT = 2000  # rows, those with the largest leverages
SEARCH_STEPS = 2e9  # that the search for three rows or more may take
LEAST_STARTS = 50
NAMED_SHARE = 0.2  # of the largest coefficient of a combination


class Columns(NamedTuple):
    """Numbers for the rows that one model has fitted."""

    names: list[str]
    values: Matrix
    place: np.ndarray | None = None  # for each row of the site, its row in `values` or −1; None if they are the same


class Singled(NamedTuple):
    rows: list[int]
    share: float
    names: list[str]  # of the columns that count most in the combination


def carried_by_few(weights: Vector, most: int) -> bool:
    """Whether that many of these rows, or fewer, have nearly all the weight."""
    if not 0 < most < len(weights):
        return False
    return bool(np.partition(weights, -most)[-most:].sum() > MOST_SHARE * weights.sum())


def singled_out(groups: list[Columns], most: int, weights: Vector | None = None) -> Singled | None:
    """Up to `most` rows. The span has a constant on each group's rows too.

    The search is complete for one row or two. For more it is greedy, since a complete one is NP-hard.
    """
    span = _Span(groups, weights)
    leverages = np.concatenate([np.square(block @ span.whitening).sum(axis=1) for block in span.blocks()])
    if not leverages.max() * most > MOST_SHARE:
        return None
    looked_at = np.argsort(-leverages, kind="stable")[:MOST_LOOKED_AT]
    whitened = span.rows(looked_at) @ span.whitening
    H = whitened @ whitened.T
    found = _few_rows(H, most)
    if not found:
        return None
    shares, vectors = np.linalg.eigh(H[np.ix_(found, found)])
    coefficients = np.abs(span.whitening @ whitened[found].T @ vectors[:, -1]) * span.sizes
    order = np.argsort(-coefficients, kind="stable")
    names = [span.names[k] for k in order if coefficients[k] > NAMED_SHARE * coefficients.max() and span.names[k]]
    return Singled(sorted(looked_at[found].tolist()), float(shares[-1]), list(dict.fromkeys(names)))


class _Span:
    """Each group's columns are centred on its own rows, and are zero on the rest."""

    def __init__(self, groups: list[Columns], weights: Vector | None) -> None:
        self._groups = groups
        self._count = groups[0].values.shape[0] if groups[0].place is None else len(groups[0].place)
        self._scale = None if weights is None else np.sqrt(weights / weights.mean())
        self._means = [np.asarray(group.values.mean(axis=0)).ravel() for group in groups]
        self.names = [name for group in groups for name in ("", *group.names)]

        width = len(self.names)
        gram = sum((block.T @ block for block in self.blocks()), np.zeros((width, width)))
        self.sizes = np.sqrt(gram.diagonal())
        means = np.concatenate([np.append(0.0, mean) for mean in self._means])
        is_constant = np.concatenate([np.arange(1 + len(mean)) == 0 for mean in self._means])
        is_repeated = is_constant & _repeats_an_earlier(gram, is_constant)
        kept = (self.sizes > STEADY * np.abs(means) * self._count**0.5) & ~is_repeated
        self.whitening = self._whitening(gram, kept)  # from a row to its coordinates in an orthonormal basis

    def _whitening(self, gram: Vector, kept: np.ndarray) -> Vector:
        sizes = self.sizes[kept]
        squares, vectors = np.linalg.eigh(gram[np.ix_(kept, kept)] / np.outer(sizes, sizes))
        if squares[0] > GRAM_FLOOR * squares[-1]:
            lengths = np.sqrt(squares)
        else:
            factor = np.zeros((0, len(sizes)))
            for block in self.blocks():
                factor = qr(np.vstack([factor, block[:, kept] / sizes]), mode="r")[0][: len(sizes)]
            _, lengths, transposed = np.linalg.svd(factor, full_matrices=False)
            vectors = transposed[lengths > RANK_FLOOR * lengths[0]].T
            lengths = lengths[: vectors.shape[1]]
        whitening = np.zeros((len(kept), len(lengths)))
        whitening[kept] = vectors / lengths / sizes[:, None]
        return whitening

    def blocks(self) -> Iterator[Vector]:
        step = max(len(self.names), BLOCK_ENTRIES // len(self.names))
        return (self.rows(slice(start, start + step)) for start in range(0, self._count, step))

    def rows(self, rows: slice | np.ndarray) -> Vector:
        count = len(range(self._count)[rows]) if isinstance(rows, slice) else len(rows)
        block = np.zeros((count, len(self.names)))
        first = 0
        for group, mean in zip(self._groups, self._means, strict=True):
            present = slice(None) if group.place is None else group.place[rows] >= 0
            own = rows if group.place is None else group.place[rows][present]
            block[present, first] = 1.0
            block[present, first + 1 : first + 1 + len(mean)] = dense(group.values[own]) - mean
            first += 1 + len(mean)
        return block if self._scale is None else block * self._scale[rows, None]


def _repeats_an_earlier(gram: Vector, among: np.ndarray) -> np.ndarray:
    """For columns of 0 and 1. Leaving such a copy out keeps the usual case on the quick way."""
    sizes = gram.diagonal()
    same = (gram == sizes) & (gram == sizes[:, None]) & among
    return np.tril(same, -1).any(axis=1)


def _few_rows(H: Vector, most: int) -> list[int]:
    """H's rows come in order of leverage. Empty if none are found."""
    room = MOST_SHARE - H.diagonal()
    if room[0] < 0:
        return [0]
    starts = np.flatnonzero(H.diagonal() * most > MOST_SHARE)
    allowed = max(LEAST_STARTS, int(SEARCH_STEPS / len(H) / most**2))
    for start in starts[:allowed].tolist():
        if found := _grown_from(start, H, room, most):
            return found
    return []


def _grown_from(start: int, H: Vector, room: Vector, most: int) -> list[int]:
    """A Cholesky factoring of MOST_SHARE·I − H, which breaks down just when the rows so far carry more than that.

    Each pivot is the row that those so far have brought nearest to that.
    """
    chosen = [start]
    factor = np.zeros((0, len(H)))
    left = room.copy()
    while len(chosen) < min(most, len(H)):
        last = chosen[-1]
        column = (-H[last] - factor[:, last] @ factor) / np.sqrt(left[last])
        factor = np.vstack([factor, column])
        left = left - column**2
        remaining = left / np.maximum(room, np.finfo(float).tiny)
        remaining[chosen] = np.inf
        chosen.append(int(remaining.argmin()))
        if left[chosen[-1]] <= 0:
            return chosen
    return []
