"""Newton's method by rounds. Agents keep nothing: each adds its expansion at x̂ to the token, and the closer steps.

The token's extra vectors are the last point that was accepted, and the columns' sizes in the first round.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agent.arrays import ROUNDING, Vector, norm
from agent.methods.base import Assessment, Method, columns_text
from agent.methods.newton_bound import DEPENDENT, Inverse, distance, weakest_columns
from agent.methods.token import Token
from agent.problem.declared import Problem
from agent.problem.shard import Shard
from agent.problem.spec import Spec
from agent.solvers.active_set import model_step
from agent.solvers.base import Terms
from agent.solvers.expansion import Expander, Reach, concordance_of, merged_root

MAX_FEATURES = 1000  # the token then has 4 MB
MOST_ROUNDS = 200  # with no bound at all
SEPARATED = 1e-6  # a step separates if it harms no row by more than this part of what it helps another
# One row far from the rest makes steps look like that too, but the little harm that they do the others is steady.
# Where the rows are separable, it is at rounding or keeps falling.
NO_HARM, FALLS_NEEDED = 1e-14, 3
MOST_SUSPECT_ROUNDS = 80  # such a row stops mattering after 2·ln(its distance) rounds, so this allows for 1e17
BASE, SIZES = range(2)


class Sums(NamedTuple):
    """A round's, in `token.block`."""

    value: float
    noise: float
    longest: float  # this and the next four are maxima
    far: float
    near: float
    helpful: float
    other: float
    mass: Vector
    root: Vector

    @classmethod
    def unpacked(cls, block: Vector, p: int) -> "Sums":
        return cls(*block[:7].tolist(), block[7 : 7 + p], unpacked_root(block[7 + p :], p))  # type: ignore[call-arg]

    def packed(self) -> Vector:
        return np.concatenate([self[:7], self.mass, packed_root(self.root)])

    def merged(self, other: "Sums") -> "Sums":
        longest, far, near, helpful, harm = map(max, self[2:7], other[2:7])
        root = merged_root(self.root, other.root[other.root.any(axis=1)])
        value, noise = self.value + other.value, self.noise + other.noise
        return Sums(value, noise, longest, far, near, helpful, harm, self.mass + other.mass, root)


def packed_root(root: Vector) -> Vector:
    return root[np.tri(len(root), dtype=bool).T]


def unpacked_root(packed: Vector, p: int) -> Vector:
    root = np.zeros((p, p))
    root[np.tri(p, dtype=bool).T] = packed
    return root


