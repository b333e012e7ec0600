"""Reading a config.toml of format 3 or before, and a saved state of version 3."""

import struct
from typing import Any

import msgpack

from agent.errors import InputError
from agent.formats.wire import VERSION, unpack
from agent.methods import load_method
from agent.problem import survey
from agent.problem.levels import read_levels
from agent.problem.spec import Spec

COUNTS = (
    *("generation", "issuer", "hop", "opened_generation", "opened_issuer", "opened_hop", "overtaken", "closed"),
    *("improved", "patrol", "rested", "rows", "positives", "negative", "wary", "stage", "heading"),
)
NUMBERS = (
    *("weight", "weighed", "spread", "started_s", "waited_s", "gap", "noise", "mass", "shift", "violation"),
    *("certified", "best", "width", "reach", "below", "above", "value", "floor", "owed"),
)


def upgrade_config(table: dict[str, Any]) -> None:
    """What the recipe and the options for reading now hold stood in several places. Units were not kept."""
    spec = table.get("spec")
    if not isinstance(spec, dict) or not ({"features", "weights", "offset"} & set(table) or "target" in spec):
        return
    features = table.pop("features", [])
    roles = {"target": spec.get("target", ""), "weights": table.pop("weights", ""), "offset": table.pop("offset", "")}
    table["reading"] = {role: name for role, name in roles.items() if name}
    try:
        levels, beside = read_levels(spec.get("levels", [])), list(spec.get("beside", []))
    except (AttributeError, TypeError, InputError):
        return  # reading the spec says what is wrong
    if features or beside:
        roles |= {role: (roles[role] or role) if role in beside else "" for role in ("weights", "offset")}
        spec["recipe"] = {"features": features, "named": bool(features), "levels": levels, **roles}


def upgrade(fields: list[Any], spec: Spec) -> list[Any]:
    """The fields of a body of version 3, as the present version has them."""
    _, tally, data, sent, *kept, ended, moments = fields
    return [
        VERSION,
        tally,
        data,
        sent and _token(sent, spec),
        *kept,
        ended and _outcome(ended, spec),
        _survey(moments, spec),
    ]


def _survey(moments: bytes, spec: Spec) -> bytes:
    """It had no findings."""
    return moments and moments.ljust(survey.packed_length(spec.problem), b"\0")


def _token(data: bytes, spec: Spec) -> bytes:
    _, tag, sender, kind, boot, whole, real, sets, recent, block, moments, vectors = unpack(data)
    if block:  # newton's, which has gained two maxima that this round has not gathered
        block = block[:24] + struct.pack("<2d", 1e100, 1e100) + block[24:]
    real = real.ljust(8 * (len(NUMBERS) + len(vars(load_method(spec.method).Notes()))), b"\0")
    return msgpack.packb(
        (VERSION, tag, sender, kind, boot, whole, real, sets, recent, block, _survey(moments, spec), vectors)
    )


def _outcome(data: bytes, spec: Spec) -> bytes:
    _, tag, sender, kind, (*outcome, moments), yours = unpack(data)
    return msgpack.packb((VERSION, tag, sender, kind, [*outcome, _survey(moments, spec), b""], yours))
