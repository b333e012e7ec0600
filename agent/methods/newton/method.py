"""Newton's method by rounds. Agents keep nothing: each adds its expansion at x̂ to the token, and the closer steps.

The token's extra vectors are the last point that was accepted, and the columns' sizes in the first round.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agent.arrays import EMPTY, ROUNDING, Vector, norm
from agent.data.shard import Shard
from agent.errors import Cause
from agent.methods.gathering import GatheringMethod
from agent.methods.interface import Assessment, Bound, Obstacle
from agent.methods.newton.active_set import model_step
from agent.methods.newton.bound import DEPENDENT, Inverse, distance, weakest_columns
from agent.methods.newton.expansion import GRAM_ERROR, Expander, Expansion, Movement, Reach, merged_root
from agent.methods.newton.partial_likelihood import PartialLikelihood
from agent.methods.newton.statistics import Statistics, matrices_of
from agent.methods.newton.sums import NewtonSums, Root, Totals, packed_root, unpacked_root
from agent.problem.declared import Problem
from agent.problem.spec import Spec
from agent.token.token import Token

MAX_FEATURES = 1000  # the token then has 4 MB
MOST_ROUNDS = 200  # with no bound at all
SEPARATED = 1e-6  # a step separates if it harms no row by more than this part of what it helps another
# One row far from the rest makes steps look like that too, but the little harm that they do the others is steady.
# Where the rows are separable, it is at rounding, or falls until it is at the rounding of an ill-conditioned step.
NO_HARM, FALLS_NEEDED = 1e-14, 3
MOST_SUSPECT_ROUNDS = 80  # such a row stops mattering after 2·ln(its distance) rounds, so this allows for 1e17
LEAST_HELP = 0.1  # to a prediction; a shorter step is on its way to a finite fit
NEARLY_DEPENDENT = 1e-5  # the least singular value, as for DEPENDENT, below which rounding is blamed on the columns

STEP_SKEW = 1e-2  # the error in a Hessian, in its own norm, up to which it gives a step
SETTLED_CURVATURE = 2e-4  # the most that the last step may change any row's, as a share of it
SHORTENING = 4  # what a step that raises F is divided by
MOST_CUTS, MOST_CUTS_FOR_OVERFLOW = 20, 100  # of one step
VALUE_ROUNDING = 1e-11  # F has not risen unless by this share of all that was summed into it
LARGEST_SUM, LARGEST_X = 1e120, 1e90  # so that their sums and squares stay finite
MOST_NAMED = 12  # columns, in a message
BASE, SIZES = range(2)  # rows of `token.extra`


class Site(NamedTuple):
    expander: Expander | PartialLikelihood
    statistics: Statistics | None  # of a maximum likelihood fit


class Newton(GatheringMethod):
    extra, proof = 2, "Newton's bound on the error"
    Sums = NewtonSums

    @dataclass
    class Notes(GatheringMethod.Notes):
        value: float = 0.0  # F at the base
        members: float = 0.0  # the agents that it was summed over; 0 if it is not known
        cuts: float = 0.0  # times that the step from the base has been shortened
        suspect_rounds: float = 0.0  # in a row, whose steps have looked as if they separate
        harm: float = 0.0  # that the last of them did, as a part of its help
        falls: float = 0.0  # times in a row that this has halved
        is_near: float = 0.0  # 1 from the first round with a bound. The later ones gather the fit's statistics too

    def __init__(self, spec: Spec, local: Site) -> None:
        super().__init__(spec, local)
        self._expander, self._statistics = local
        self._M = spec.problem.load_loss().concordance or 0.0

    @classmethod
    def local_of(cls, shard: Shard, spec: Spec, weight: float) -> Site:
        problem, loss = spec.problem, spec.problem.load_loss()
        expander = PartialLikelihood(shard, weight) if problem.loss == "cox" else Expander(shard, loss, weight)
        with np.errstate(all="ignore"):
            return Site(expander, Statistics(shard, problem, expander) if problem.likelihood else None)

    @classmethod
    def why_not(cls, problem: Problem) -> str:
        own = {
            "private constraints": problem.constraints,
            "--penalty": problem.penalty,
            "--objective": problem.objective,
        }
        if given := [what for what, value in own.items() if value]:
            return f"cannot take {given[0]}"
        if problem.load_loss().concordance is None:
            return f"cannot take {problem.loss} loss: only squared, logistic, poisson, gamma, cox, or your own with a concordance"
        if problem.coefficients > MAX_FEATURES:
            return f"has a limit of {MAX_FEATURES:,} features, and this problem has {problem.coefficients:,}"
        return ""

    def expansion(self, token: Token) -> tuple[Expansion, Reach[Vector], Movement[Vector]] | None:
        """All that this agent has to say of x̂; None if it overflows."""
        own, x, is_first = self._expander, token.round.candidate, not self.steps(token)
        if (found := own.expand(x, guesses=is_first)) is None:
            return None
        has_stepped = bool(self._M) and not is_first
        reach = own.reach(x, token.extra[SIZES]) if has_stepped else Reach(EMPTY, EMPTY, EMPTY)
        may_recede = has_stepped and not np.all(self.f0.l2)
        return found, reach, own.movement(x - token.extra[BASE]) if may_recede else Movement(EMPTY, EMPTY)

    def own_statistics(self, token: Token) -> tuple[Vector, dict[str, Vector]]:
        """This agent's tallies, and the root of each of `matrices_of`; nothing in a round that does not gather them."""
        if not (self._statistics and token.notes.is_near):
            return EMPTY, {}
        own, x = self._statistics, token.round.candidate
        return own.tallies(x), {name: own.root(name, x) for name in matrices_of(self.spec.problem)}

    def statistics(self, token: Token, basis: Vector) -> tuple[Vector, dict[str, Vector]]:
        """The same of a closed round, with the roots packed. `basis` is the one that the round had."""
        return token.sums.tallies, {name: getattr(token.sums, name) for name in matrices_of(self.spec.problem)}

    def contribute(self, token: Token) -> None:
        if (expansion := self.expansion(token)) is None:
            return token.sums.include(overflows=1)
        found, reach, movement = expansion
        values = {name: float(rows.max(initial=0.0)) for name, rows in (reach._asdict() | movement._asdict()).items()}
        values |= {name: getattr(found, name) for name in ("value", "gradient", "rounding")}
        arrays = {"root": packed_root(found.root), "magnitude": found.magnitude}
        tallies, roots = self.own_statistics(token)
        arrays |= {"tallies": tallies} | {name: packed_root(root) for name, root in roots.items()}
        fits = np.abs(np.hstack([*values.values(), *arrays.values()])).max() < LARGEST_SUM
        token.sums.include(**values | arrays if fits else {"overflows": 1})

    def steps(self, token: Token) -> int:
        """The rounds so far that have moved x̂."""
        return token.round.number

    def totals(self, token: Token) -> Totals | None:
        """None if some agent has overflowed."""
        sums = token.sums
        if sums.overflows or not (len(sums.root) and len(sums.gradient) and len(sums.magnitude)):
            return None
        reach, movement = Reach(sums.longest, sums.far, sums.near), Movement(sums.helpful, sums.other)
        return Totals(sums.value, sums.gradient, sums.magnitude, sums.rounding, reach, movement)

    def root(self, token: Token, l2: Vector) -> Root:
        return Root(merged_root(unpacked_root(token.sums.root), np.diag(np.sqrt(l2))[l2 > 0]))

    def ask_again(self, token: Token) -> None:
        """The root is too rough for a step."""

    def close(self, token: Token) -> Assessment:
        round, notes, members = token.round, token.notes, self.member_count(token)
        x, is_first = round.candidate, not self.steps(token)
        if round.number - round.record.last_progress > MOST_ROUNDS:
            why = f"no certificate in {MOST_ROUNDS} rounds; give --l2 above 0, or check the data"
            return _stop(Cause.STALLED, why + self._hint_on_target())
        if (totals := self.totals(token)) is None:
            if is_first or notes.cuts > MOST_CUTS_FOR_OVERFLOW:
                return _stop(Cause.DIVERGED, "the loss overflows; rescale the data, or check --offset and --loss")
            return self._go_back(token)
        value = totals.value + self.f0.value(x)
        rounding = VALUE_ROUNDING * (abs(value) + totals.rounding + totals.magnitude.dot(np.abs(x)))
        if notes.members == members and value > notes.value + rounding and notes.cuts < MOST_CUTS:
            return self._go_back(token)
        l2 = np.broadcast_to(self.f0.l2, len(x))
        root = self.root(token, l2)
        inverse = Inverse.of(root.R)
        if self.steps(token) > 1 and (why := self._separation(token, totals.movement, inverse.least)):
            return Assessment(obstacle=Obstacle(Cause.NO_MINIMUM, why, x - token.extra[BASE]))
        if inverse.least < DEPENDENT:
            return self._dependence(root.R, from_the_start=is_first or not self._M)
        if not root.skew < STEP_SKEW:
            self.ask_again(token)
            return Assessment()
        new, least = model_step(root.R, totals.gradient + l2 * x, self.f0, x)
        if not np.abs(new).max() < LARGEST_X:
            why = "the loss has no minimum within float64; rescale the data, or give --l2 above 0"
            return _stop(Cause.NO_MINIMUM, why)
        # The first round expands about guesses, unless the loss is quadratic.
        can_bound = not (is_first and self._M) and root.skew <= GRAM_ERROR
        found = self._bound(token, totals, root, inverse, new, least) if can_bound else Assessment()
        if self._statistics and found.bound.safe < math.inf:
            found = self._with_statistics(found, token, round.basis)
        if is_first:
            token.extra[SIZES] = inverse.lengths
        notes.value, notes.members, notes.cuts = value, 0 if is_first else members, 0.0
        token.extra[BASE], token.x = x, new
        return found

    def _bound(
        self, token: Token, totals: Totals, root: Root, inverse: Inverse, new: Vector, least: Vector
    ) -> Assessment:
        x, R, reach, blur = token.round.candidate, root.R, totals.reach, ROUNDING * (1 + self.agents**0.5)
        step, missed = new - x, norm(least @ inverse.matrix)
        length, magnitude = norm(R @ step), totals.magnitude + np.abs(self.f0.subgradient(x))
        summed = norm(magnitude @ np.abs(inverse.matrix)) + inverse.lengths.dot(np.abs(x)) + totals.rounding**0.5
        stretch = float(np.linalg.norm(token.extra[SIZES][:, None] * inverse.matrix))
        leverage = self._M * min(reach.longest * stretch, 2 * max(reach.far * stretch, reach.near))  # 2 for rounding
        exact = distance(inverse, step, length, 0.0, leverage, 0.0)
        safe = distance(inverse, step, length, missed + blur * summed, leverage, blur + root.blur, root.skew)
        hint = ""
        if inverse.least < NEARLY_DEPENDENT:
            hint = f"{columns_text(weakest_columns(R, 0.0))} are nearly dependent"
        if safe == math.inf and length <= blur * summed / 4 and hint:  # more steps would only stir the rounding
            why = f"{hint}, and float64 cannot certify a fit; --drop one, or give a larger --l2"
            return _stop(Cause.NOT_UNIQUE, why)
        size = norm(x[: self.spec.problem.coefficients])  # a large intercept must not hide an error in the rest
        found = Assessment(Bound.on_distance(exact, safe, size), hint=hint, better=new)
        if not self.spec.problem.is_plain:
            return found
        value = max(0.0, totals.value - length * length / 2)  # at the new point
        weight = token.header.weight
        found = found._replace(deviance=2 * value / weight, root=packed_root(R) / math.sqrt(weight))
        # The standard errors are those at x̂. A step too short to matter to x can still change a far row's curvature.
        is_unsettled = leverage * length > SETTLED_CURVATURE and length > blur * summed
        return found._replace(lacks_statistics=bool(self._statistics) and is_unsettled and safe < math.inf)

    def _with_statistics(self, found: Assessment, token: Token, basis: Vector) -> Assessment:
        if not token.notes.is_near:
            token.notes.is_near = 1.0
            return found._replace(lacks_statistics=True)
        tallies, roots = self.statistics(token, basis)
        return found._replace(
            tallies=tallies, root=roots.get("information", found.root), scores=roots.get("scores", EMPTY)
        )

    def own_share(self, x: Vector) -> Vector:
        """Agents keep none, so it is the gradient."""
        found = self._expander.expand(x, guesses=False)
        return found.gradient if found else np.full(len(x), np.nan)

    def _go_back(self, token: Token) -> Assessment:
        token.x = self.f0.project(token.extra[BASE] + (token.round.candidate - token.extra[BASE]) / SHORTENING)
        token.notes.cuts += 1
        return Assessment()

    def _separation(self, token: Token, movement: Movement[float], least: float) -> str:
        """The last step, if it could go on for ever and lower F all the way."""
        step = (token.round.candidate - token.extra[BASE]) * token.extra[SIZES]
        lower, upper = self.f0.box or (-np.inf, np.inf)
        held = (np.add(self.f0.l1, self.f0.l2) > 0) | np.isfinite(np.where(step > 0, upper, lower))
        parts = np.abs(step) / (np.abs(step).max() or 1.0)
        notes, harm = token.notes, movement.other / movement.helpful if movement.helpful > LEAST_HELP else math.inf
        if harm > SEPARATED or (parts[held] > SEPARATED).any():
            notes.suspect_rounds = notes.harm = notes.falls = 0.0
            return ""
        notes.falls = notes.falls + 1 if harm < notes.harm / 2 else 0.0
        notes.suspect_rounds, notes.harm = notes.suspect_rounds + 1, harm
        has_fallen = notes.falls >= FALLS_NEEDED and harm * least <= NO_HARM
        if harm > NO_HARM and not has_fallen and notes.suspect_rounds < MOST_SUSPECT_ROUNDS:
            return ""
        own = parts[: self.spec.problem.coefficients]
        order = [k for k in np.argsort(-own).tolist() if own[k] > max(1e-3, 0.01 * own.max())] or [len(own)]
        if self.spec.problem.loss == "cox":
            return (
                f"the events are put in order, wholly or in part, by {columns_text(order)}, so no finite hazard ratio "
                "is best; give --l2 above 0, or leave out or merge what orders them"
            )
        what = "the classes are" if self.spec.problem.load_loss().classifies else "the counts of zero are"
        return (
            f"{what} separable, wholly or in part, by {columns_text(order)}, so no finite fit is best; "
            "give --l2 above 0, or leave out or merge what separates them"
        )

    def _dependence(self, R: Vector, from_the_start: bool) -> Assessment:
        columns = weakest_columns(R, DEPENDENT * len(R))
        if not from_the_start:  # the rows that tell them apart have lost their weight
            return self._lost_weight(columns_text(columns))
        fault = "does not vary" if len(columns) == 1 else "are dependent: one is a combination of the others"
        fault += " within any site, and each has a baseline hazard of its own" * (self.spec.problem.loss == "cox")
        fixes = "--drop one (of a category, all its levels), merge levels or leave out one with no rows"
        why = f"{columns_text(columns)} {fault}, so the fit is not unique; {fixes}, or give a larger --l2"
        return _stop(Cause.NOT_UNIQUE, why)

    def _lost_weight(self, columns: str) -> Assessment:
        if self.spec.problem.loss == "gamma":  # it has a minimum wherever the columns are independent
            why = f"so many rows are far from their predictions that float64 cannot fit {columns}; check the data"
            return _stop(Cause.PRECISION, why + self._hint_on_target())
        why = (
            f"the data is all but separable by {columns}, or a value there is too far from the rest for float64; "
            "correct any such value, or give --l2 above 0, or a larger one"
        )
        return _stop(Cause.NO_MINIMUM, why + self._hint_on_target())

    def _hint_on_target(self) -> str:
        problem = self.spec.problem
        if problem.has_intercept or problem.loss not in ("poisson", "gamma"):
            return ""
        return ". With no intercept, a target whose size is far from 1 can cause this; add --intercept, or rescale it"


def columns_text(columns: list[int]) -> str:
    """Whoever knows the names puts them in place of #1, #2 and so on."""
    listed = ", ".join(f"#{k + 1}" for k in columns[:MOST_NAMED])
    more = f" and {len(columns) - MOST_NAMED:,} more" if len(columns) > MOST_NAMED else ""
    return f"the column{'s' if len(columns) > 1 else ''} {listed}{more}"


def _stop(cause: Cause, reason: str) -> Assessment:
    return Assessment(obstacle=Obstacle(cause, reason))
