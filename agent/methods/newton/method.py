"""A round of Newton's method, and its step. The token's extra vectors are `BASE` and `SIZES`."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agent.arrays import ROUNDING, Vector, norm
from agent.data.shard import Shard
from agent.methods.gathering import MOST_WITHHELD, OVERFLOW, WITHHELD, GatheringMethod, withholding
from agent.methods.interface import Assessment, Bound, Obstacle
from agent.methods.newton import moving, obstacles
from agent.methods.newton.active_set import model_step
from agent.methods.newton.bound import DEPENDENT, Inverse, distance, weakest_columns
from agent.methods.newton.expansion import GRAM_ERROR, Expander, Movement, Reach
from agent.methods.newton.many_classes import ClassExpander, ClassStatistics
from agent.methods.newton.partial_likelihood import PartialLikelihood
from agent.methods.newton.statistics import Statistics
from agent.methods.newton.sums import STATISTICS, NewtonSums
from agent.privacy.disclosure import min_count_of
from agent.privacy.dither import DITHER
from agent.problem.rules import Use
from agent.problem.spec import Spec
from agent.token.cholesky import Cholesky, packed_triangle, penalised_cholesky
from agent.token.token import Token

BASE = 0  # the last point that was accepted
SIZES = 1  # of the columns, in the first round

MOST_ROUNDS = 200  # with no bound at all
STEP_SKEW = 1e-2  # the error in a Hessian, in its own norm, up to which it gives a step
SETTLED_CURVATURE = 2e-4  # the most that the last step may change any row's, as a share of it
SHORTENING = 4  # what a step that raises F is divided by
MOST_CUTS = 20  # of one step
MOST_CUTS_FOR_OVERFLOW = 100
VALUE_ROUNDING = 1e-11  # F has not risen unless by this share of all that was summed into it
LARGEST_X = 1e90  # so that its squares stay finite
NEARLY_DEPENDENT = 1e-5  # the least singular value, as for DEPENDENT, below which rounding is blamed on the columns

SEPARATED = 1e-6  # a step separates if it harms no row by more than this share of what it helps another
# One row far from the rest makes steps look like that too, but the little harm that they do the others is steady.
# Where the rows are separable, it is at rounding, or falls until it is at the rounding of an ill-conditioned step.
NO_HARM = 1e-14
FALLS_NEEDED = 3
MOST_SUSPECT_ROUNDS = 80  # such a row stops mattering after 2·ln(its distance) rounds, so this allows for 1e17
LEAST_HELP = 0.1  # to a prediction; a shorter step is on its way to a finite fit


class Site(NamedTuple):
    expander: Expander | PartialLikelihood | ClassExpander
    statistics: Statistics | ClassStatistics | None  # of a maximum likelihood fit


class Newton(GatheringMethod):
    extra = 2
    proof = "Newton's bound on the error"
    abilities = GatheringMethod.abilities | {Use.NO_L2, Use.NO_PENALTY, Use.FREE_INTERCEPT, Use.SURVIVAL, Use.ERRORS}
    abilities |= {Use.MOVING}
    needs_no_convexity = True
    exposes_rows = True
    forms_hessian = True
    Sums = NewtonSums

    @dataclass
    class Notes(GatheringMethod.Notes):
        value: float = 0.0  # F at the base
        members: float = 0.0  # the agents that it was summed over; 0 if it is not known
        cuts: float = 0.0  # times that the step from the base has been shortened
        suspect_rounds: float = 0.0  # in a row, whose steps have looked as if they separate
        harm: float = 0.0  # that the last of them did, as a share of its help
        falls: float = 0.0  # times in a row that this has halved
        is_near: float = 0.0  # 1 from the first round with a bound. The later ones gather the fit's statistics too
        repeats: float = 0.0  # rounds whose Hessian was too rough for a step
        withheld: float = 0.0  # steps at whose end some site's rules would not let it add

    def __init__(self, spec: Spec, local: Site) -> None:
        super().__init__(spec, local)
        self._problem = spec.problem
        self._expander = local.expander
        self._statistics = local.statistics
        self._M = spec.problem.load_loss().concordance or 0.0
        self._dither = DITHER if spec.private else 0.0

    @classmethod
    def local_of(cls, shard: Shard, spec: Spec, weight: float) -> Site:
        loss = spec.problem.load_loss()
        least = min_count_of(spec)
        if layout := spec.problem.layout:
            statistics = ClassStatistics(shard, spec.problem) if spec.problem.likelihood else None
            return Site(ClassExpander(shard, layout, weight, least), statistics)
        expander = PartialLikelihood(shard, weight, least) if loss.is_survival else Expander(shard, loss, weight, least)
        has_statistics = spec.problem.likelihood and not spec.problem.is_moving
        with np.errstate(all="ignore"):
            return Site(expander, Statistics(shard, spec.problem, expander) if has_statistics else None)

    def take_rows(self, local: Site) -> None:
        self._expander = local.expander

    def asked(self, token: Token) -> list[str]:
        names = [name for name in super().asked(token) if name not in STATISTICS]
        return names + self._statistics.names if self._statistics and token.notes.is_near else names

    def gather(self, token: Token) -> dict[str, Any]:
        x = token.round.candidate
        is_first = _steps(token) == 0
        expansion = self._expander.expand(x, guesses=self._guesses(token))
        if expansion is None:
            raise OverflowError
        own = expansion._replace(hessian=packed_triangle(expansion.hessian))._asdict()

        has_stepped = bool(self._M) and not is_first
        reach = self._expander.reach(x, token.extra[SIZES]) if has_stepped else Reach()
        may_separate = has_stepped and not np.all(self.f0.l2)
        movement = self._expander.movement(x - token.extra[BASE]) if may_separate else Movement()
        own |= reach._asdict() | movement._asdict()
        if has_stepped and self._problem.is_moving:
            own |= moving.since_base(self._expander, expansion, x, token.extra[BASE])

        if self._statistics and token.notes.is_near:
            own |= self._statistics.at(x)
        return own

    def close(self, token: Token) -> Assessment:
        round = token.round
        notes = token.notes
        sums: NewtonSums = token.sums
        x = round.candidate
        is_first = _steps(token) == 0
        members = self.member_count(token)
        if round.number - round.record.last_progress > MOST_ROUNDS:
            return Assessment(obstacle=obstacles.stalled(MOST_ROUNDS, self._problem))
        if sums.overflows & WITHHELD:
            notes.withheld += not notes.cuts
            if is_first or notes.withheld > MOST_WITHHELD or notes.cuts > MOST_CUTS:
                return Assessment(obstacle=withholding(self._problem))
        if not sums.is_whole:
            if is_first or notes.cuts > MOST_CUTS_FOR_OVERFLOW:
                return Assessment(obstacle=OVERFLOW)
            return self._go_back(token)

        value = sums.value + self.f0.value(x)
        rounding = VALUE_ROUNDING * (abs(value) + sums.rounding + self._magnitude(sums).dot(np.abs(x)))
        has_risen = notes.members == members and value > notes.value + rounding
        if self._problem.is_moving:
            has_risen = not is_first and moving.has_overshot(sums, value - self.f0.value(token.extra[BASE]), self._M)
        if has_risen and notes.cuts < MOST_CUTS:
            return self._go_back(token)

        l2 = np.broadcast_to(self.f0.l2, len(x))
        cholesky = penalised_cholesky(sums.hessian, l2, self.agents)
        token.round = round._replace(basis=cholesky.next_basis)
        inverse = Inverse.of(cholesky.R)
        if obstacle := self._obstacle(token, cholesky, inverse):
            return Assessment(obstacle=obstacle)
        if not cholesky.skew < STEP_SKEW:
            notes.repeats += 1
            return Assessment()
        new, least = model_step(cholesky.R, sums.gradient + l2 * x, self.f0, x)
        if not np.abs(new).max() < LARGEST_X:
            return Assessment(obstacle=obstacles.BEYOND_FLOATS)

        # The first round expands about guesses, unless the loss is quadratic.
        can_bound = not (is_first and self._M) and cholesky.skew <= GRAM_ERROR and not self._problem.is_moving
        found = self._bound(token, cholesky, inverse, new, least) if can_bound else Assessment()
        if self._statistics and found.bound.safe < math.inf:
            found = _with_statistics(found, token)
        if is_first:
            token.extra[SIZES] = inverse.lengths
        notes.value = value
        notes.members = 0 if self._guesses(token) else members
        notes.cuts = 0.0
        token.extra[BASE] = x
        token.x = new
        return found

    def _guesses(self, token: Token) -> bool:
        """Whether this round expands each row about a guess, for want of a better x."""
        return _steps(token) == 0 and not (self.spec.revision.starts_warm and token.round.candidate.any())

    def forget_penalty(self, token: Token) -> bool:
        notes = token.notes
        notes.members = 0.0
        notes.cuts = 0.0
        notes.withheld = 0.0
        return True

    def _bound(self, token: Token, cholesky: Cholesky, inverse: Inverse, new: Vector, least: Vector) -> Assessment:
        """`least` is the model's least subgradient at the point `new`."""
        sums: NewtonSums = token.sums
        x = token.round.candidate
        step = new - x
        length = norm(cholesky.R @ step)
        blur = ROUNDING * (1 + self.agents**0.5) + self._dither
        magnitude = self._magnitude(sums) + np.abs(self.f0.subgradient(x))
        summed = norm(magnitude @ np.abs(inverse.matrix)) + inverse.lengths.dot(np.abs(x)) + sums.rounding**0.5
        error = norm(least @ inverse.matrix) + blur * summed
        stretch = float(np.linalg.norm(token.extra[SIZES][:, None] * inverse.matrix))
        leverage = self._M * min(sums.longest * stretch, 2 * max(sums.far * stretch, sums.near))  # 2 for rounding
        exact = distance(inverse, step, length, 0.0, leverage, 0.0)
        safe = distance(inverse, step, length, error, leverage, blur + cholesky.blur, cholesky.skew)

        hint = ""
        if inverse.least < NEARLY_DEPENDENT:
            hint = f"{obstacles.columns_text(weakest_columns(cholesky.R, 0.0))} are nearly dependent"
        if safe == math.inf and length <= blur * summed / 4 and hint:  # more steps would only stir the rounding
            return Assessment(obstacle=obstacles.nearly_dependent(hint))
        size = norm(x[: self._problem.coefficients])  # a large intercept must not hide an error in the rest
        found = Assessment(Bound.on_distance(exact, safe, size), hint=hint, better=new)
        if not self._problem.is_plain:
            return found

        value = max(0.0, sums.value - length * length / 2)  # at the new point
        weight = token.header.weight
        found = found._replace(deviance=2 * value / weight, cholesky=packed_triangle(cholesky.R) / math.sqrt(weight))
        # The standard errors are those at x̂. A step too short to matter to x can still change a far row's curvature.
        is_unsettled = leverage * length > SETTLED_CURVATURE and length > blur * summed
        return found._replace(lacks_statistics=bool(self._statistics) and is_unsettled and safe < math.inf)

    def _magnitude(self, sums: NewtonSums) -> Vector:
        """Cox's masses have each been through an addition for each row of a site, whose own count must not show."""
        return sums.magnitude * math.sqrt(sums.rows) if self._problem.loss_class.is_survival else sums.magnitude

    def own_share(self, x: Vector) -> Vector:
        """Agents keep none, so it is the gradient."""
        found = self._expander.expand(x, guesses=False)
        return found.gradient if found else np.full(len(x), np.nan)

    def _go_back(self, token: Token) -> Assessment:
        token.x = self.f0.project(token.extra[BASE] + (token.round.candidate - token.extra[BASE]) / SHORTENING)
        token.notes.cuts += 1
        return Assessment()

    def _obstacle(self, token: Token, cholesky: Cholesky, inverse: Inverse) -> Obstacle | None:
        step = token.round.candidate - token.extra[BASE]
        if _steps(token) > 1 and (columns := self._separating_columns(token, step, inverse)):
            return obstacles.separated(columns, step, self._problem)
        if not inverse.least < DEPENDENT:
            return None
        columns = weakest_columns(cholesky.R, DEPENDENT * len(step))
        if _steps(token) and self._M:
            return obstacles.lost_weight(columns, self._problem)
        return obstacles.dependent(columns, self._problem)

    def _separating_columns(self, token: Token, step: Vector, inverse: Inverse) -> list[int]:
        """Those of the last step, if it could go on for ever and lower F all the way."""
        notes = token.notes
        sums: NewtonSums = token.sums
        lower, upper = self.f0.box or (-np.inf, np.inf)
        is_held = (np.add(self.f0.l1, self.f0.l2) > 0) | np.isfinite(np.where(step > 0, upper, lower))
        moves = np.abs(step * token.extra[SIZES])
        moves /= moves.max() or 1.0
        harm = sums.other / sums.helpful if sums.helpful > LEAST_HELP else math.inf
        if harm > SEPARATED or (moves[is_held] > SEPARATED).any():
            notes.suspect_rounds = notes.harm = notes.falls = 0.0
            return []

        notes.falls = notes.falls + 1 if harm < notes.harm / 2 else 0.0
        notes.suspect_rounds += 1
        notes.harm = harm
        has_fallen = notes.falls >= FALLS_NEEDED and harm * inverse.least <= NO_HARM
        if harm > NO_HARM and not has_fallen and notes.suspect_rounds < MOST_SUSPECT_ROUNDS:
            return []
        moves = moves[: self._problem.coefficients]
        least_named = max(1e-3, 0.01 * moves.max())
        intercept = len(moves)
        return [k for k in np.argsort(-moves).tolist() if moves[k] > least_named] or [intercept]


def _steps(token: Token) -> int:
    """The rounds so far that have moved x̂."""
    return token.round.number - int(token.notes.repeats)


def _with_statistics(found: Assessment, token: Token) -> Assessment:
    sums: NewtonSums = token.sums
    if not token.notes.is_near:
        token.notes.is_near = 1.0
        return found._replace(lacks_statistics=True)
    cholesky = sums.information if len(sums.information) else found.cholesky
    return found._replace(tallies=sums.tallies, cholesky=cholesky, scores=sums.scores)
