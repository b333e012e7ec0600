"""Messages as bytes: the msgpack array [version, tag, sender, kind, fields...].

Arrays travel as raw little-endian bytes, and sets of agents as big-endian integers.
`decode` returns a well-formed message or raises `BadMessage`.
"""

import math
import struct
import sys
from array import array
from collections.abc import Callable, Container
from dataclasses import fields
from functools import partial
from operator import attrgetter
from typing import Any

import msgpack
import numpy as np

from agent.arrays import Vector
from agent.errors import InputError
from agent.methods import load_method
from agent.methods.token import COMMON_ROWS, COUNTS, EMPTY, NUMBERS, Key, Token
from agent.problem import survey as surveys
from agent.problem.agents import NOBODY, Agents
from agent.problem.outline import MOST_CHARACTERS
from agent.problem.spec import MAX_AGENTS, Spec, digest
from agent.protocol import messages as m
from agent.protocol.route import recent_length
from agent.protocol.waves.parts import SENT_ROWS

VERSION = 4
LARGEST_COUNT = 1 << 53

# A message's kind is its place here, so only append.
KINDS: tuple[Any, ...] = (
    *(m.Pass, m.Hello, m.Probe, m.Status, m.Beacon, m.Query),
    *(m.Done, m.Ack, m.Snapshot, m.Command, m.Reply),
    *(m.Explore, m.Echo, m.Down, m.Up, m.Nudge, m.Progress),
)
# These cross between different settings: a Hello to name the difference, and a Snapshot because a
# deployment's coordinator does not know the columns' names.
_ANY_SETTINGS = (m.Hello, m.Snapshot)
_OPEN_KINDS = [KINDS.index(kind) for kind in _ANY_SETTINGS]


_counts, _numbers = attrgetter(*COUNTS), attrgetter(*NUMBERS)
_NOBODY = [b""] * 4  # all the sets but `visited`, on nearly every hop
_MEASURES = slice(NUMBERS.index("weight"), NUMBERS.index("gap"))  # never infinite
_SIGNED = NUMBERS.index("below")  # this and all after it, the method's notes included, may be negative


class BadMessage(Exception):
    """Its text says what is wrong, in a few words."""


class OtherVersion(BadMessage):
    """Every version begins a message with its version, its tag and its sender."""

    def __init__(self, version: int, sender: int) -> None:
        super().__init__("another version of the wire format")
        self.sender = sender
        self.difference = f"the wire format is version {VERSION} here and {version} there; install one release on both"


def unpack(data: bytes, longest: int = 0) -> list[Any]:
    """A msgpack array. msgpack allocates what a header claims, so the claims are capped."""
    try:
        values = msgpack.unpackb(data, max_array_len=max(64, longest), max_map_len=64)
    except Exception:  # msgpack does not confine what it raises
        values = None
    if type(values) is not list or len(values) < 4:
        raise BadMessage("not a whole message")
    return values


