"""Cox's partial likelihood of one site's rows, under Efron's rule for ties, to second order at a point.

The rows go from the last time to the first, in *blocks*: the events of one time, or the censored rows between two such
times. An event's risk set is then its own block and all before it. Each block has a mass, Σ weight·exp(u), and a mean.
Only ratios of masses are formed, so no prediction overflows.

The Hessian is a sum of the risk sets' covariances. Written as a difference, it would cancel. So it is a sum of squares
here, of the rows' distances from their block's mean, and of each block's mean from the mean of all before it.

A row can be so far out that it has none of a risk set's mass, or all of it. Nothing here cancels on such a row, and it
adds nothing to the allowances for rounding.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtbtrs

from agent.arrays import Vector, dense, middle_row
from agent.data.shard import Shard
from agent.methods.gathering import check_spread
from agent.methods.newton.expansion import STRAIGHT_FROM, Expansion, Movement, Reach, cholesky_of
from agent.token.cholesky import merged_cholesky

TIED = 1.5e-8  # times that differ by less than this part of their size differ by rounding
LARGEST_LOG = 230.0  # of a `Reach.near`, which is then 1e100 and rules the second bound out


class _State(NamedTuple):
    """At one x. An event's *term* sees the blocks before its own whole, and its own thinned by Efron's rule."""

    value: float
    log_masses: Vector  # of the rows
    log_so_far: Vector  # of the mass up to each block, that one included
    share: Vector  # each row's, of its block's mass
    own: Vector  # each block's share of the mass so far
    earlier: Vector  # 1 − `own`
    seen: Vector  # for each term, the share of that mass that it sees
    later: Vector  # for each block, its share of the terms after it, for each unit of `own`
    means: Vector  # of the blocks
    apart: Vector  # each of those, less the mean of all before it


class PartialLikelihood:
    """It answers as an `Expander` does. Rows that are censored before the first event count for nothing."""

    def __init__(self, shard: Shard, weight: float, min_count: int = 0) -> None:
        self._min_count = min_count
        assert shard.time is not None
        self.order, starts = _in_blocks(shard.time, shard.y > 0)
        order = self.order
        self._weight = weight
        self._A = dense(shard.A[order])
        self._A -= middle_row(self._A)  # a column with one value becomes exactly 0
        self._weights = shard.row_array("weights")[order]
        self._offset = shard.row_array("offset")[order]
        self._is_event = shard.y[order] > 0
        self._starts = starts
        counts = np.diff(starts, append=len(order))
        self._block = np.repeat(np.arange(len(starts)), counts)
        self._has_company = np.flatnonzero(counts[self._block] > 1)
        # One term for each event: its block, the part of that block which it sees, and its weight.
        self._at = at = self._block[self._is_event]
        self._part = 1 - (np.flatnonzero(self._is_event) - starts[at]) / counts[at]
        tied_weight = np.bincount(self._block, self._weights)[at]
        self._term_weights = tied_weight / counts[at]
        self._tied = counts[at]
        self.least = float(self._term_weights.dot(np.log(self._part * tied_weight)))  # of the value, by Jensen
        self._lone_events = np.flatnonzero(self._is_event & (counts[self._block] == 1))
        self._last_x = b""
        self._last_state: _State | None = None

    def expand(self, x: Vector, guesses: bool) -> Expansion | None:
        p = len(x)
        weight = self._weight
        if not len(self.order):
            return Expansion(0.0, np.zeros(p), np.zeros((p, p)), np.zeros(p), 0.0, 0.0)
        if (state := self._state(x)) is None:
            return None
        expected = self._expected(state)
        company = self._has_company
        pairs = state.later + self._by_block(self._part / state.seen**2)
        cholesky = cholesky_of(state.apart, weight * state.own * state.earlier * pairs)
        within = self._A[company] - state.means[self._block[company]]
        cholesky = merged_cholesky(cholesky, cholesky_of(within, weight * expected[company]))
        slopes, sizes = self._slopes(state, expected)
        check_spread(sizes, self._min_count)
        sizes *= weight
        column_squares = np.einsum("i,ij,ij->j", sizes, self._A, self._A)
        of_products = float(np.sqrt(column_squares).dot(np.abs(x))) ** 2
        return Expansion(
            value=weight * (state.value - self.least),
            gradient=weight * slopes @ self._A,
            hessian=cholesky,
            column_squares=column_squares,
            slope_squares=float(sizes.sum()),
            rounding=float(sizes.dot(1 + self._offset**2)) + of_products,
        )

    def excess(self, x: Vector) -> float:
        """The value less its least, with no `weight`."""
        state = self._state(x) if len(self.order) else None
        return state.value - self.least if state else 0.0

    def scores(self, x: Vector) -> Vector:
        """For each row in `order`, the gradient's derivative by the logarithm of its weight, with no `weight`."""
        if not len(self.order) or (state := self._state(x)) is None:
            return np.zeros(self._A.shape)
        before = state.means - state.apart
        block = self._block
        pull = self._part * state.own[self._at] / state.seen  # of a term's mean, from `before` towards its block's

        def term_means(factors: Vector) -> Vector:
            return self._by_block(factors)[:, None] * before + self._by_block(factors * pull)[:, None] * state.apart

        met = _from_later(state.earlier, term_means(1 / state.seen)) + term_means(self._part / state.seen)
        usual = term_means(1 / (self._term_weights * self._tied))
        expected = self._expected(state)
        scores = expected[:, None] * self._A - (state.share * state.own[block])[:, None] * met[block]
        scores -= (self._weights * self._is_event)[:, None] * (self._A - usual[block])
        scores[self._slopes(state, expected)[1] == 0] = 0.0  # only rounding is left in a row that far out
        return scores

    def reach(self, x: Vector, sizes: Vector) -> Reach:
        """Here a row is far out *in a risk set*: where its log-mass is `STRAIGHT_FROM` below the whole set's."""
        norms = np.sqrt(np.einsum("ij,ij,j->i", self._A, self._A, sizes**-2.0))
        state = self._state(x) if len(self.order) else None
        if state is None:
            return Reach(norms)
        # Risk sets only grow. So a row counts in the terms from `first` up to `far_from`, and is far out in the rest.
        levels = state.log_so_far[self._at]
        first = np.searchsorted(self._at, self._block)
        far_from = np.maximum(first, np.searchsorted(levels, state.log_masses + STRAIGHT_FROM))
        distances = np.append(levels, np.inf)[far_from] - state.log_masses
        far = np.array([norms.max() / distances.min()])

        counts = far_from > first
        least_weight = self._weight * float(self._term_weights.min() * self._part.min())
        log_curvatures = np.log(least_weight) + state.log_masses[counts] - levels[far_from[counts] - 1]
        return Reach(norms, far, np.exp(np.minimum(-log_curvatures / 2, LARGEST_LOG)))

    def movement(self, step: Vector) -> Movement:
        """How far each event has moved above the lowest of its risk set, and below the highest."""
        moved = self._A @ step
        last = np.append(self._starts[1:], len(self.order))[self._at] - 1
        own = moved[self._is_event]
        return Movement(own - np.minimum.accumulate(moved)[last], np.maximum.accumulate(moved)[last] - own)

    def _state(self, x: Vector) -> _State | None:
        """None if a prediction overflows. A round asks several things of one x."""
        if x.tobytes() != self._last_x:
            self._last_x = x.tobytes()
            self._last_state = self._new_state(x)
        return self._last_state

    def _new_state(self, x: Vector) -> _State | None:
        u = self._A @ x + self._offset
        block = self._block
        at = self._at
        if not np.abs(u).max() < 1e90:
            return None
        top = np.maximum.reduceat(u, self._starts)
        below_top = top[block] - u
        masses = self._weights * np.exp(-below_top)
        totals = np.bincount(block, masses)
        share = masses / totals[block]
        log_mass = top + np.log(totals)
        log_so_far = np.logaddexp.accumulate(log_mass)
        odds = np.append(np.inf, log_mass[1:] - log_so_far[:-1])
        log_own = -np.logaddexp(0, -odds)
        own = np.exp(log_own)
        earlier = np.exp(-np.logaddexp(0, odds))
        seen = earlier[at] + self._part * own[at]
        terms = self._term_weights * (np.log(seen * totals[at]) - log_own[at])
        terms += (self._weights * below_top)[self._is_event]
        means = np.add.reduceat(share[:, None] * self._A, self._starts)
        apart = means.copy()
        apart[1:] -= _recurrence(earlier, own[:, None] * means, "N")[:-1]
        later = _from_later(earlier, self._by_block(1 / seen)[:, None])[:, 0]
        log_masses = u + np.log(self._weights)
        return _State(float(terms.sum()), log_masses, log_so_far, share, own, earlier, seen, later, means, apart)

    def _by_block(self, factors: Vector) -> np.ndarray:
        """The sum of the terms' weights times these."""
        return np.bincount(self._at, self._term_weights * factors, len(self._starts))

    def _expected(self, state: _State) -> Vector:
        """Each row's share of all the events at which it is at risk."""
        return state.share * (state.own * (state.later + self._by_block(self._part / state.seen)))[self._block]

    def _slopes(self, state: _State, expected: Vector) -> tuple[Vector, Vector]:
        """The value's derivative by each row's prediction, and the size of the two numbers whose difference it is.

        That size is also at least the second derivative.
        """
        rises = expected.copy()
        falls = self._weights * self._is_event
        # In its own term, an event with no tie is expected `own` times and seen once. That difference is `earlier`.
        lone = self._lone_events
        rises[lone] = (state.own * state.later)[self._block[lone]]
        falls[lone] *= state.earlier[self._block[lone]]
        return rises - falls, rises + falls


