"""StochaLM inside a proximal-point loop with momentum (after Catalyst, by Lin, Mairal and Harchaoui).

Visits use f0 + (κ/2)·|x − z|², and each round is one outer step. The g_i carry over, and the
certificate is that of the original problem. The loop has no proof; the certificate makes it safe.
"""

import math

from agent.arrays import Vector
from agent.methods.base import Method
from agent.solvers.base import Local, Terms
from agent.spec import Spec
from agent.token import CANDIDATE, COMMON_ROWS, GATHERED, TOTAL, Token, X

Z = COMMON_ROWS  # the proximal centre

# The token's notes.
KAPPA = 0
START = 1  # κ's first value: the mean of the agents' Lipschitz constants
COUNTED = 2  # agents in that mean
MOMENTUM = 3  # t, the rounds since the last restart
STEP = 4  # ((κ + l2)/2)·|x − z|² in the round before
MOVED = 5  # Σ |x_t − x_{t−1}|² over this round's visits
LEAST = 6  # the gap when it last halved
STALE = 7  # rounds since then
SETBACKS = 8  # times that the safeguard has stepped in


class Accelerated(Method):
    certifies = True
    walk = "sweep"
    rows = COMMON_ROWS + 1
    notes = 9

    def __init__(self, spec: Spec, local: Local) -> None:
        super().__init__(spec, local)
        self._kappa, self._penalty = 0.0, self.f0
        self._lipschitz = local.lipschitz()

    def visit(self, token: Token) -> None:
        vectors, kappa = token.vectors, token.notes[KAPPA]
        if kappa != self._kappa:
            self._kappa, self._penalty = kappa, self.f0.scaled(1.0, kappa)
        s = vectors[TOTAL] - self.share
        x = self.local.solve(self._penalty, kappa * vectors[Z] - s)
        self.share = self.local.d
        vectors[TOTAL] = s + self.share
        if self.local.kinked:
            move = x - vectors[X]
            token.notes[MOVED] += float(move.dot(move))
        vectors[X] = x

    def rejoin(self, token: Token) -> None:
        self.local.linearise(token.vectors[X])
        self.share = self.local.d

    def terms(self, token: Token) -> Terms:
        notes = token.notes
        if not token.closed:
            notes[COUNTED] += 1
            notes[KAPPA] = notes[START] = notes[START] + (self._lipschitz - notes[START]) / notes[COUNTED]
        return self.local.terms(token.vectors[CANDIDATE])

    def close(self, token: Token) -> float:
        vectors, notes, l2 = token.vectors, token.notes, self.f0.l2
        x, candidate = vectors[X], vectors[CANDIDATE]
        outer = self.f0.gap(candidate, -vectors[GATHERED])  # f0's part of the gap
        advance, pull = x - candidate, x - vectors[Z]
        length = float(pull.dot(pull))
        cautious = self._safeguard(token, token.gap + outer + l2 * token.shift * token.shift)
        if token.closed and not (cautious and self.local.kinked):
            notes[KAPPA] = min(notes[KAPPA] * self._retune(token, outer, length), 1e12 * notes[START])
        notes[STEP], notes[MOVED] = (notes[KAPPA] + l2) / 2 * length, 0.0
        notes[MOMENTUM] = t = 0.0 if cautious or pull.dot(advance) < 0 else notes[MOMENTUM] + 1
        root = math.sqrt(l2 / (l2 + notes[KAPPA]))
        vectors[Z] = x + min((1 - root) / (1 + root), t / (t + 3)) * advance
        return token.gap + outer

    def _retune(self, token: Token, outer: float, length: float) -> float:
        """The factor for κ. A large κ lets one round solve the inner problem; a small one takes longer steps."""
        notes = token.notes
        if not self.local.kinked:
            return 1.5 if token.gap > 4 * notes[STEP] else 1 / 1.5 if token.gap < notes[STEP] else 1.0
        # At a kink the gap is first-order, so compare how far the visits moved x with how far the round did.
        if notes[MOVED] < 4 * length or outer > 0.3 * token.gap:
            return 1 / 1.2
        return 1.2 if notes[MOVED] > 16 * length else 1.0

    def _safeguard(self, token: Token, gap: float) -> bool:
        """Whether to be cautious: no momentum, and at a kink no change of κ either.

        Whenever the gap has not halved for long, κ is reset and caution is switched on or off. The wait
        grows each time, so whichever way works gets as long as it needs. A kinked loss starts out
        cautious, because momentum tends to set it swinging.
        """
        notes, kinked = token.notes, self.local.kinked
        if gap < notes[LEAST] / 2 or not notes[LEAST] or token.best == math.inf:  # the last follows a fault
            notes[LEAST], notes[STALE] = min(gap, 1e200), 0.0
        else:
            notes[STALE] += 1
        rounds = 15 + 2 * math.sqrt(1 + min(notes[KAPPA], notes[START]) / self.f0.l2)
        if kinked and notes[SETBACKS] % 2 == 0:
            rounds *= 3
        if notes[STALE] > rounds * 1.5 ** min(notes[SETBACKS], 100):
            notes[SETBACKS] += 1
            notes[KAPPA], notes[LEAST], notes[STALE] = notes[START], 0.0, 0.0
        return (notes[SETBACKS] + kinked) % 2 == 1

    def state(self) -> list[Vector]:
        return self.local.state()

    def restore(self, state: list[Vector]) -> None:
        self.local.restore(state)
        self.share = self.local.d
