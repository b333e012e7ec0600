"""From version 1 to 2."""

import struct
from typing import Any

import msgpack

from agent.formats.old.run import OTHER_RUN, Run
from agent.formats.old.version2 import COUNTS, NUMBERS
from agent.formats.wire import BadMessage, unpack
from agent.problem.spec import brief, digest

_TOLD = ("loss", "huber_delta", "l1", "l2", "method", "walk", "epsilon", "beta", "step", "tol", "seed")
_AGREED = (
    *("agents", "features", "columns", "loss", "huber_delta", "weight", "l1", "l2", "lower", "upper"),
    *("method", "walk", "margin", "epsilon", "beta", "step", "tol"),
)
_COUNTS = (
    *("generation", "issuer", "hop", "opened_generation", "opened_issuer", "opened_hop"),
    *("overtaken", "closed", "improved", "patrol", "rows"),
)
_NUMBERS = ("weight", "started_s", "waited_s", "gap", "noise", "mass", "shift", "violation", "certified", "best")


def config(table: dict[str, Any]) -> dict[str, Any]:
    spec = table.get("spec")
    if isinstance(spec, dict) and "give_up_s" in spec:
        spec["give_up"] = spec.pop("give_up_s")
    return table


def problem(table: dict[str, Any], written: dict[str, Any], told: dict[str, Any]) -> dict[str, Any]:
    """It lacked the kind of intercept, and the settings that the run began with.

    `written` has run.toml's fixed settings, which may have been edited. So they are believed only where what the
    agents were `told`, and the scaling, cannot tell.
    """
    scaling = table["scaling"]
    count = len(table["features"])
    began = written | {name: told[name] for name in _TOLD}
    for side in ("lower", "upper"):
        given = written[side] or []
        is_as_given = (given * count)[:count] == (told[side] * count)[:count]
        began[side] = (given if is_as_given else told[side][:count]) or None
    for parameter in ("beta", "step"):
        if not written[parameter] and told[parameter] == 1:
            began[parameter] = None

    is_scaled = any(scale != 1 for scale in scaling["scale"])
    intercept = "none"
    if scaling["constant"]:
        intercept = "charged"
    elif scaling["centre"] and (not is_scaled or (written["intercept"] and told["loss"] == "squared")):
        intercept = "centred"
    if not str(written["data"]).endswith("/agents"):  # there, run.toml describes the shards as scaled
        began["standardize"] = is_scaled or (written["standardize"] and bool(scaling["scale"]))
        began["intercept"] = intercept == "charged" or (written["intercept"] and intercept == "centred")
    warnings = [note.removeprefix("warning: ") for note in table["notes"] if note.startswith("warning: ")]
    notes = [note for note in table["notes"] if not note.startswith("warning: ")]
    return table | {"intercept": intercept, "settings": began, "notes": notes, "warnings": warnings}


def state(fields: list[Any], run: Run) -> list[Any]:
    tally, data, sent, holding, sent_to, contributed, removed, weight, peers, arrays, ended = fields
    sent = sent and _message(sent, run)
    ended = ended and _message(ended, run)
    peers = struct.pack(f"<{len(peers)}I", *peers)
    return [2, tally, data, sent, holding, sent_to, contributed, removed, weight, peers, arrays, ended]


def _message(data: bytes, run: Run) -> bytes:
    _, tag, sender, kind, *values = unpack(data)
    table = run.spec.table()
    if tag != digest(repr([run.spec.run, [brief(table[name]) for name in _AGREED]])):
        raise BadMessage(OTHER_RUN)
    if kind == 0:
        counts = dict(zip(_COUNTS, struct.unpack("<11Q", values[1]), strict=True))
        numbers = dict(zip(_NUMBERS, struct.unpack_from("<10d", values[2]), strict=True))
        counts["positives"] = counts["rows"] // 2  # never counted, so let it pass for both classes
        values[1] = struct.pack(f"<{len(COUNTS)}Q", *(counts.get(name, 0) for name in COUNTS))
        values[2] = struct.pack(f"<{len(NUMBERS)}d", *(numbers.get(name, 0.0) for name in NUMBERS)) + values[2][80:]
    return msgpack.packb((2, run.tag, sender, kind, *values))
