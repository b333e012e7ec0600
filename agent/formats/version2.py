"""Reading a saved state of version 2, whose token and outcome are messages of wire version 2."""

import math
import struct
from typing import Any

import msgpack

from agent.formats.wire import VERSION, unpack
from agent.methods import load_method, token
from agent.problem.spec import Spec

COUNTS = (
    *("generation", "issuer", "hop", "opened_generation", "opened_issuer", "opened_hop"),
    *("overtaken", "closed", "improved", "patrol", "rows", "positives", "negative"),
)
NUMBERS = (
    *("weight", "started_s", "waited_s", "gap", "noise", "mass", "shift", "violation", "certified", "best"),
    *("width", "reach", "below", "above", "value", "floor", "owed"),
)


def upgrade(fields: list[Any], spec: Spec) -> list[Any]:
    """The fields of a body of version 2, as the present version has them."""
    _, tally, data, sent, *kept, ended = fields
    return [VERSION, tally, data, sent and _token(sent, spec), *kept, ended and _outcome(ended), b""]


def _token(data: bytes, spec: Spec) -> bytes:
    _, tag, sender, kind, boot, whole, real, sets, recent, vectors = unpack(data)
    counts = dict(zip(COUNTS, struct.unpack(f"<{len(COUNTS)}Q", whole), strict=True))
    numbers = dict(zip(NUMBERS, struct.unpack_from(f"<{len(NUMBERS)}d", real), strict=True), weighed=counts["rows"])
    whole = struct.pack(f"<{len(token.COUNTS)}Q", *(counts.get(name, 0) for name in token.COUNTS))
    notes = real[8 * len(NUMBERS) :].ljust(8 * len(vars(load_method(spec.method).Notes())), b"\0")
    real = struct.pack(f"<{len(token.NUMBERS)}d", *(numbers.get(name, 0.0) for name in token.NUMBERS)) + notes
    return msgpack.packb((VERSION, tag, sender, kind, boot, whole, real, sets, recent, b"", b"", vectors))


def _outcome(data: bytes) -> bytes:
    _, tag, sender, kind, outcome, yours = unpack(data)
    return msgpack.packb((VERSION, tag, sender, kind, [*outcome, 0, 0.0, math.inf, b"", b""], yours))
