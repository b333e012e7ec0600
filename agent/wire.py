"""Messages as bytes: the msgpack array [version, tag, sender, kind, fields...].

Arrays travel as raw little-endian bytes, and sets of agents as big-endian integers.
`decode` returns a well-formed message or raises `BadMessage`.
"""

import math
import struct
import sys
from array import array
from collections.abc import Callable
from dataclasses import fields
from operator import attrgetter
from typing import Any

import msgpack
import numpy as np

from agent import messages as m
from agent.arrays import Vector
from agent.errors import InputError
from agent.methods import METHODS
from agent.spec import MAX_AGENTS, Spec, digest
from agent.token import Key, Token
from agent.walks import recent_length

VERSION = 1
LARGEST_COUNT = 1 << 53

# A message's kind is its place here, so only append.
KINDS: tuple[Any, ...] = (
    *(m.Pass, m.Hello, m.Probe, m.Status, m.Beacon, m.Query),
    *(m.Done, m.Ack, m.Snapshot, m.Command, m.Reply),
)
# These cross between different settings: a Hello to name the difference, and a Snapshot because a
# deployment's coordinator does not know the columns' names.
_ANY_SETTINGS = (m.Hello, m.Snapshot)
_OPEN_KINDS = [KINDS.index(kind) for kind in _ANY_SETTINGS]
SET_FIELDS = {"removed", "part", "agents", "awaited"}

_names = [field.name for field in fields(Token)]
_counts, _numbers = attrgetter(*_names[8:19]), attrgetter(*_names[19:])  # the integers, and the floats


class BadMessage(Exception):
    """Its text says what is wrong, in a few words."""


class Wire:
    def __init__(self, spec: Spec) -> None:
        if sys.byteorder != "little":
            raise InputError("the wire format needs a little-endian machine")
        method = METHODS[spec.method]
        self._agents, self._features = spec.agents, spec.features
        self._run, self._tag = digest(spec.run), digest(repr([spec.run, spec.agreed()]))
        self._shape = method.rows, spec.features
        self._recent = recent_length(spec.walk, spec.agents)
        self._counts, self._numbers = struct.Struct("<11Q"), struct.Struct(f"<{10 + method.notes}d")
        self._pack = msgpack.Packer(buf_size=1024).pack
        self.limit = 8 * method.rows * spec.features + 5 * spec.agents + 65536  # bytes in one message

    def encode(self, sender: int, message: m.Message) -> bytes:
        if type(message) is m.Pass:
            return self._pack((VERSION, self._tag, sender, 0, message.boot, *self._flatten(message.token)))
        tag = self._run if type(message) in _ANY_SETTINGS else self._tag
        return self._pack((VERSION, tag, sender, KINDS.index(type(message)), *_plain(message)))

    def decode(self, data: bytes) -> tuple[int, m.Message]:
        """Return (sender, message)."""
        if len(data) > self.limit:
            raise BadMessage("too large")
        try:
            version, tag, sender, kind, *values = msgpack.unpackb(data)
        except Exception:  # msgpack does not confine what it raises
            raise BadMessage("not a whole message") from None
        if version != VERSION:
            raise BadMessage("another version of the wire format")
        if tag != (self._run if kind in _OPEN_KINDS else self._tag):
            raise BadMessage("from another run, or from other settings")
        try:
            _need(type(sender) is type(kind) is int and m.CONTROL <= sender < MAX_AGENTS and kind >= 0)
            if kind == 0:
                return sender, m.Pass(_count(values[0]), self._token(*values[1:]))
            return sender, self._record(KINDS[kind], values)
        except (TypeError, ValueError, IndexError, struct.error):
            raise BadMessage("a field of the wrong type, shape or value") from None

    def _flatten(self, token: Token) -> tuple[Any, ...]:
        return (
            self._counts.pack(*_counts(token)),
            self._numbers.pack(*_numbers(token), *token.notes),
            [_set_bytes(agents) if agents else b"" for agents in token.sets],
            token.recent.tobytes(),
            token.vectors.tobytes(),
        )

    def _token(self, counts: bytes, numbers: bytes, sets: list[bytes], recent: bytes, vectors: bytes) -> Token:
        whole, real = self._counts.unpack(counts), self._numbers.unpack(numbers)
        a, b, c, d, e = map(int.from_bytes, sets)
        flat, visits = np.frombuffer(vectors).copy(), array("I", b"" + recent)
        scalars, notes = real[:10], list(real[10:])
        if not (
            float(flat.dot(flat)) + abs(sum(notes) + sum(scalars[:3])) < math.inf
            and min(scalars) >= 0 <= sum(scalars)  # a NaN fails the sum
            and max(whole) < LARGEST_COUNT
            and not (a | b | c | d | e) >> self._agents
            and len(visits) == self._recent
        ):
            raise ValueError
        return Token(flat.reshape(self._shape), notes, visits, a, b, c, d, e, *whole, *scalars)

    def _record(self, kind: Any, values: list[Any]) -> Any:
        _need(type(values) is list)
        described = zip(kind.__annotations__.items(), values, strict=True)
        message = kind(*(self._reader(name, hint)(value) for (name, hint), value in described))
        _need(kind is not m.Outcome or message.status in ("converged", "partial", "stopped"))
        _need(kind is not m.Done or message.outcome)
        _need(kind is not m.Hello or message.degree > 0)
        return message

    def _reader(self, name: str, hint: Any) -> Callable[[Any], Any]:
        if name == "x":
            return self._vector
        if name == "outcome":
            return lambda value: None if value is None else self._record(m.Outcome, value)
        return _set if name in SET_FIELDS else _READERS[hint]

    def _vector(self, value: bytes) -> Vector:
        x = np.frombuffer(value, "<f8")
        _need(len(x) == self._features and np.vdot(x, x) < math.inf)
        return x


def _plain(message: Any) -> list[Any]:
    values = list(message)
    for i, name in enumerate(message._fields):
        if name in SET_FIELDS:
            values[i] = _set_bytes(values[i])
        elif name == "x":
            values[i] = values[i].tobytes()
        elif name == "outcome" and values[i]:
            values[i] = _plain(values[i])
    return values


def _set_bytes(agents: int) -> bytes:
    return agents.to_bytes((agents.bit_length() + 7) // 8)


def _need(condition: Any) -> None:
    if not condition:
        raise ValueError


def _set(value: Any) -> int:
    _need(type(value) is bytes and len(value) <= MAX_AGENTS // 8)
    return int.from_bytes(value)


def _count(value: Any) -> int:
    _need(type(value) is int and 0 <= value < LARGEST_COUNT)
    return value


def _flag(value: Any) -> bool:
    _need(type(value) is bool)
    return value


def _number(value: Any) -> float:
    _need(type(value) in (int, float) and value >= 0)
    return float(value)


def _text(value: Any) -> str:
    _need(type(value) is str and len(value) <= 4096)
    return value


def _key(value: Any) -> Key:
    generation, issuer, hop = value
    return _count(generation), _count(issuer), _count(hop + 1) - 1


_READERS: dict[Any, Callable[[Any], Any]] = {
    int: _count,
    bool: _flag,
    float: _number,
    str: _text,
    Key: _key,
    list[str]: lambda values: [_text(value) for value in values],
}
