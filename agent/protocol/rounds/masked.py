"""Rounds under --private: all that an agent adds is masked, and the closer reads the totals.

1. Each round has a new nonce, and a reissue opens a new round. A mask also depends on all that the round asks. So no
   mask covers two values.
2. A round closes only with every agent in it, and nobody can be removed. So nothing is ever unmasked.
3. In a deployment, the first round only calls the roll. Nothing of the rows is sent until enough sites have some.
"""

from fractions import Fraction

import numpy as np

from agent.data.findings import SMALLEST
from agent.data.moments import Moments
from agent.data.shard import Shard
from agent.errors import Cause
from agent.methods.interface import TokenMethod
from agent.methods.masked_newton import MaskedNewton
from agent.methods.masked_sums import MARK_BYTES, MaskedSums
from agent.privacy.fixed_point import WIDE_ONE, floats_from_wide, from_wide, to_wide
from agent.privacy.masks import LEAST_SITES, Flags, Masks, Part, masked, too_few_sites
from agent.problem.spec import Spec
from agent.protocol.rounds.census import HAS_PROPORTIONS
from agent.protocol.rounds.plain import Rounds
from agent.protocol.rounds.verdict import Verdict
from agent.token.sums import RoundKind, Sums
from agent.token.token import Record, Token

STALE_KEY = (
    "the masks do not cancel, so some site has an old key of another's; "
    "at every site, take the present ones with: stochalm site FOLDER --keys FOLDER"
)


class MaskedRounds(Rounds):
    def __init__(self, spec: Spec, me: int, shard: Shard, masks: Masks) -> None:
        super().__init__(spec, me, shard)
        self._masks, self._has_rows = masks, bool(len(shard.y))
        self._needs_positives = spec.problem.load_loss().classifies or spec.problem.loss == "poisson"

    def close(self, token: Token) -> Verdict | None:
        roll = from_wide(token.sums.roll)
        if not roll or roll[0] != self._spec.agents * WIDE_ONE:
            return Verdict(Cause.FAILURE, STALE_KEY)
        if (sites := roll[1] // WIDE_ONE) < LEAST_SITES:
            return Verdict(Cause.DATA, too_few_sites(sites))
        if _is_roll_call(token):
            token.notes.has_roll = 1.0
            self._open(token, 0, RoundKind.PROVING, Record())
            return None
        _read_census(token.sums)
        if not token.sums.row_weights >= SMALLEST:
            return Verdict(Cause.DATA, f"the weights add up to less than the limit of {SMALLEST:g}; rescale them")
        return super().close(token)

    def _add(self, token: Token, method: TokenMethod | None) -> Verdict | None:
        parts: dict[str, Part] = {"roll": to_wide([1, int(self._has_rows)])}
        if not _is_roll_call(token):
            parts |= self._own_census(surveys=not method)
        if isinstance(method, MaskedNewton):
            parts |= method.parts(token)
        question = _question(token)
        token.sums.include(
            **{name: masked(part, question + name.encode(), self._masks) for name, part in parts.items()}
        )
        return None

    def _own_census(self, surveys: bool) -> dict[str, Part]:
        own = Sums()
        self._census.add(own, self.participant.own_survey() if surveys else None)
        counts = own.rows, own.positives if self._needs_positives else 0, self._census.mixed_rows, own.row_weights
        parts: dict[str, Part] = {"counts": to_wide(counts)}
        if len(own.findings):
            marks = own.negative_labels.to_bytes(MARK_BYTES) + own.findings.tobytes()
            parts["flags"] = Flags(np.unpackbits(np.frombuffer(marks, "u1")))
        if len(own.moments):
            parts["powers"] = to_wide(Moments.unpacked(own.moments).powers())
        return parts

    def _open(self, token: Token, number: int, kind: RoundKind, record: Record) -> None:
        super()._open(token, number, kind, record)
        token.round = token.round._replace(nonce=self._masks.nonce())


def _is_roll_call(token: Token) -> bool:
    return not (token.header.weight or token.notes.has_roll)


def _question(token: Token) -> bytes:
    """All on the token that an agent's answer depends on."""
    round, header = token.round, token.header
    numbers = np.array([round.number, header.weight, len(round.basis), *vars(token.notes).values()])
    arrays = numbers, round.candidate, token.extra, round.basis
    return b"".join([round.nonce, *(array.tobytes() for array in arrays), header.survey])


def _read_census(sums: MaskedSums) -> None:
    if len(sums.counts):
        rows, positives, mixed, sums.row_weights = np.abs(floats_from_wide(sums.counts)).tolist()
        sums.rows, sums.positives = (int(min(count, 2**52)) for count in (rows, positives))
        sums.negative_labels = HAS_PROPORTIONS * bool(mixed)
    if len(sums.flags):
        marks = np.packbits(sums.flags != 0)
        sums.negative_labels, sums.findings = int.from_bytes(marks[:MARK_BYTES].tobytes()), marks[MARK_BYTES:]
    if len(sums.powers):
        sums.moments = Moments.from_powers([Fraction(power, WIDE_ONE) for power in from_wide(sums.powers)]).packed()
