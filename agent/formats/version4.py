"""Reading a saved state of version 4, which does not say where the token's time went."""

from typing import Any

import msgpack

from agent.formats.wire import VERSION, unpack
from agent.methods.token import NO_TIMES

_UNUSUAL = 8  # the place, in a message, of the header's fields that are mostly at their defaults


def upgrade(fields: list[Any]) -> list[Any]:
    """The fields of a body of version 4, as the present version has them."""
    _, tally, data, sent, *kept, ended, survey, x, own_x, best = fields
    sent, ended, token_at = sent and _token(sent), ended and _outcome(ended), 0.0
    return [VERSION, tally, data, sent, *kept, ended, survey, x, own_x, best, token_at]


def _token(data: bytes) -> bytes:
    values = unpack(data)
    if values[0] == VERSION:  # the reader of version 3 has just written it
        return data
    values[0], values[_UNUSUAL] = VERSION, values[_UNUSUAL] and [*values[_UNUSUAL], NO_TIMES]
    return msgpack.packb(values)


def _outcome(data: bytes) -> bytes:
    _, tag, sender, kind, outcome, yours = unpack(data)
    return msgpack.packb((VERSION, tag, sender, kind, [*outcome, NO_TIMES], yours))
