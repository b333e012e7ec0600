"""StochaLM inside a proximal-point loop with momentum (after Catalyst, by Lin, Mairal and Harchaoui).

Visits use f0 + (κ/2)·Σ W_k·(x_k − z_k)², and each round is one outer step. The metric W evens out columns of
different sizes. The g_i carry over, and the certificate is that of the original problem. The loop has no proof;
the certificate makes it safe.

The token's extra vectors are z, and then W if there is one. In the first round, the columns' sums and the sums
of their squares stand in W's place.
"""

import math
from dataclasses import dataclass

import numpy as np

from agent.arrays import Vector
from agent.methods.base import Method
from agent.methods.token import CANDIDATE, COMMON_ROWS, TOTAL, Token, X
from agent.penalties import Penalty
from agent.problem.spec import Spec
from agent.solvers.base import Local, Terms

Z, METRIC = COMMON_ROWS, COMMON_ROWS + 1
EVEN = 4.0  # columns whose W is within this ratio need no metric, which keeps the token small
# Beyond this ratio the columns are raw, and mostly correlated too. The outer steps are then the slow part, so it
# pays to soften W a little and to put up with rougher inner solves.
RAW, SOFTENING, ROUGHNESS = 1000.0, 0.8, 25.0
# In waves, the duals answer a change of κ only after many rounds, so quick changes would set it swinging.
RISE, FALL = 1.1, 1.03


