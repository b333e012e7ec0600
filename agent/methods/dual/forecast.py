"""When a round is worth the bytes of an estimate, or of a proof. A wrong forecast costs bytes or rounds, no more."""

import math

from agent.token.sums import RoundKind
from agent.token.token import Record

# One round can gain several times what the mean round does, so a proof is tried when the forecast is this near.
NEAR_ROUNDS = 1
NEAR_FACTOR = 1.5
# The pace changes, so estimate again after this share of the rounds that seem to be left, and at the latest
# when the number of rounds has doubled.
PATIENCE = 0.5


def kind_needed(closed: int, record: Record, tol: float) -> RoundKind:
    """For the round after `closed` rounds, if the estimate goes on falling at its mean pace so far."""
    since = closed + 1 - record.last_estimate
    left = math.inf
    if record.estimate <= NEAR_FACTOR * tol:
        left = 0.0
    elif record.estimate < 1:
        pace = -math.log(record.estimate) / max(record.last_estimate, 1)
        left = math.log(record.estimate / (NEAR_FACTOR * tol)) / pace
    if left <= since + NEAR_ROUNDS:
        return RoundKind.PROVING
    return RoundKind.ESTIMATING if since >= min(PATIENCE * left, record.last_estimate) else RoundKind.PLAIN
