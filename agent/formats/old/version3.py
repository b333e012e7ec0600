"""From version 3 to 4."""

import math
import struct
from typing import Any

import msgpack
import numpy as np

from agent.errors import InputError
from agent.formats.old.run import ACCELERATED, DUAL, NEWTON, OTHER_RUN, PLAIN, Run
from agent.formats.wire import BadMessage, unpack
from agent.problem.levels import read_levels

COUNTS = (
    *("generation", "issuer", "hop", "opened_generation", "opened_issuer", "opened_hop", "overtaken", "closed"),
    *("improved", "patrol", "rested", "rows", "positives", "negative", "wary", "stage", "heading"),
)
NUMBERS = (
    *("weight", "weighed", "spread", "started_s", "waited_s", "gap", "noise", "mass", "shift", "violation"),
    *("certified", "best", "width", "reach", "below", "above", "value", "floor", "owed"),
)
_ACCELERATED_NOTES = (
    *("kappa", "first_kappa", "counted", "momentum_rounds", "step_energy", "moved"),
    *("halved_gap", "stale_rounds", "setbacks", "rows", "roughness", "curvature"),
)
_FIRST_EXTRA_ROW = 5  # after x, ḡ, x̂, S and the opening ḡ

# As version 4 has them.
_NEXT_ACCELERATED_NOTES = (
    *("phase", "kappa", "first_kappa", "roughness", "momentum_rounds", "step_energy", "curvature", "mode"),
    *("halved_gap", "stale_rounds", "setbacks"),
)
_NEWTON_NOTES = 6
_SIZING, _MEASURING, _STEPPING = range(3)
_BOLD = 1
_CAUTIOUS = 2
_PROVING = 2
_SUMS = {PLAIN: (6, 3), DUAL: (17, 3), ACCELERATED: (20, 4), NEWTON: (14, 5)}  # how many numbers, and arrays


def problem(table: dict[str, Any], *_: Any) -> dict[str, Any]:
    """It had no units either. The recipe leaves them unknown, and `predict` then reads a table as that release did."""
    return table | {"cautions": {"notes": [], "warnings": []}}


def config(table: dict[str, Any]) -> dict[str, Any]:
    """What the recipe and the options for reading now hold stood in several places. Units were not kept."""
    spec = table.get("spec")
    if not isinstance(spec, dict) or not ({"features", "weights", "offset"} & set(table) or "target" in spec):
        return table
    features = table.pop("features", [])
    roles = {"target": spec.pop("target", ""), "weights": table.pop("weights", ""), "offset": table.pop("offset", "")}
    table["reading"] = {role: name for role, name in roles.items() if name}
    try:
        levels = read_levels(spec.get("levels", []))
        beside = list(spec.get("beside", []))
    except (AttributeError, TypeError, InputError):
        return table  # reading the spec says what is wrong
    if features or beside:
        roles |= {role: (roles[role] or role) if role in beside else "" for role in ("weights", "offset")}
        spec["recipe"] = {"features": features, "named": bool(features), "levels": levels, **roles}
    return table


def state(fields: list[Any], run: Run) -> list[Any]:
    _, tally, data, sent, *kept, ended, moments = fields
    sent, x = _token(sent, run) if sent else (None, None)
    own_x = best_proof = None
    return [4, tally, data, sent, *kept, ended and _outcome(ended, run), _survey(moments, run), x, own_x, best_proof]


def _survey(moments: bytes, run: Run) -> bytes:
    """It had no findings."""
    return moments and moments + bytes(32 + 2 * (run.columns + 3))


def _token(data: bytes, run: Run) -> tuple[bytes, bytes]:
    """The message, and its x. Its open round is dropped for a new one. That changes no share, and no iterate."""
    _, tag, _, _, _, whole, real, sets, history, _, moments, entries = unpack(data)
    if tag != run.tag:
        raise BadMessage(OTHER_RUN)
    reals = struct.unpack(f"<{len(real) // 8}d", real)
    old = dict(zip(COUNTS, struct.unpack(f"<{len(COUNTS)}Q", whole), strict=True))
    old |= dict(zip(NUMBERS, reals, strict=False))
    rows = np.frombuffer(entries).reshape(-1, run.spec.features)
    x, total = rows[:2]
    extra = rows[_FIRST_EXTRA_ROW:]
    notes = list(reals[len(NUMBERS) :])
    if run.family == ACCELERATED:
        extra = extra if old["closed"] else extra[:1]  # its first round kept the columns' sums as vectors
        notes = _accelerated_notes(notes, old["closed"], len(extra), run)
    elif run.family == NEWTON:
        notes += [0.0] * (_NEWTON_NOTES - len(notes))

    key = old["generation"], old["issuer"], old["hop"]
    header = struct.pack(f"<IIQQdd{len(notes)}d", *key, old["wary"], old["started_s"], old["weight"], *notes)
    _, removed, reached, awaited, lost = sets
    patrol = old["patrol"], old["rested"], reached, awaited, lost, old["waited_s"]
    waves = old["stage"], old["heading"], old["spread"]
    unusual = [removed, *patrol, *waves, _survey(moments, run) if old["weight"] else b""]

    bounds = old["certified"], old["certified"], math.inf, old["violation"], old["width"]
    record = old["closed"], old["closed"], old["improved"], *bounds
    round = struct.pack("<QIIQB3Q5d3d", old["closed"], *key, _PROVING, *record, 0.0, 1.0, 0.0)
    round += b"" if run.family == PLAIN else x.tobytes()
    round += total.tobytes() if total.any() and run.family != NEWTON else b""
    numbers, arrays = _SUMS[run.family]
    disturbed = struct.pack("<Q", 1)
    sums = [disturbed.ljust(8 * numbers, b"\0"), *[b""] * arrays]

    vectors = np.vstack([x, total, extra]).tobytes()
    message = 4, tag, 0, 0, 0, header, removed, history, unusual, round, sums, 0, vectors
    return msgpack.packb(message), x.tobytes()


def _accelerated_notes(numbers: list[float], closed: int, extra_rows: int, run: Run) -> list[float]:
    """Its phase and its mode followed from other things."""
    notes = dict(zip(_ACCELERATED_NOTES, numbers, strict=False))
    notes["phase"] = _STEPPING
    if not closed:
        notes["phase"] = _SIZING
    elif closed == 1 and extra_rows == 2:
        notes["phase"] = _MEASURING
    is_cautious = run.has_kink != bool(notes.get("setbacks", 0) % 2)
    notes["mode"] = _CAUTIOUS if is_cautious else _BOLD
    return [notes.get(name, 0.0) for name in _NEXT_ACCELERATED_NOTES]


def _outcome(data: bytes, run: Run) -> bytes:
    _, tag, sender, kind, (*outcome, moments), yours = unpack(data)
    return msgpack.packb((4, tag, sender, kind, [*outcome, _survey(moments, run), b"", "certified"], yours))
