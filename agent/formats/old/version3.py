"""Reading a config.toml of format 3 or before, and a saved state of version 3."""

import math
import struct
from array import array
from typing import Any

import msgpack
import numpy as np

from agent.errors import Cause, InputError
from agent.formats.wire import BadMessage, Wire, unpack
from agent.losses import has_kink
from agent.methods import load_method
from agent.methods.accelerated import Accelerated, state
from agent.methods.sums import RoundKind
from agent.methods.token import Header, Patrol, Record, Round, Stage, Token, WavePlan
from agent.problem import survey
from agent.problem.agents import Agents
from agent.problem.levels import read_levels
from agent.problem.spec import Spec
from agent.protocol.messages import Pass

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


def upgrade(fields: list[Any], spec: Spec, wire: Wire) -> list[Any]:
    """The fields of a body of version 3, as version 4 has them, but for the token, which is in the present form."""
    _, tally, data, sent, *kept, ended, moments = fields
    token = _token(sent, spec, wire) if sent else None
    sent, x = (wire.encode(0, Pass(0, token)), token.x.tobytes()) if token else (None, None)
    ended, own_x, best_proof = ended and _outcome(ended, spec), None, None
    return [4, tally, data, sent, *kept, ended, _survey(moments, spec), x, own_x, best_proof]


def _survey(moments: bytes, spec: Spec) -> bytes:
    """It had no findings."""
    return moments and moments.ljust(survey.packed_length(spec.problem), b"\0")


def _token(data: bytes, spec: Spec, wire: Wire) -> Token:
    """Its open round is dropped for a new one. That changes no share, and no iterate."""
    _, tag, _, _, _, whole, real, sets, history, _, moments, entries = unpack(data)
    if tag != wire.tag:
        raise BadMessage("from another run, or from other settings")
    counts = dict(zip(COUNTS, struct.unpack(f"<{len(COUNTS)}Q", whole), strict=True))
    reals = struct.unpack(f"<{len(real) // 8}d", real)
    numbers, notes = dict(zip(NUMBERS, reals, strict=False)), reals[len(NUMBERS) :]
    _, removed, reached, awaited, lost = map(Agents.from_bytes, sets)
    header = Header(
        generation=counts["generation"],
        issuer=counts["issuer"],
        hop=counts["hop"],
        lossy_until=counts["wary"],
        started_s=numbers["started_s"],
        weight=numbers["weight"],
        visited=removed,
        history=array("I", b"" + history),
        removed=removed,
        patrol=Patrol(counts["patrol"], counts["rested"], reached, awaited, lost, numbers["waited_s"]),
        waves=WavePlan(Stage(counts["stage"]), counts["heading"], numbers["spread"]),
        survey=_survey(moments, spec) if numbers["weight"] else b"",
    )
    closed, bound, kind = counts["closed"], numbers["certified"], load_method(spec.method)
    record = Record(closed, closed, counts["improved"], bound, bound, math.inf, numbers["violation"], numbers["width"])
    rows = np.frombuffer(entries).reshape(-1, spec.features)
    vectors, key = np.vstack([rows[:2], rows[_FIRST_EXTRA_ROW:]]), (header.generation, header.issuer, header.hop)
    token = Token(vectors, None, header, Round(closed, key, RoundKind.PROVING, record), kind.Sums(disturbed=1))
    token.notes = _accelerated(token, notes, spec) if issubclass(kind, Accelerated) else kind.Notes(*notes)
    token.round = kind.with_vectors(token.round, token)
    return token


def _accelerated(token: Token, numbers: tuple[float, ...], spec: Spec) -> state.Notes:
    """Its phase and its mode followed from other things, and its first round kept the columns' sums as vectors."""
    old = dict(zip(_ACCELERATED_NOTES, numbers, strict=False))
    notes = state.Notes(**{name: value for name, value in old.items() if hasattr(state.Notes, name)})
    if not token.round.number:
        token.extra = token.extra[:1]
    elif token.round.number == 1 and len(token.extra) == 2:
        notes.phase = state.Phase.MEASURING
    else:
        notes.phase = state.Phase.STEPPING
    is_cautious = has_kink(spec.problem.load_loss()) != bool(notes.setbacks % 2)
    notes.mode = state.Mode.CAUTIOUS if is_cautious else state.Mode.BOLD
    return notes


def _outcome(data: bytes, spec: Spec) -> bytes:
    _, tag, sender, kind, (*outcome, moments), yours = unpack(data)
    return msgpack.packb((4, tag, sender, kind, [*outcome, _survey(moments, spec), b"", Cause.CERTIFIED], yours))
