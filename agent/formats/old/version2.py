"""From version 2 to 3."""

import math
import struct
from typing import Any

import msgpack

from agent.formats.old import version3
from agent.formats.old.run import Run
from agent.formats.wire import unpack

COUNTS = (
    *("generation", "issuer", "hop", "opened_generation", "opened_issuer", "opened_hop"),
    *("overtaken", "closed", "improved", "patrol", "rows", "positives", "negative"),
)
NUMBERS = (
    *("weight", "started_s", "waited_s", "gap", "noise", "mass", "shift", "violation", "certified", "best"),
    *("width", "reach", "below", "above", "value", "floor", "owed"),
)


def state(fields: list[Any], run: Run) -> list[Any]:
    _, tally, data, sent, *kept, ended = fields
    return [3, tally, data, sent and _token(sent), *kept, ended and _outcome(ended), b""]


def _token(data: bytes) -> bytes:
    _, tag, sender, kind, boot, whole, real, sets, recent, vectors = unpack(data)
    counts = dict(zip(COUNTS, struct.unpack(f"<{len(COUNTS)}Q", whole), strict=True))
    numbers = dict(zip(NUMBERS, struct.unpack_from(f"<{len(NUMBERS)}d", real), strict=True), weighed=counts["rows"])
    whole = struct.pack(f"<{len(version3.COUNTS)}Q", *(counts.get(name, 0) for name in version3.COUNTS))
    notes = real[8 * len(NUMBERS) :]
    real = struct.pack(f"<{len(version3.NUMBERS)}d", *(numbers.get(name, 0.0) for name in version3.NUMBERS)) + notes
    return msgpack.packb((3, tag, sender, kind, boot, whole, real, sets, recent, b"", b"", vectors))


def _outcome(data: bytes) -> bytes:
    _, tag, sender, kind, outcome, yours = unpack(data)
    return msgpack.packb((3, tag, sender, kind, [*outcome, 0, 0.0, math.inf, b"", b""], yours))
