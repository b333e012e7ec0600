"""From version 4 to 5, which added the times of the token and the statistics of a fit."""

from typing import Any

import msgpack

from agent.formats.old.run import NEWTON, Run
from agent.formats.wire import unpack

NOTES = 5  # this and the next two are places in a token's message
UNUSUAL = 8  # the fields that are mostly at their defaults
SUMS = 10
_NO_TIMES = [0.0, 0.0, 0.0]


def state(fields: list[Any], run: Run) -> list[Any]:
    _, tally, data, sent, *kept, ended, survey, x, own_x, best = fields
    token_at = 0.0
    sent = sent and _token(sent, run)
    return [5, tally, data, sent, *kept, ended and _outcome(ended), survey, x, own_x, best, token_at]


def _token(data: bytes, run: Run) -> bytes:
    values = unpack(data)
    values[0] = 5
    if values[UNUSUAL]:
        values[UNUSUAL].append(_NO_TIMES)
    if run.family == NEWTON:  # one more note, and three more arrays of sums
        values[NOTES] += bytes(8)
        values[SUMS] += [b"", b"", b""]
    return msgpack.packb(values)


def _outcome(data: bytes) -> bytes:
    _, tag, sender, kind, outcome, yours = unpack(data)
    return msgpack.packb((5, tag, sender, kind, [*outcome, _NO_TIMES, b"", b""], yours))
