"""Reading a saved state of version 4, which has neither the times of the token nor the statistics of a fit."""

from typing import Any

import msgpack

from agent.formats.wire import VERSION, unpack
from agent.methods.token import NO_TIMES
from agent.problem.spec import Spec

_NOTES, _UNUSUAL, _SUMS = 5, 8, 10  # places in a message; the second has the fields that are mostly at their defaults


def upgrade(fields: list[Any], spec: Spec) -> list[Any]:
    """The fields of a body of version 4, as the present version has them."""
    _, tally, data, sent, *kept, ended, survey, x, own_x, best = fields
    sent, ended, token_at = sent and _token(sent, spec), ended and _outcome(ended), 0.0
    return [VERSION, tally, data, sent, *kept, ended, survey, x, own_x, best, token_at]


def _token(data: bytes, spec: Spec) -> bytes:
    values = unpack(data)
    if values[0] == VERSION:  # the reader of version 3 has just written it
        return data
    values[0], values[_UNUSUAL] = VERSION, values[_UNUSUAL] and [*values[_UNUSUAL], NO_TIMES]
    if spec.method == "newton":  # one more note, and three more arrays of sums
        values[_NOTES], values[_SUMS] = values[_NOTES] + bytes(8), [*values[_SUMS], b"", b"", b""]
    return msgpack.packb(values)


def _outcome(data: bytes) -> bytes:
    _, tag, sender, kind, outcome, yours = unpack(data)
    return msgpack.packb((VERSION, tag, sender, kind, [*outcome, NO_TIMES, b"", b""], yours))
