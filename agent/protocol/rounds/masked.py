"""Rounds under --private, for any gathering method: all that an agent adds is masked, and the closer reads the totals.

1. Each round has a new nonce, and a reissue opens a new round. A mask also depends on all that the round asks. So no
   mask covers two values.
2. A round closes only with every agent in it, and nobody can be removed. So nothing is ever unmasked.
3. In a deployment, the first round only calls the roll. Nothing of the rows is sent until enough sites have some,
   and none has declined.
"""

import numpy as np

from agent.arrays import Vector
from agent.data.findings import SMALLEST
from agent.data.shard import Shard
from agent.errors import Cause
from agent.methods.gathering import GatheringMethod, fault_of
from agent.methods.interface import TokenMethod
from agent.privacy.fixed_point import WIDE_ONE, from_wide, to_wide
from agent.privacy.masks import LEAST_SITES, Flags, Masks, Summand, masked, too_few_sites
from agent.problem.spec import Spec
from agent.protocol.rounds.plain import Rounds
from agent.protocol.rounds.verdict import DECLINED, Verdict
from agent.token.cholesky import unpacked_triangle
from agent.token.masked import masking_of
from agent.token.sums import RoundKind, Sums
from agent.token.token import Record, Token

STALE_KEY = (
    "the masks do not cancel, so some site has an old key of another's; "
    "at every site, take the present ones with: stochalm site FOLDER --keys FOLDER"
)


class MaskedRounds(Rounds):
    def __init__(self, spec: Spec, me: int, shard: Shard, masks: Masks) -> None:
        super().__init__(spec, me, shard)
        self._masks = masks
        self._masking = masking_of(self._kind.Sums)
        self._has_rows = bool(len(shard.y))

    def close(self, token: Token) -> Verdict | None:
        roll = from_wide(token.sums.roll)
        if not roll or roll[0] != self._spec.member_count * WIDE_ONE:
            return Verdict(Cause.FAILURE, STALE_KEY)
        if token.sums.declines.any():
            return DECLINED
        if (sites := roll[1] // WIDE_ONE) < LEAST_SITES:
            return Verdict(Cause.DATA, too_few_sites(sites))
        if is_roll_call(token):
            token.notes.has_roll = 1.0
            self._open(token, 0, RoundKind.PROVING, Record())
            return None
        totals = token.sums
        token.sums = self._masking.decoded(totals, self._basis(token))
        if token.sums.row_weights >= SMALLEST:
            verdict = super().close(token)
        else:
            verdict = Verdict(Cause.DATA, f"the weights add up to less than the limit of {SMALLEST:g}; rescale them")
        if verdict:  # so no new round has opened, and the token is saved with the sums that it came with
            token.sums = totals
        return verdict

    def _add(self, token: Token, method: TokenMethod | None) -> Verdict | None:
        if self.declines and not is_roll_call(token):  # totals without its rows would show those by subtraction
            return DECLINED
        summands: dict[str, Summand] = {
            "roll": to_wide([1, int(self._has_rows or self.declines)]),
            "declines": Flags(np.array([self.declines])),
        }
        if not is_roll_call(token):
            summands |= self._own_census(token, surveys=not method)
        if isinstance(method, GatheringMethod):
            summands |= self._own_answers(token, method)
        token.sums.include(**masked(summands, _question(token), self._masks))
        return None

    def _own_census(self, token: Token, surveys: bool) -> dict[str, Summand]:
        own = Sums()
        self._census.add(own, self.participant.own_survey() if surveys else None)
        names = ["rows", "positives", "row_weights", "negative_labels"]
        names += [name for name in ("findings", "moments") if len(getattr(own, name))]
        return self._masking.encoded({name: getattr(own, name) for name in names}, self._basis(token), self._masks)

    def _own_answers(self, token: Token, method: GatheringMethod) -> dict[str, Summand]:
        basis = self._basis(token)
        try:
            return self._masking.encoded(method.gather(token) | {"overflows": 0}, basis, self._masks)
        except OverflowError as error:
            spoilt = self._masking.spoilt(method.asked(token), self._spec.problem)
            return spoilt | self._masking.encoded({"overflows": fault_of(error)}, basis, self._masks)

    def _basis(self, token: Token) -> Vector:
        """Empty for a method that sums no matrix, which may have any number of features."""
        if len(token.round.basis):
            return unpacked_triangle(token.round.basis)
        return np.eye(self._spec.features if self._masking.has_matrices else 0)

    def _open(self, token: Token, number: int, kind: RoundKind, record: Record) -> None:
        super()._open(token, number, kind, record)
        token.round = token.round._replace(nonce=self._masks.nonce())


def is_roll_call(token: Token) -> bool:
    return not (token.header.weight or token.notes.has_roll)


def _question(token: Token) -> bytes:
    """All on the token that an agent's answer depends on."""
    round = token.round
    numbers = np.array([round.number, token.header.weight, len(round.basis), *vars(token.notes).values()])
    arrays = numbers, round.candidate, token.extra, round.basis
    return b"".join([round.nonce, *(array.tobytes() for array in arrays), token.header.survey])