class Wire:
    def __init__(self, spec: Spec) -> None:
        if sys.byteorder != "little":
            raise InputError("the wire format needs a little-endian machine")
        method = load_method(spec.method)
        self._agents, self._features = spec.agents, spec.features
        self._run, self.tag = digest(spec.run), digest(repr([spec.run, sorted(spec.agreed().items())]))
        self._rows = range(COMMON_ROWS + method.extra, COMMON_ROWS + method.extra + method.spare + 1)
        self._notes = method.Notes
        self._lengths = {
            "block": method.block_length(spec.features),
            "root": spec.features * (spec.features + 1) // 2 * method.assesses,
            "separating": spec.features,
        }
        self._problem = spec.problem
        self._recent = recent_length(spec)
        self._counts, self._numbers = (
            struct.Struct(f"<{len(COUNTS)}Q"),
            struct.Struct(f"<{len(NUMBERS) + len(fields(method.Notes))}d"),
        )
        self._readers = {
            kind: [self._reader(kind, *field) for field in kind.__annotations__.items()]
            for kind in (*KINDS[1:], m.Outcome)
        }
        self._pack = msgpack.Packer(buf_size=1024).pack
        numbers = self._rows[-1] * spec.features + self._lengths["block"]
        numbers += 0 if spec.problem.weight else surveys.packed_length(spec.problem) // 8
        self.token_bytes = 8 * numbers + 4 * self._recent + spec.agents // 8 + 500  # about the most
        self.limit = 8 * numbers + 5 * spec.agents + 65536  # bytes in one message

    def encode(self, sender: int, message: m.Message) -> bytes:
        if type(message) is m.Pass:
            return self._pack((VERSION, self.tag, sender, 0, message.boot, *self._flatten(message.token)))
        tag = self._run if type(message) in _ANY_SETTINGS else self.tag
        return self._pack((VERSION, tag, sender, KINDS.index(type(message)), *self._plain(message)))

    def decode(self, data: bytes, limited: bool = True) -> tuple[int, m.Message]:
        """Return (sender, message)."""
        if limited and len(data) > self.limit:
            raise BadMessage("too large")
        version, tag, sender, kind, *values = unpack(data)
        if version != VERSION:
            named = type(version) is type(sender) is int
            raise OtherVersion(version, sender) if named else BadMessage("not a whole message")
        if tag != (self._run if kind in _OPEN_KINDS else self.tag):
            raise BadMessage("from another run, or from other settings")
        try:
            need(type(sender) is type(kind) is int and m.CONTROL <= sender < MAX_AGENTS and kind >= 0)
            if kind == 0:
                return sender, m.Pass(read_count(values[0]), self._token(self._rows, *values[1:]))
            return sender, self._record(KINDS[kind], values)
        except (TypeError, ValueError, IndexError, struct.error):
            raise BadMessage("a field of the wrong type, shape or value") from None

    def _flatten(self, token: Token) -> tuple[Any, ...]:
        plain = token.removed is token.trail is token.awaited is token.lost is NOBODY
        return (
            self._counts.pack(*_counts(token)),
            self._numbers.pack(*_numbers(token), *vars(token.notes).values()),
            [token.visited.to_bytes(), *_NOBODY] if plain else [agents.to_bytes() for agents in token.sets],
            token.recent.tobytes(),
            token.block.tobytes(),
            token.survey,
            token.vectors.tobytes(),
        )

    def _token(
        self,
        rows: Container[int],
        counts: bytes,
        numbers: bytes,
        sets: list[bytes],
        recent: bytes,
        block: bytes,
        survey: bytes,
        vectors: bytes,
    ) -> Token:
        whole, real = self._counts.unpack(counts), self._numbers.unpack(numbers)
        if sets[1:] == _NOBODY:
            a, b, c, d, e = Agents(int.from_bytes(sets[0])), NOBODY, NOBODY, NOBODY, NOBODY
        else:
            a, b, c, d, e = map(Agents.from_bytes, sets)
        flat, visits = np.frombuffer(vectors).copy(), array("I", b"" + recent)
        if not (
            float(flat.dot(flat)) + abs(sum(real[_SIGNED:]) + sum(real[_MEASURES])) < math.inf
            and min(unsigned := real[:_SIGNED]) >= 0 <= sum(unsigned)  # a NaN fails the sum
            and max(whole) < LARGEST_COUNT
            and not (a.bits | b.bits | c.bits | d.bits | e.bits) >> self._agents
            and len(visits) == self._recent
            and len(flat) // self._features in rows
        ):
            raise ValueError
        notes = self._notes(*real[len(NUMBERS) :])
        sums = (EMPTY, b"") if block == survey == b"" else (self._array("block", block), self._survey(survey))
        token = Token(
            flat.reshape(-1, self._features), notes, visits, *sums, a, b, c, d, e, *whole, *real[: len(NUMBERS)]
        )
        if self._problem.prepare and token.weight and not survey:
            raise ValueError
        return token

    def _array(self, name: str, value: bytes) -> Vector:
        """One that is either whole or empty."""
        found = np.frombuffer(value, "<f8")
        need(len(found) in (0, self._lengths[name]) and np.isfinite(found).all())
        return found

    def _survey(self, value: bytes) -> bytes:
        need(surveys.is_sound(value, self._problem))
        return value

    def _record(self, kind: Any, values: list[Any]) -> Any:
        need(type(values) is list)
        message = kind(*[read(value) for read, value in zip(self._readers[kind], values, strict=True)])
        need(kind is not m.Outcome or message.status in ("converged", "partial", "stopped"))
        need(kind is not m.Done or message.outcome)
        need(kind is not m.Down or 1e-12 < message.portion < 1.001)
        need(kind is not m.Echo or 0 < message.size <= self._agents > message.height)
        need(kind is not m.Echo or message.spread < 1e12)
        need(kind is not m.Hello or message.degree > 0)
        return message

    def _reader(self, kind: Any, name: str, hint: Any) -> Callable[[Any], Any]:
        if hint is Token:
            rows = {count - COMMON_ROWS + SENT_ROWS for count in self._rows} | ({SENT_ROWS} if kind is m.Up else set())
            return lambda values: self._token(rows, *values)
        if name == "x":
            return self._vector
        if name == "survey":
            return self._survey
        if name == "outline":
            return partial(_text, longest=MOST_CHARACTERS)
        if name in self._lengths:
            return partial(self._array, name)
        if name == "outcome":
            return lambda value: None if value is None else self._record(m.Outcome, value)
        return _READERS[hint]

    def _vector(self, value: bytes) -> Vector:
        x = np.frombuffer(value, "<f8")
        need(len(x) == self._features and np.vdot(x, x) < math.inf)
        return x

    def _plain(self, message: Any) -> list[Any]:
        values = list(message)
        for i, value in enumerate(values):
            if type(value) is Agents:
                values[i] = value.to_bytes()
            elif type(value) is np.ndarray:
                values[i] = value.tobytes()
            elif type(value) is Token:
                values[i] = self._flatten(value)
            elif type(value) is m.Outcome:
                values[i] = self._plain(value)
        return values


def need(condition: Any) -> None:
    if not condition:
        raise ValueError


def _set(value: Any) -> Agents:
    need(type(value) is bytes and len(value) <= MAX_AGENTS // 8)
    return Agents.from_bytes(value)


def read_count(value: Any) -> int:
    need(type(value) is int and 0 <= value < LARGEST_COUNT)
    return value


def read_flag(value: Any) -> bool:
    need(type(value) is bool)
    return value


def read_number(value: Any) -> float:
    need(type(value) in (int, float) and value >= 0)
    return float(value)


def _bytes(value: Any) -> bytes:
    need(type(value) is bytes)
    return value


def _text(value: Any, longest: int = 4096) -> str:
    need(type(value) is str and len(value) <= longest)
    return value


def read_key(value: Any) -> Key:
    generation, issuer, hop = value
    return read_count(generation), read_count(issuer), read_count(hop + 1) - 1


_READERS: dict[Any, Callable[[Any], Any]] = {
    int: read_count,
    bool: read_flag,
    float: read_number,
    str: _text,
    bytes: _bytes,
    Key: read_key,
    m.Call: lambda value: (*read_key(value[:3]), read_count(*value[3:])),
    Agents: _set,
}
