"""Any gathering method, run in every lane of a path at once.

1. Under --path N, lane 0 first fits the null problem alone. The loss's gradient there gives the values of l1.
2. A lane leaves a value only when it is certified there, by the same judgement as a run of its own. Its held-out loss
   is of that round's x̂. Lanes do not wait for each other.
3. The last round has the chosen fit as its x̂, so that the run's bound is beside the point that it belongs to.
4. Every path passes coefficients that are zero, or too small for a relative bound, in whatever units. Their bound is
   absolute, and at the end must be within the tolerance of 1, or of the largest coefficients along the path.
"""

import math
from dataclasses import fields, replace
from functools import cache
from typing import Any, ClassVar

import numpy as np

from agent.arrays import Vector, norm
from agent.data.shard import Shard
from agent.errors import Cause
from agent.methods import method_for
from agent.methods.gathering import GatheringMethod
from agent.methods.interface import Assessment, Bound, Obstacle, TokenMethod
from agent.problem.declared import Problem
from agent.problem.path import (
    PathTable,
    grid_from,
    least_zeroing_l1,
    null_problem,
    point_count,
    problem_at,
    table_length,
)
from agent.problem.rules import NO_PATH_REMOVAL
from agent.problem.spec import Spec
from agent.protocol.rounds.path.lane import Lane, Layout, PathNotes, in_lane, layout_of
from agent.protocol.rounds.path.rows import LaneRows
from agent.protocol.rounds.verdict import Verdict, judge, recorded
from agent.token.token import Record, Token

NO_GRID = Obstacle(Cause.DATA, "every l1 gives the same fit, so there is no path; check the target and the bounds")
ROUGH_ZERO = Obstacle(
    Cause.PRECISION, "float64 cannot certify --tol where the path's coefficients are zero; choose a larger one"
)


class Blocked(Exception):
    """A lane cannot go on, and so neither can the run."""

    def __init__(self, obstacle: Obstacle) -> None:
        self.obstacle = obstacle