class Newton(Method):
    certifies = frees = assesses = splits = True
    walk, extra = "sweep", 2

    @dataclass
    class Notes(Method.Notes):
        value: float = 0.0  # F at the base
        members: float = 0.0  # the agents that it was summed over; 0 if it is not known
        cuts: float = 0.0  # times that the step from the base has been shortened
        suspect_rounds: float = 0.0  # in a row, whose steps have looked as if they separate
        harm: float = 0.0  # that the last of them did, as a part of its help
        falls: float = 0.0  # times in a row that this has halved

    def __init__(self, spec: Spec, local: Any) -> None:
        super().__init__(spec, local)
        self._expander: Expander = local
        self._M = concordance_of(spec.problem.load_loss()) or 0.0

    @classmethod
    def local_of(cls, shard: Shard, spec: Spec, weight: float) -> Any:
        return Expander(shard, spec.problem.load_loss(), weight)

    @classmethod
    def block_length(cls, features: int) -> int:
        return 7 + features + features * (features + 1) // 2

    @classmethod
    def why_not(cls, problem: Problem) -> str:
        own = {
            "private constraints": problem.constraints,
            "--penalty": problem.penalty,
            "--objective": problem.objective,
        }
        if given := [what for what, value in own.items() if value]:
            return f"cannot take {given[0]}"
        if concordance_of(problem.load_loss()) is None:
            return f"cannot take {problem.loss} loss: only squared, logistic, poisson, or your own with a concordance"
        if problem.coefficients > MAX_FEATURES:
            return f"has a limit of {MAX_FEATURES:,} features, and this problem has {problem.coefficients:,}"
        return ""

    def terms(self, token: Token) -> Terms:
        own, x, p, moves = self._expander, token.candidate, self.spec.features, bool(self._M and token.closed)
        self.share = np.zeros(p)
        if (found := own.expand(x, guesses=not token.closed)) is None:
            return Terms(math.inf, 0.0, 0.0)
        reach = own.reach(x, token.extra[SIZES]) if moves else Reach()
        helpful, other = own.movement(x - token.extra[BASE]) if moves and self._may_recede else (0.0, 0.0)
        sums = Sums(found.value, found.noise, *reach, helpful, other, found.mass, found.root)
        block = (Sums.unpacked(token.block, p).merged(sums) if len(token.block) else sums).packed()
        if not np.abs(block).max() + np.abs(found.gradient).max() < 1e120:
            return Terms(math.inf, 0.0, 0.0)
        token.block, self.share = block, found.gradient
        return Terms(0.0, 0.0, 0.0)

    def visit(self, token: Token) -> None:
        """All is done in `terms`, once a round."""

    @classmethod
    def merge(cls, part: Token, child: Token, extra: Vector) -> None:
        p = len(part.x)
        if len(part.block) and len(child.block):
            part.block = Sums.unpacked(part.block, p).merged(Sums.unpacked(child.block, p)).packed()
        elif len(child.block):
            part.block = child.block

    def assess(self, token: Token) -> Assessment:
        x, notes, members = token.candidate, token.notes, self.member_count(token)
        if token.gap == math.inf or not len(token.block):
            if not token.closed or notes.cuts > 100:
                return Assessment(why="the loss overflows; rescale the data, or check --offset and --loss")
            return self._go_back(token)
        sums = Sums.unpacked(token.block, len(x))
        value = sums.value + self.f0.value(x)
        rounding = 1e-11 * (abs(value) + sums.noise + sums.mass.dot(np.abs(x)))
        if notes.members == members and value > notes.value + rounding and notes.cuts < 20:
            return self._go_back(token)
        if token.closed > 1 and (why := self._separation(token, sums)):
            return Assessment(why=why, separating=x - token.extra[BASE])
        l2 = np.broadcast_to(self.f0.l2, len(x))
        R = merged_root(sums.root, np.diag(np.sqrt(l2))[l2 > 0])
        if (inverse := Inverse.of(R)).least < DEPENDENT:
            return Assessment(why=self._dependence(R, first=not token.closed or not self._M))
        new, least = model_step(R, token.gathered + l2 * x, self.f0, x)
        if not np.abs(new).max() < 1e90:
            return Assessment(why="the loss has no minimum within float64; rescale the data, or give --l2 above 0")
        found = self._bound(token, sums, R, inverse, new, least) if token.closed or not self._M else Assessment()
        if not token.closed:
            token.extra[SIZES] = inverse.lengths
        notes.value, notes.members, notes.cuts = value, members * bool(token.closed), 0.0
        token.extra[BASE], token.x = x, new
        if token.closed - token.improved > MOST_ROUNDS:
            return Assessment(why=f"no certificate in {MOST_ROUNDS} rounds; give --l2 above 0, or check the data")
        return found

    def _bound(self, token: Token, sums: Sums, R: Vector, inverse: Inverse, new: Vector, least: Vector) -> Assessment:
        x, blur = token.candidate, ROUNDING * (1 + self.agents**0.5)
        step, missed = new - x, norm(least @ inverse.matrix)
        length, mass = norm(R @ step), sums.mass + np.abs(self.f0.subgradient(x))
        rounding = blur * (norm(mass @ np.abs(inverse.matrix)) + inverse.lengths.dot(np.abs(x)) + sums.noise**0.5)
        stretch = float(np.linalg.norm(token.extra[SIZES][:, None] * inverse.matrix))
        leverage = self._M * min(sums.longest * stretch, 2 * max(sums.far * stretch, sums.near))  # 2 for R's rounding
        exact = distance(inverse, step, length, 0.0, leverage, 0.0)
        safe = distance(inverse, step, length, missed + rounding, leverage, blur)
        hint = f"{columns_text(weakest_columns(R, 0.0))} are nearly dependent" if inverse.least < 1e-5 else ""
        if safe == math.inf and length <= rounding / 4 and hint:  # more steps would only stir the rounding
            return Assessment(why=f"{hint}, and float64 cannot certify a fit; --drop one, or give a larger --l2")
        token.value = max(0.0, sums.value - length * length / 2)  # at the new point, where there is no penalty
        return Assessment(exact, safe, hint=hint, better=new)

    def _go_back(self, token: Token) -> Assessment:
        token.x = self.f0.project(token.extra[BASE] + (token.candidate - token.extra[BASE]) / 4)
        token.notes.cuts += 1
        return Assessment()

    @property
    def _may_recede(self) -> bool:
        return not np.all(self.f0.l2)

    def _separation(self, token: Token, sums: Sums) -> str:
        """The last step, if it could go on for ever and lower F all the way."""
        step = (token.candidate - token.extra[BASE]) * token.extra[SIZES]
        lower, upper = self.f0.box or (-np.inf, np.inf)
        held = (np.add(self.f0.l1, self.f0.l2) > 0) | np.isfinite(np.where(step > 0, upper, lower))
        parts = np.abs(step) / (np.abs(step).max() or 1.0)
        notes, harm = token.notes, sums.other / sums.helpful if sums.helpful > 0.1 else math.inf
        if harm > SEPARATED or (parts[held] > SEPARATED).any():
            notes.suspect_rounds = notes.harm = notes.falls = 0.0
            return ""
        notes.falls = notes.falls + 1 if harm < notes.harm / 2 else 0.0
        notes.suspect_rounds, notes.harm = notes.suspect_rounds + 1, harm
        if harm > NO_HARM and notes.falls < FALLS_NEEDED and notes.suspect_rounds < MOST_SUSPECT_ROUNDS:
            return ""
        own = parts[: self.spec.problem.coefficients]
        order = [k for k in np.argsort(-own).tolist() if own[k] > max(1e-3, 0.01 * own.max())] or [len(own)]
        what = "the classes are" if self.spec.problem.load_loss().classifies else "the counts of zero are"
        return (
            f"{what} separable, wholly or in part, by {columns_text(order)}, so no finite fit is best; "
            "give --l2 above 0, or leave out or merge what separates them"
        )

    def _dependence(self, R: Vector, first: bool) -> str:
        columns = weakest_columns(R, DEPENDENT * len(R))
        if not first:  # the rows that tell them apart have lost their weight
            return f"the data is all but separable by {columns_text(columns)}; give --l2 above 0, or a larger one"
        fault = "does not vary" if len(columns) == 1 else "are dependent: one is a combination of the others"
        fixes = "--drop one (of a category, all its levels), merge levels or leave out one with no rows"
        return f"{columns_text(columns)} {fault}, so the fit is not unique; {fixes}, or give a larger --l2"

    def summary(self, token: Token) -> tuple[float, Vector]:
        if not self.spec.problem.is_plain:
            return super().summary(token)
        root = packed_root(Sums.unpacked(token.block, self.spec.features).root)
        return 2 * token.value / token.weight, root / math.sqrt(token.weight)

    def state(self) -> list[Vector]:
        return []
