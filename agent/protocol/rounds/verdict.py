"""From what a round has measured to the record, and to whether the run is over."""

import math
from typing import NamedTuple

from agent.arrays import EMPTY, Vector, norm
from agent.errors import Cause
from agent.methods import GatheringMethod, bounds_error, method_for
from agent.methods.interface import Assessment, Bound
from agent.problem.spec import Spec
from agent.token.sums import RoundKind
from agent.token.token import Record, Round

PROGRESS = 0.99  # a bound has improved if it is below this share of the least so far
# A bound is at the floor that rounding sets if, without rounding, it would be this share of itself: the first at once,
# and the second after so many rounds with no progress.
FLOOR_SHARE = 0.1
LATE_FLOOR_SHARE = 0.5
LATE_ROUNDS = 20
# A bound this small is at that floor too, after so many idle rounds and a quarter of those before.
TINY = 1e-10
TINY_ROUNDS = 30
# A relative bound above LOOSE is at a floor only after so many idle rounds, and within so many times the least so far.
LOOSE = 0.5
LOOSE_ROUNDS = 5
FAR_ABOVE = 100
STALLED_ROUNDS = 1000  # idle, beyond as many as it took to get there
CLEAR_VIOLATION = 1e-3  # relative to |x̂|: too much to be rounding


class Verdict(NamedTuple):
    """The run is over."""

    cause: Cause
    reason: str
    # The rest is known only if a round has just closed, since a bound belongs to that round's candidate alone.
    x: Vector | None = None
    certified: float = math.inf
    absolute: bool = False
    rows: int = 0
    row_weights: float = 0.0
    deviance: float = math.inf
    cholesky: Vector = EMPTY
    separating: Vector = EMPTY
    tallies: Vector = EMPTY
    scores: Vector = EMPTY
    path: Vector = EMPTY
    allocation: Vector = EMPTY


DECLINED = Verdict(Cause.DECLINED, "a site has declined to take part, by its own rules")


def recorded(round: Round, found: Assessment) -> Record:
    """The record after this round. An estimate never counts as certified."""
    record = round.record
    closed = round.number + 1
    bound = found.bound
    record = record._replace(estimate=bound.relative, last_estimate=closed, width=found.width)
    if bound.safe < PROGRESS * record.least:
        record = record._replace(least=bound.safe, last_progress=closed)
    if round.kind == RoundKind.PROVING:
        record = record._replace(certified=bound.relative, violation=found.violation)
    return record


def judge(round: Round, record: Record, found: Assessment, spec: Spec) -> Verdict | None:
    """What follows if the round's figures are true. `record` is as `recorded` gives it."""
    if found.obstacle:
        cause, reason, separating = found.obstacle
        return Verdict(cause, reason, round.candidate, found.bound.relative, separating=separating)
    if found.lacks_statistics:
        return None
    idle = round.number + 1 - record.last_progress
    may_be_astray = _may_be_astray(found.bound, record, spec, idle)
    at_floor = not may_be_astray and _is_at_floor(found, spec, idle, record.last_progress)
    if verdict := _success(round.candidate, found, spec, at_floor):
        x = round.candidate if found.better is None else found.better
        verdict = verdict._replace(path=found.path, allocation=found.allocation)
        return verdict._replace(
            x=x, deviance=found.deviance, cholesky=found.cholesky, tallies=found.tallies, scores=found.scores
        )
    if verdict := _failure(round.candidate, record, found, spec, at_floor, idle):
        reason = f"{found.hint}, and {verdict.reason}" if found.hint else verdict.reason
        return Verdict(verdict.cause, reason, round.candidate, found.bound.relative)
    return None


def while_moving(round: Round, found: Assessment) -> tuple[Record, Verdict | None]:
    """In place of `recorded` and `judge`. A bound is for past rows, so it shows neither success nor a stall."""
    closed = round.number + 1
    record = round.record._replace(
        last_estimate=closed, last_progress=closed, least=found.bound.safe, width=found.width
    )
    if not found.obstacle:
        return record, None
    cause, reason, separating = found.obstacle
    return record, Verdict(cause, reason, round.candidate, separating=separating)