def _in_blocks(time: Vector, is_event: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(the rows in order, as far as the first event in time; where each block starts)."""
    by_time = np.argsort(-time, kind="stable")
    times = time[by_time]
    rank = np.zeros(len(time), np.intp)
    rank[by_time[1:]] = np.cumsum(times[:-1] - times[1:] > TIED * times[:-1])
    order = np.argsort(2 * rank + is_event, kind="stable")
    order = order[: np.flatnonzero(is_event[order]).max(initial=-1) + 1]
    label = np.where(is_event[order], rank[order], -1)
    return order, np.flatnonzero(np.diff(label, prepend=-2))


def _recurrence(keeps: Vector, adds: Vector, way: str) -> Vector:
    """z_b = keeps_b·z_(b−1) + adds_b; or with `way` "T", z_b = keeps_(b+1)·z_(b+1) + adds_b."""
    bands = np.array([np.ones(len(keeps)), np.append(-keeps[1:], 0.0)])
    return dtbtrs(bands, adds, uplo="L", trans=way, diag="U")[0]


def _from_later(earlier: Vector, values: Vector) -> Vector:
    """For each block, the sum of the later ones' values, each times the share of its mass that is this far back."""
    passed = np.zeros(values.shape)
    passed[:-1] = earlier[1:, None] * values[1:]
    return _recurrence(earlier, passed, "T")