class Accelerated(Method):
    certifies = frees = splits = True
    walk, extra, spare = "sweep", 1, 2

    @dataclass
    class Notes(Method.Notes):
        kappa: float = 0.0
        start: float = 0.0  # κ's first value: the mean of the agents' Lipschitz constants
        counted: float = 0.0  # agents in that mean
        momentum: float = 0.0  # t, the rounds since the last restart
        step: float = 0.0  # ((κ + l2)/2)·|x − z|² in the round before
        moved: float = 0.0  # Σ |x_t − x_{t−1}|² over this round's visits
        least: float = 0.0  # the gap when it last halved
        stale: float = 0.0  # rounds since then
        setbacks: float = 0.0  # times that the safeguard has stepped in
        rows: float = 0.0  # in the columns' sums
        roughness: float = 0.0  # how much more gap an inner solve may leave; 0 unless the columns are raw
        bend: float = 0.0  # in waves: the losses' curvature along the recent steps

    def __init__(self, spec: Spec, local: Local) -> None:
        super().__init__(spec, local)
        self._aim = self.f0  # what visits use in place of f0
        if spec.problem.objective and not spec.problem.convexity:
            # No lower bound on an objective is known, so the dual point cannot be scaled into l1's ball: aim inside it.
            self._aim = Penalty(self.f0.l1 * (1 - min(spec.tol, 1.0) / 50), self.f0.l2, self.f0.box)
        self._kappa, self._penalty = 0.0, self._aim
        self._part = (0.0, 0.0), self._aim  # the penalty for a part, after its pull and its portion
        self._lipschitz = local.lipschitz()
        self._unknown_kappa = 0.0 if np.min(self.f0.l2) else 1.0  # until an agent with rows is counted

    def visit(self, token: Token) -> None:
        vectors, pull = token.vectors, token.notes.kappa or self._unknown_kappa
        if len(vectors) == METRIC + 1:
            pull, self._kappa = pull * vectors[METRIC], math.nan
            self._penalty = self._aim.scaled(1.0, pull)
        elif pull != self._kappa:
            self._kappa, self._penalty = pull, self._aim.scaled(1.0, pull)
        s = vectors[TOTAL] - self.share
        v = pull * vectors[Z] - s
        x = self.local.solve(self._penalty, v - self._h.slope(self._penalty, v - self.share) if self._h else v)
        self.share = self.local.d
        vectors[TOTAL] = s + self.share
        if self._h:
            x = self._h.minimiser(self._penalty, v - self.share)
        if self.local.kinked:
            move = x - vectors[X]
            token.notes.moved += float((_metric(token) * move).dot(move))
        vectors[X] = x

    def visit_part(self, part: Token, portion: float) -> None:
        """The same visit, with the token's own function times `portion`."""
        pull, before = self._pull(part), self.share
        if type(pull) is not float or (pull, portion) != self._part[0]:
            self._part = (pull if type(pull) is float else 0.0, portion), self._aim.scaled(portion, portion * pull)
        v = portion * pull * part.vectors[Z] - part.total + before
        if self._h:
            v -= portion * self._h.slope(self._aim.scaled(1.0, pull), (v - before) / portion)
        x = self.local.solve(self._part[1], v)
        self.share = self.local.d
        part.total += self.share - before
        if self.local.kinked:
            move = (self.settled(part, portion) if self._h else x) - part.x
            part.notes.moved += portion * float((_metric(part) * move).dot(move))
        part.x = x

    def settled(self, part: Token, portion: float) -> Vector:
        pull = self._pull(part)
        penalty, v = self._aim.scaled(1.0, pull), pull * part.vectors[Z] - part.total / portion
        return self._h.minimiser(penalty, v) if self._h else penalty.minimiser(v)

    def _pull(self, token: Token) -> Vector | float:
        return float(token.notes.kappa or self._unknown_kappa) * _metric(token)

    @classmethod
    def respread(cls, token: Token, spread: float) -> None:
        before, token.spread = _stiffness(token), spread
        token.notes.kappa *= _stiffness(token) / before
        token.notes.start *= _stiffness(token) / before

    @classmethod
    def split(cls, part: Token) -> None:
        part.notes.counted = part.notes.moved = part.notes.rows = 0.0
        if _is_summing(part):
            part.extra = part.extra[:1]

    @classmethod
    def merge(cls, part: Token, child: Token, extra: Vector) -> None:
        notes, theirs = part.notes, child.notes
        notes.moved, notes.rows = notes.moved + theirs.moved, notes.rows + theirs.rows
        if theirs.counted:
            _count(notes, theirs.start, theirs.counted)
        if _is_summing(part) and len(extra) == len(part.extra):
            part.extra[1:] += extra[1:]

    def rejoin(self, token: Token) -> None:
        self.share = self.gradient(token.x)

    def terms(self, token: Token) -> Terms:
        if not token.closed:
            if not token.notes.counted:
                token.extra = np.vstack([token.extra[0], np.zeros((2, self.spec.features))])
            if _is_summing(token):
                token.extra[1:] += self.local.sums
                token.notes.rows += self.local.rows
            _count(token.notes, self._lipschitz * _stiffness(token))
        elif token.closed == 1 and len(token.extra) == 2:
            _count(token.notes, self.local.lipschitz(token.extra[1]) * _stiffness(token))
        return self.local.terms(token.vectors[CANDIDATE])

    def close(self, token: Token) -> float:
        problem, count = self.spec.problem, self.spec.features - (self.spec.problem.constant == "free")
        f0, candidate = self.f0.head(count), token.candidate[:count]  # the certificate treats a free intercept apart
        slope, outer = self._dual_point(token, self.f0)
        slope, tilt = slope[:count], slope[count:]
        theta = 1.0 if problem.convexity else f0.admitted(slope, token.blur(self.agents))
        outer += f0.gap(candidate, theta * slope)  # f0's part of the gap
        if theta < 1:  # the agents' part grows by this, as their dual points shrink with it
            outer += (1 - theta) * max(0.0, token.value - token.floor) if token.floor > -1e100 else math.inf
        if not (_is_summing(token) and self._choose_metric(token)):
            self._outer_step(token, outer, float(tilt.dot(tilt)))
        return token.gap + outer

    def _outer_step(self, token: Token, outer: float, tilt: float) -> None:
        notes, metric, l2 = token.notes, _metric(token), self.f0.l2
        advance, pull = token.x - token.candidate, token.x - token.extra[0]
        length, mu = float((metric * pull).dot(pull)), self.spec.problem.convexity / float(np.max(metric))
        bend = self.spec.problem.convexity or (notes.kappa or 1.0) * float(np.min(metric))
        outer += tilt / (2 * bend)
        cautious = self._safeguard(token, token.gap + outer + bend * token.shift * token.shift, mu)
        if token.closed:
            notes.kappa = self._next_kappa(token, outer, length, mu, cautious)
        notes.step, notes.moved = (notes.kappa * length + float((l2 * pull).dot(pull))) / 2, 0.0
        notes.momentum = t = 0.0 if cautious or (metric * pull).dot(advance) < 0 else notes.momentum + 1
        # Waves lag, so they swing under the momentum that l2 alone would call for.
        if token.spread and (travelled := float((metric * advance).dot(advance))):
            secant = float((token.total - token.opening).dot(advance)) / travelled
            notes.bend += (min(max(secant, 0.0), 1e3 * notes.kappa) - notes.bend) / 4
            mu += notes.bend
        root = math.sqrt(mu / (mu + notes.kappa)) if mu else 0.0
        token.extra[0] = token.x + min((1 - root) / (1 + root), t / (t + 3)) * advance

    def _choose_metric(self, token: Token) -> bool:
        """Put W in place of the columns' sums. With one, the next round measures κ again."""
        rows = token.notes.rows or 1.0
        mean, square = token.extra[1:] / rows
        variance = np.maximum(square - mean * mean, 0.0) + mean * mean / self.spec.features
        if self.spec.problem.constant == "free":
            variance[-1] = square[-1]
        metric = token.weight * rows * variance + 4 * self.f0.l2
        metric[metric <= 1e-24 * metric.max()] = metric.mean() or 1.0  # columns of zeros, or of rounding
        if self._h:  # its prox knows no metric
            metric[: self.spec.problem.coefficients] = metric[: self.spec.problem.coefficients].mean()
        if self.spec.problem.objective or metric.max() <= EVEN * metric.min():
            token.extra = token.extra[:1]
            return False
        own = metric[: self.spec.problem.coefficients]
        raw = own.max() > RAW * own.min()
        token.extra = np.vstack([token.x, metric**SOFTENING if raw else metric])
        token.notes = self.Notes(roughness=ROUGHNESS * raw)
        return True

    def _next_kappa(self, token: Token, outer: float, length: float, mu: float, cautious: bool) -> float:
        notes, factor = token.notes, self._retune(token, outer, length)
        if cautious and self.local.kinked:  # κ then stays, unless l2 is next to nothing
            rises = notes.moved > 16 * length and notes.kappa < notes.start and not mu
            factor = factor if notes.kappa > 1e4 * mu and (notes.moved < 4 * length or rises) else 1.0
        # Visits need some l2, and at a kink they stall with too little.
        least = 3e-3 if self.local.kinked and notes.start > 1e4 * mu else 1e-12 * self._unknown_kappa
        return min(max(notes.kappa * factor, least * notes.start), 1e12 * notes.start)

    def _retune(self, token: Token, outer: float, length: float) -> float:
        """The factor for κ. A large κ lets one round solve the inner problem; a small one takes longer steps."""
        notes = token.notes
        if not self.local.kinked:
            # An objective that is infinite at x̂ adds no gap, but how far it had to be moved.
            gap = token.gap + notes.kappa * token.violation**2 * bool(self.spec.problem.objective)
            gap /= notes.roughness or 1
            rise, fall = (RISE, FALL) if _stiffness(token) > 1 else (1.5, 1.5)
            return rise if gap > 4 * notes.step else 1 / fall if gap < notes.step else 1.0
        # At a kink the gap is first-order, so compare how far the visits moved x with how far the round did.
        comparable = self.spec.problem.convexity and not notes.roughness  # else f0's part is always far the larger
        if notes.moved < 4 * length or (comparable and outer > 0.3 * token.gap):
            return 1 / 1.2
        return 1.2 if notes.moved > 16 * length else 1.0

    def _safeguard(self, token: Token, gap: float, mu: float) -> bool:
        """Whether to be cautious: no momentum, and at a kink hardly any change of κ.

        Whenever the gap has not halved for long, κ is reset and caution is switched on or off. The wait
        grows each time, so whichever way works gets as long as it needs. A kinked loss starts out
        cautious, because momentum tends to set it swinging.
        """
        notes, kinked = token.notes, self.local.kinked
        if gap < notes.least / 2 or not notes.least or token.best == math.inf:  # the last follows a fault
            notes.least, notes.stale = min(gap, 1e200), 0.0
        else:
            notes.stale += 1
        rounds = 15 + 2 * math.sqrt(1 + min(notes.kappa, notes.start) / mu) if mu else 100
        if notes.roughness:  # then mu says little
            rounds = min(rounds, 15 if kinked else 80)
        if kinked and notes.setbacks % 2 == 0:
            rounds *= 3
        if notes.stale > rounds and notes.roughness > 1 and not kinked:  # perhaps the inner solves are too rough
            notes.roughness, notes.stale = max(1.0, notes.roughness / 5), 0.0
        if notes.stale > rounds * 1.5 ** min(notes.setbacks, 100):
            notes.setbacks += 1
            notes.kappa, notes.least, notes.stale = notes.start, 0.0, 0.0
        return (notes.setbacks + kinked) % 2 == 1

    def state(self) -> list[Vector]:
        return self.local.state()

    def restore(self, state: list[Vector]) -> None:
        self.local.restore(state)
        self.share = self.local.d


def _is_summing(token: Token) -> bool:
    return len(token.extra) == 3


def _metric(token: Token) -> Vector | float:
    return token.extra[1] if len(token.extra) == 2 else 1.0


def _stiffness(token: Token) -> float:
    """A part pulls with only its portion of κ, so waves need a larger one."""
    return max(1.0, token.spread)


def _count(notes: Accelerated.Notes, lipschitz: float, agents: float = 1.0) -> None:
    notes.counted += agents
    notes.kappa = notes.start = notes.start + (lipschitz - notes.start) * agents / notes.counted