def _is_nearly_zero(found: Assessment, spec: Spec) -> bool:
    bound = found.bound
    return bound.size <= bound.safe <= spec.tol and (bounds_error(spec) or not found.limits_moved)


def _may_be_astray(bound: Bound, record: Record, spec: Spec, idle: int) -> bool:
    """A gathering method's step may overshoot to where rounding is vast. That says nothing of the floor."""
    is_loose = bound.relative > LOOSE and bound.safe > spec.tol
    is_unsettled = idle < LOOSE_ROUNDS or bound.safe > FAR_ABOVE * record.least
    return is_loose and is_unsettled and issubclass(method_for(spec), GatheringMethod)


def _is_at_floor(found: Assessment, spec: Spec, idle: int, busy: int) -> bool:
    bound = found.bound
    if bound.exact <= (FLOOR_SHARE if idle < LATE_ROUNDS else LATE_FLOOR_SHARE) * bound.safe < math.inf:
        return True
    return idle > TINY_ROUNDS + busy / 4 and (bound.relative < TINY or _is_nearly_zero(found, spec))


def _success(candidate: Vector, found: Assessment, spec: Spec, at_floor: bool) -> Verdict | None:
    bound = found.bound
    if bound.relative <= spec.tol:
        reason = f"{method_for(spec).proof} is within the tolerance"
        return Verdict(Cause.CERTIFIED, reason, certified=bound.relative)
    if not _is_nearly_zero(found, spec):
        return None
    has_intercept = spec.problem.constant == "free" and bounds_error(spec)
    intercept = math.hypot(*candidate[spec.problem.coefficients :]) if has_intercept else 0.0
    if not (at_floor or bound.safe <= spec.tol * intercept):
        return None
    what = "the coefficients are" if intercept else "x is" if bounds_error(spec) else "the objective is"
    reason = f"{what} zero to within the bound, so the bound is absolute"
    return Verdict(Cause.CERTIFIED, reason, certified=bound.safe, absolute=True)


def _failure(
    candidate: Vector, record: Record, found: Assessment, spec: Spec, at_floor: bool, idle: int
) -> Verdict | None:
    problem = spec.problem
    if not (at_floor or idle > STALLED_ROUNDS + record.last_progress):
        return None
    if not problem.decision and found.violation > (CLEAR_VIOLATION if at_floor else spec.tol) * norm(candidate):
        return Verdict(Cause.INFEASIBLE, f"the constraints look infeasible: one stays broken by {found.violation:.3g}")
    if at_floor:
        who = "float64, or the objective's solver," if problem.own_function else "float64"
        advice = f"choose a larger one{_reachable(found.bound)}"
        return Verdict(Cause.PRECISION, f"{who} cannot certify --tol {spec.tol:g} on this problem; {advice}")
    if record.least == math.inf and problem.objective and not problem.convexity:
        reason = f"no certificate in {idle} rounds: the problem may be unbounded; give --l2 above 0"
        return Verdict(Cause.NO_MINIMUM, reason)
    if problem.decision:
        advice = "try a larger --tol, or give each cost some curvature"
        return Verdict(Cause.STALLED, f"no progress in {idle} rounds; {advice}")
    scale = "" if problem.objective else "--standardize, or "
    return Verdict(
        Cause.STALLED, f"no progress in {idle} rounds; try {scale}a larger --l2 or --tol{problem.hint_on_classes}"
    )


def _reachable(bound: Bound) -> str:
    """The next power of ten with some room to spare, if that is any tolerance at all."""
    tol = 10.0 ** math.ceil(math.log10(1.2 * bound.relative)) if 0 < bound.relative < math.inf else 1.0
    return f", such as {tol:g}" if tol < 1 else ""