class Path(GatheringMethod):
    """`kind_of` makes the subclass for a method and a number of lanes."""

    layout: ClassVar[Layout]

    def __init__(self, spec: Spec, local: LaneRows) -> None:
        super().__init__(spec, local)
        self._rows = local
        self._problem = spec.problem
        self._points = point_count(spec.problem)
        # An agent's sums are of its loss alone, so the l1 at which they are gathered does not matter.
        self._gatherers = [self._method(k, problem_at(spec.problem, 1.0)) for k in range(self.layout.lanes)]

    @classmethod
    def local_of(cls, shard: Shard, spec: Spec, weight: float) -> LaneRows:
        return LaneRows(cls.layout.inner, shard, spec, weight)

    def own_share(self, x: Vector) -> Vector:
        return self._gatherers[0].own_share(x)

    def asked(self, token: Token) -> list[str]:
        names = ["fold_weights", "held_out"] + (["null_gradient"] if _seeks_grid(token.notes) else [])
        for lane in self._running(self.layout.read(token), token.notes):
            names += [in_lane(name, lane.number) for name in self._gatherers[lane.number].asked(lane.token)]
        return names

    def gather(self, token: Token) -> dict[str, Any]:
        lanes = self.layout.read(token)
        held_out = np.zeros(self._problem.fold_count)
        own: dict[str, Any] = {"fold_weights": self._rows.fold_weights, "held_out": held_out}
        for lane in self._running(lanes, token.notes):
            k = lane.number
            own |= {in_lane(name, k): value for name, value in self._gatherers[k].gather(lane.token).items()}
            if k:
                held_out[k - 1] = self._rows.held_out_loss(k, lane.token.x)
        if _seeks_grid(token.notes):
            own["null_gradient"] = self.own_share(lanes[0].token.x)
        return own

    def close(self, token: Token) -> Assessment | None:
        problem = self._problem
        lanes = self.layout.read(token)
        flat = self.layout.table(token)
        table = PathTable.of(flat, problem)
        notes = PathNotes(*(getattr(token.notes, item.name) for item in fields(PathNotes)))
        running = self._running(lanes, notes)
        if token.header.removed:
            return Assessment(obstacle=Obstacle(Cause.DATA, f"an agent was left out, and {NO_PATH_REMOVAL}"))
        if not running:
            return self._result(flat, notes)

        if isinstance(problem.path, list):
            table.l1[:] = problem.path
            notes.has_grid = 1.0
        for lane in running:
            lane.token.sums = self.layout.sums_of(token, lane.number)
        try:
            _check_folds(token)
            if not notes.has_grid:
                self._find_grid(lanes[0], table, notes, token)
            if notes.has_grid and token.sums.overflows:
                self._go_back(running, table, notes, token)
            elif notes.has_grid:
                for lane in running:
                    self._descend(lane, table, notes, token)
        except Blocked as blocked:
            return Assessment(obstacle=blocked.obstacle)

        notes.has_begun = 1.0
        self.layout.write(token, lanes, flat, notes)
        token.round = token.round._replace(basis=running[0].token.round.basis)  # the lanes' Hessians are alike
        token.x = lanes[0].token.x if self._running(lanes, notes) else table.x[table.chosen(problem)]
        return None

    def _result(self, flat: Vector, notes: PathNotes) -> Assessment:
        problem = self._problem
        table = PathTable.of(flat, problem)
        size = max(1.0, *map(norm, table.x[:, : problem.coefficients]))
        if notes.largest_absolute > self.spec.tol * size:
            return Assessment(obstacle=ROUGH_ZERO)
        chosen = table.chosen(problem)
        certified = float(table.certified[chosen])
        bound = Bound(exact=0.0, safe=certified) if table.absolute[chosen] else Bound(relative=certified)
        return Assessment(bound, path=flat[: table_length(problem)])

    def _running(self, lanes: list[Lane], notes: PathNotes) -> list[Lane]:
        if not (notes.has_grid or isinstance(self._problem.path, list)):
            return lanes[:1]
        return [lane for lane in lanes if lane.point < self._points]

    def _find_grid(self, lane: Lane, table: PathTable, notes: PathNotes, token: Token) -> None:
        if notes.has_null_fit and not token.sums.overflows:
            least = least_zeroing_l1(self._problem, lane.token.x, token.sums.null_gradient)
            if not least > 0:
                raise Blocked(NO_GRID)
            table.l1[:] = grid_from(least, self._points)
            notes.has_grid = 1.0
            self._change_penalty(lane, token, lane.token.x)
            return
        proof = self._step(lane, null_problem(self._problem), "")
        notes.has_null_fit = float(bool(proof))
        if proof:
            lane.token.x = proof.x

    def _go_back(self, running: list[Lane], table: PathTable, notes: PathNotes, token: Token) -> None:
        """The sums do not say which lane is at fault. So one that has no way back waits, as long as another has."""
        stuck = []
        for lane in running:
            before = lane.token.copy()
            try:
                self._descend(lane, table, notes, token)
            except Blocked as blocked:
                lane.token = before
                stuck.append(blocked)
        if len(stuck) == len(running):
            raise stuck[0]

    def _descend(self, lane: Lane, table: PathTable, notes: PathNotes, token: Token) -> None:
        """As far as this round's sums can certify, and then one step."""
        k = lane.number
        sums = token.sums
        kept = 1 - sums.fold_weights[k - 1] / sums.fold_weights.sum() if k and not sums.overflows else 1.0
        while lane.token.sums and lane.point < self._points:
            point = lane.point
            before = lane.token.copy()
            place = f"at l1 = {table.l1[point]:.4g}" + (f" with fold {k} held out, " if k else ", ")
            proof = self._step(lane, problem_at(self._problem, table.l1[point], kept), place)
            if not proof:
                return
            assert proof.x is not None
            if proof.absolute:
                notes.largest_absolute = max(notes.largest_absolute, proof.certified)
            if k:
                table.held_out[point] += sums.held_out[k - 1] / sums.fold_weights[k - 1] / self._problem.fold_count
            else:
                table.x[point] = proof.x
                table.certified[point] = proof.certified
                table.absolute[point] = proof.absolute
            lane.point += 1
            lane.token = before
            self._change_penalty(lane, token, proof.x)

    def _change_penalty(self, lane: Lane, token: Token, x: Vector) -> None:
        """A lane that must start again, from x, is left with no sums."""
        own = lane.token
        if self._gatherers[lane.number].forget_penalty(own):
            own.round = own.round._replace(record=Record(last_progress=own.round.number))
        else:
            lane.token = self.layout.new_token(token, x)

    def _step(self, lane: Lane, problem: Problem, place: str) -> Verdict | None:
        """Close the lane's round on this problem, and return any certificate. `place` begins a message."""
        method = self._method(lane.number, problem)
        own = lane.token
        round = own.round
        found = method.close(own)
        record = recorded(round, found) if found else round.record
        own.round = own.round._replace(number=round.number + 1, record=record)
        if not (found and (verdict := judge(round, record, found, method.spec))):
            return None
        if verdict.cause == Cause.CERTIFIED:
            return verdict
        bound = found.bound
        if verdict.cause == Cause.PRECISION and bound.size <= max(bound.safe, self.spec.tol) < math.inf:  # rule 4
            return Verdict(Cause.CERTIFIED, "", round.candidate, bound.safe, absolute=True)
        raise Blocked(Obstacle(verdict.cause, place + verdict.reason, verdict.separating))

    def _method(self, lane: int, problem: Problem) -> GatheringMethod:
        return self.layout.inner(replace(self.spec, problem=problem), self._rows.locals[lane])


def _seeks_grid(notes: PathNotes) -> bool:
    return bool(notes.has_null_fit and not notes.has_grid)


def _check_folds(token: Token) -> None:
    """In a deployment, nobody has seen all the rows."""
    if not token.sums.overflows and len(empty := np.flatnonzero(token.sums.fold_weights <= 0)):
        raise Blocked(Obstacle(Cause.DATA, f"fold {empty[0] + 1} has no rows at any site; check --folds"))


def kind_of(spec: Spec) -> type[TokenMethod]:
    """The class that runs this spec's rounds."""
    inner = method_for(spec)
    if not (spec.problem.path and issubclass(inner, GatheringMethod)):
        return inner
    layout = layout_of(inner, 1 + spec.problem.fold_count)
    return _path_of(layout, layout.extra(spec.problem))


@cache
def _path_of(layout: Layout, extra: int) -> type[Path]:
    inner = layout.inner
    facts = {"layout": layout, "extra": extra, "Sums": layout.Sums, "Notes": layout.Notes, "proof": inner.proof}
    return type(f"{inner.__name__}Path", (Path,), facts)
