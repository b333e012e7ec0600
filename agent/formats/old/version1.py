"""Reading a saved state of version 1, whose token and outcome are messages of wire version 1."""

import struct
from typing import Any

import msgpack

from agent.formats.old.version2 import COUNTS, NUMBERS
from agent.formats.wire import BadMessage, Wire, unpack
from agent.problem.spec import Spec, brief, digest

_AGREED = (
    *("agents", "features", "columns", "loss", "huber_delta", "weight", "l1", "l2", "lower", "upper"),
    *("method", "walk", "margin", "epsilon", "beta", "step", "tol"),
)
_COUNTS = (
    *("generation", "issuer", "hop", "opened_generation", "opened_issuer", "opened_hop"),
    *("overtaken", "closed", "improved", "patrol", "rows"),
)
_NUMBERS = ("weight", "started_s", "waited_s", "gap", "noise", "mass", "shift", "violation", "certified", "best")


def upgrade(fields: list[Any], spec: Spec, wire: Wire) -> list[Any]:
    """The fields of a body of version 1, as version 2 has them."""
    tally, data, sent, holding, sent_to, contributed, removed, weight, peers, arrays, ended = fields
    sent, ended = (part and _message(part, spec, wire) for part in (sent, ended))
    peers = struct.pack(f"<{len(peers)}I", *peers)
    return [2, tally, data, sent, holding, sent_to, contributed, removed, weight, peers, arrays, ended]


def _message(data: bytes, spec: Spec, wire: Wire) -> bytes:
    _, tag, sender, kind, *values = unpack(data)
    table = spec.table()
    if tag != digest(repr([spec.run, [brief(table[name]) for name in _AGREED]])):
        raise BadMessage("from another run, or from other settings")
    if kind == 0:
        counts = dict(zip(_COUNTS, struct.unpack("<11Q", values[1]), strict=True))
        numbers = dict(zip(_NUMBERS, struct.unpack_from("<10d", values[2]), strict=True))
        counts["positives"] = counts["rows"] // 2  # never counted, so let it pass for both classes
        values[1] = struct.pack(f"<{len(COUNTS)}Q", *(counts.get(name, 0) for name in COUNTS))
        values[2] = struct.pack(f"<{len(NUMBERS)}d", *(numbers.get(name, 0.0) for name in NUMBERS)) + values[2][80:]
    return msgpack.packb((2, wire.tag, sender, kind, *values))
