"""A round of L-BFGS.

The pairs never travel. In waves the root closes every round, so it alone remembers, and the token has no extra
vectors. A token that walks may close anywhere. It then carries the *news*: the last point, the gradient there and the
diagonal, from which every agent keeps the same history. A closer with no history asks for the diagonal again.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agent.arrays import Vector
from agent.data.shard import Shard
from agent.methods.gathering import MOST_WITHHELD, OVERFLOW, WITHHELD, GatheringMethod, withholding
from agent.methods.interface import Assessment
from agent.methods.lbfgs.bound import assess
from agent.methods.lbfgs.class_rows import ClassRows
from agent.methods.lbfgs.history import History, Point, loss_rise
from agent.methods.lbfgs.model import Model
from agent.methods.lbfgs.sums import ALWAYS, FOR_INTERCEPT, LbfgsSums, Rows
from agent.privacy.disclosure import min_count_of
from agent.problem.rules import Use
from agent.problem.spec import Spec
from agent.token.token import Token

NEWS = 3  # extra vectors
DIAGONAL_EVERY = 10  # rounds, unless the loss is quadratic
AFTER_REFUSAL = 0.5  # the longest that a step may be, as a share of one that has raised F
SHORTENING = 8  # what a step is divided by if it has given no pair
MOST_CUTS = 30  # in a row. Then the history is at fault, and is dropped
MOST_CUTS_FOR_OVERFLOW = 100
LARGEST_X = 1e90  # so that its squares stay finite


class Site(NamedTuple):
    rows: Rows
    history: History


class Lbfgs(GatheringMethod):
    walk = "wave"
    proof = "the duality gap"
    abilities = GatheringMethod.abilities | {Use.NO_CONCORDANCE, Use.WIDE, Use.NO_L2, Use.FREE_INTERCEPT}
    abilities |= {Use.FLAT_CLASSES}
    Sums = LbfgsSums

    @dataclass
    class Notes(GatheringMethod.Notes):
        has_diagonal: float = 0.0  # 0 asks for it
        width: float = 0.0  # the bracket's δ. A path clears the round's record, and may then use the sums again
        cuts: float = 0.0  # steps in a row that have been refused
        withheld: float = 0.0  # steps at whose end some site's rules would not let it add
        # The rest of the news.
        value: float = 0.0
        magnitude: float = 0.0
        members: float = 0.0
        is_accepted: float = 0.0

    def __init__(self, spec: Spec, local: Site) -> None:
        super().__init__(spec, local)
        self._rows = local.rows
        self._history = local.history

    @classmethod
    def local_of(cls, shard: Shard, spec: Spec, weight: float) -> Site:
        if layout := spec.problem.layout:
            return Site(ClassRows(shard, layout, weight, min_count_of(spec)), History())
        return Site(Rows(shard, spec.problem.load_loss(), weight, min_count_of(spec)), History())

    @classmethod
    def extra_counts(cls) -> range:
        return range(0, NEWS + 1, NEWS)

    def own_share(self, x: Vector) -> Vector:
        """Agents keep none, so it is the gradient."""
        return self._rows.gradient(x)

    def asked(self, token: Token) -> list[str]:
        problem = self.spec.problem
        names = list(ALWAYS)
        if not token.notes.has_diagonal:
            names.append("diagonal")
        if not problem.convexity:
            names.append("floor")
        if problem.constant == "free":
            names += FOR_INTERCEPT
        if problem.constant == "free" and problem.layout:
            names.append("of_classes")
        return names

    def gather(self, token: Token) -> dict[str, Any]:
        self._hear_news(token)
        return self._rows.sums(token.round.candidate, self.asked(token), token.notes.width)

    def forget_penalty(self, token: Token) -> bool:
        token.notes.cuts = 0.0
        token.notes.withheld = 0.0
        return True

    def close(self, token: Token) -> Assessment:
        notes = token.notes
        sums: LbfgsSums = token.sums
        history = self._history
        if history.members != self.member_count(token):
            history.restart(self.member_count(token))
        if sums.overflows or not len(sums.gradient):
            return self._go_back(token)

        found = assess(self.spec, token.round, sums, notes.width)
        notes.width = found.width
        point = Point(token.round.candidate.copy(), sums.gradient, sums.value, sums.value_magnitude)
        if notes.cuts >= MOST_CUTS:
            history.restart(history.members)
        is_accepted = self._is_no_worse(point)
        history.add(point, is_accepted)
        if len(sums.diagonal) and (is_accepted or not len(history.diagonal)):
            history.diagonal = sums.diagonal
        token.x = self._next_point(point, is_accepted) if len(history.diagonal) else point.x

        is_stale = not (self.spec.problem.loss_class.is_quadratic or (token.round.number + 1) % DIAGONAL_EVERY)
        notes.has_diagonal = float(len(history.diagonal) > 0 and not is_stale)
        notes.cuts = 0.0 if is_accepted else notes.cuts + 1
        self._tell_news(token, point, is_accepted)
        return found

    def _is_no_worse(self, point: Point) -> bool:
        base = self._history.base
        return not base or loss_rise(base, point) + self.f0.rise(base.x, point.x) <= 0

    def _next_point(self, point: Point, is_accepted: bool) -> Vector:
        history = self._history
        base = history.base
        assert base
        tried = point.x - base.x
        gave_pair = bool(history.pairs) and np.array_equal(history.pairs[-1].s, tried)
        if not (is_accepted or gave_pair):
            return self.f0.project(base.x + tried / SHORTENING)
        model = Model(history.diagonal, history.pairs, self.f0)
        new = model.minimiser(base.x, base.gradient)
        if history.pairs and np.array_equal(new, base.x):  # the same point would come again and again
            history.pairs.clear()
            new = Model(history.diagonal, [], self.f0).minimiser(base.x, base.gradient)
        longest = AFTER_REFUSAL * model.length(tried)
        if not is_accepted and (length := model.length(new - base.x)) > longest:
            new = base.x + (new - base.x) * (longest / length)
        return self.f0.project(np.clip(new, -LARGEST_X, LARGEST_X))

    def _go_back(self, token: Token) -> Assessment:
        """Some agent could not add at x̂. With no base, the way back leads to zero."""
        notes = token.notes
        x = token.round.candidate
        base = self._history.base
        origin = base.x if base else self.f0.project(np.zeros(len(x)))
        is_stuck = np.array_equal(x, origin)
        if token.sums.overflows & WITHHELD:
            notes.withheld += not notes.cuts
            if is_stuck or notes.withheld > MOST_WITHHELD or notes.cuts > MOST_CUTS:
                return Assessment(obstacle=withholding(self.spec.problem))
        if is_stuck or notes.cuts > MOST_CUTS_FOR_OVERFLOW:
            return Assessment(obstacle=OVERFLOW)
        token.x = self.f0.project(origin + (x - origin) / SHORTENING)
        notes.cuts += 1
        return Assessment()

    def _tell_news(self, token: Token, point: Point, is_accepted: bool) -> None:
        history = self._history
        if token.header.waves.spread or not len(history.diagonal):
            token.extra = np.zeros((0, len(point.x)))
            return
        token.extra = np.array([point.x, point.gradient, history.diagonal])
        notes = token.notes
        notes.value = point.value
        notes.magnitude = point.magnitude
        notes.members = float(history.members)
        notes.is_accepted = float(is_accepted)

    def _hear_news(self, token: Token) -> None:
        notes = token.notes
        history = self._history
        if not len(token.extra) or notes.members != self.member_count(token):
            return
        if history.members != notes.members:
            history.restart(int(notes.members))
        x, gradient, history.diagonal = (row.copy() for row in token.extra)
        history.add(Point(x, gradient, notes.value, notes.magnitude), bool(notes.is_accepted))
