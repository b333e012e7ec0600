"""Messages as bytes: the msgpack array [version, tag, sender, kind, fields...].

Arrays travel as raw little-endian bytes, and sets of agents as big-endian integers.
`decode` returns a well-formed message or raises `BadMessage`.
"""

import math
import struct
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import msgpack
import numpy as np

from agent.data import survey as surveys
from agent.data.outline import MOST_CHARACTERS
from agent.errors import Cause, InputError
from agent.formats import fields
from agent.formats.fields import need, read_count, read_key
from agent.formats.token_codec import TokenCodec
from agent.formats.versions import VERSION
from agent.losses.likelihood import Tallies
from agent.methods import load_method
from agent.methods.gathering import GatheringMethod
from agent.problem.agents import Agents
from agent.problem.path import table_length
from agent.problem.revision import Revision
from agent.problem.spec import MAX_AGENTS, Spec, digest
from agent.protocol import messages as m
from agent.token.cholesky import triangle_length
from agent.token.sums import OpenSums, RoundKind
from agent.token.token import NO_KEY, Key, Times, Token

# A message's kind is its place here, so only append.
KINDS: tuple[Any, ...] = (
    *(m.Pass, m.Hello, m.Probe, m.Status, m.Beacon, m.Query),
    *(m.Done, m.Ack, m.Snapshot, m.Command, m.Reply),
    *(m.Explore, m.Echo, m.Down, m.Up, m.Nudge, m.Progress),
    *(m.Decline, m.Piece, m.Receipt, m.Numbered),
)
# These cross between different settings: a Hello to name the difference, a Snapshot because a
# deployment's coordinator does not know the columns' names, and a Decline because its sender need not either.
# A Hello may go in pieces. And a launcher speaks to agents that are in different revisions.
# What is inside a Numbered has a tag of its own.
_ANY_SETTINGS = (m.Hello, m.Snapshot, m.Decline, m.Piece, m.Receipt, m.Command, m.Reply, m.Numbered)
_NUMBERED = KINDS.index(m.Numbered)
# The fields from these places on are left out at the end of a message, while they are zero or empty.
_OPTIONAL_FROM: dict[Any, int] = {
    m.Snapshot: m.Snapshot._fields.index("token"),
    m.Reply: m.Reply._fields.index("tokens"),
}
_OPEN_KINDS = [KINDS.index(kind) for kind in _ANY_SETTINGS]
_CARRIER_KINDS = [KINDS.index(kind) for kind in m.CARRIERS]
_PLAIN_TYPES = frozenset({int, float, bool, str, bytes, tuple})  # which msgpack takes as they are
REVISION_BYTES_EACH_FEATURE = 80  # three moments, as text
REVISION_BYTES_EACH_AGENT = 30


class BadMessage(Exception):
    """Its text says what is wrong, in a few words."""


class OtherRevision(BadMessage):
    """No fault: it was on its way during a change."""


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


def decline(run: str, sender: int) -> bytes:
    return msgpack.packb((VERSION, digest(run), sender, KINDS.index(m.Decline)))


def is_ack(data: bytes) -> bool:
    """Under whatever settings."""
    try:
        return unpack(data)[3] == KINDS.index(m.Ack)
    except BadMessage:
        return False


def is_carrier(data: bytes) -> bool:
    """Of a message that `encode` has made."""
    values = unpack(data)
    return is_carrier(values[-1]) if values[3] == _NUMBERED else values[3] in _CARRIER_KINDS


class Wire:
    def __init__(self, spec: Spec) -> None:
        if sys.byteorder != "little":
            raise InputError("the wire format needs a little-endian machine")
        self._agents = spec.agents
        self._token_count = spec.tokens
        self._problem = spec.problem
        self._run = digest(spec.run)
        self.tag = digest(repr([spec.run, sorted(spec.agreed().items())]))
        self._suffix = f".{spec.revision.number}" if spec.revision.number else ""
        self.tag += self._suffix
        self.tokens = TokenCodec(spec)
        self._all_sums = self.tokens.sums[RoundKind.PROVING]
        gathers = issubclass(load_method(spec.method), GatheringMethod)
        read_triangle = partial(fields.read_array, triangle_length(spec.problem) if gathers else 0)
        self._readers_by_name: dict[str, Callable[[Any], Any]] = {
            "x": partial(fields.read_vector, spec.features),
            "total": partial(fields.read_vector, spec.features),
            "separating": partial(fields.read_array, spec.features),
            "cholesky": read_triangle,
            "scores": read_triangle,
            "allocation": partial(fields.read_array, 1 + len(NO_KEY)),
            "tallies": partial(fields.read_array, len(Tallies._fields)),
            "path": partial(fields.read_array, table_length(spec.problem)),
            "outline": partial(fields.read_text, longest=MOST_CHARACTERS),
            "survey": self._survey,
            "tokens": lambda values: tuple(self._record(m.Sighting, value) for value in values),
            "glances": lambda values: tuple(self._record(m.Glance, value) for value in values),
            "prices": partial(fields.read_array, spec.features),
            "sums": self._all_sums.read,
            "outcome": lambda value: None if value is None else self._record(m.Outcome, value),
        }
        records = [kind for kind in (*KINDS, m.Outcome, m.Sighting, m.Glance) if kind not in (m.Pass, m.Numbered)]
        self._readers = {kind: [self._reader(*field) for field in kind.__annotations__.items()] for kind in records}
        self._pack = msgpack.Packer(buf_size=1024).pack
        revision_bytes = REVISION_BYTES_EACH_FEATURE * spec.features + REVISION_BYTES_EACH_AGENT * spec.agents
        self.limit = max(self.tokens.most_bytes, revision_bytes) + spec.agents + 65536  # bytes in one message

    def encode(self, sender: int, message: m.Message) -> bytes:
        if type(message) is m.Pass:
            return self._pack((VERSION, self.tag, sender, 0, message.boot, *self.tokens.flatten(message.token)))
        tag = self._run if type(message) in _ANY_SETTINGS else self.tag
        if type(message) is m.Numbered:
            return self._pack((VERSION, tag, sender, _NUMBERED, message.number, self.encode(sender, message.message)))
        values = self._plain(message)
        if type(message) in _OPTIONAL_FROM:
            if type(message) is m.Reply:
                values[-1] = [self._plain(glance) for glance in message.glances]
            while not values[-1] and len(values) > _OPTIONAL_FROM[type(message)]:
                values.pop()
        return self._pack((VERSION, tag, sender, KINDS.index(type(message)), *values))

    def decode(self, data: bytes, limited: bool = True) -> tuple[int, m.Message]:
        """Return (sender, message)."""
        if limited and len(data) > self.limit:
            raise BadMessage("too large")
        version, tag, sender, kind, *values = unpack(data)
        if version != VERSION or tag != (self._run if kind in _OPEN_KINDS else self.tag):
            raise self._refusal(version, tag, sender, kind)
        try:
            if not (type(sender) is type(kind) is int and m.CONTROL <= sender < MAX_AGENTS and kind >= 0):
                raise ValueError
            if kind == 0:
                return sender, m.Pass(read_count(values[0]), self.tokens.read(values[1:]))
            if kind == _NUMBERED:
                return sender, self._numbered(sender, *values)
            return sender, self._record(KINDS[kind], values)
        except (TypeError, ValueError, LookupError, struct.error):
            raise BadMessage("a field of the wrong type, shape or value") from None

    def _numbered(self, sender: int, number: Any, data: Any) -> m.Numbered:
        if not 0 < read_count(number) < self._token_count:
            raise BadMessage("for a token that this agent does not have")
        need(unpack(data)[3] != _NUMBERED)
        inner_sender, message = self.decode(data)
        need(inner_sender == sender and isinstance(message, m.WalkMessage))
        return m.Numbered(number, message)

    def _refusal(self, version: Any, tag: Any, sender: Any, kind: Any) -> BadMessage:
        """Of a message with the wrong version or tag."""
        if version != VERSION:
            named = type(version) is type(sender) is int
            return OtherVersion(version, sender) if named else BadMessage("not a whole message")
        if kind in _OPEN_KINDS and type(sender) is int:
            return BadMessage(f"agent {sender} is in another run; in a deployment, all must take the same model's file")
        if type(tag) is str and kind not in _OPEN_KINDS and "".join(tag.partition(".")[1:]) != self._suffix:
            return OtherRevision("from another revision")
        return BadMessage("from another run, or from other settings")

    def payload(self, message: m.Message) -> int:
        """The bytes of its vectors alone."""
        message = m.bare(message)
        if isinstance(message, m.Pass | m.Down):
            return self.tokens.payload(message[-1])
        return message.total.nbytes + self._all_sums.payload(message.sums) if type(message) is m.Up else 0

    def _survey(self, value: bytes) -> bytes:
        need(surveys.is_sound(value, self._problem))
        return value

    def _record(self, kind: Any, values: list[Any]) -> Any:
        need(type(values) is list)
        if kind is m.Outcome and len(values) >= m.Outcome._fields.index("path"):  # the last arrays may be left out
            values = [*values, *[b""] * (len(m.Outcome._fields) - len(values))]
        readers = self._readers[kind]
        if kind in _OPTIONAL_FROM and len(values) >= _OPTIONAL_FROM[kind]:
            readers = readers[: len(values)]
        message = kind(*[read(value) for read, value in zip(readers, values, strict=True)])
        need(kind is not m.Snapshot or message.token < self._token_count)
        need(kind is not m.Outcome or message.status in ("converged", "partial", "stopped"))
        need(kind is not m.Done or message.outcome)
        need(kind is not m.Down or 1e-12 < message.portion < 1.001)
        need(kind is not m.Echo or 0 < message.size <= self._agents)
        need(kind is not m.Echo or message.height < self._agents)
        need(kind is not m.Echo or message.spread < 1e12)
        need(kind is not m.Up or message.computing_s + message.waiting_s < math.inf)
        need(kind is not m.Hello or message.degree > 0)
        need(kind is not m.Piece or message.start + len(message.data) <= message.length <= self.limit)
        return message

    def _reader(self, name: str, hint: Any) -> Callable[[Any], Any]:
        if hint is Token:
            return partial(self.tokens.read, is_part=True)
        return self._readers_by_name.get(name) or _READERS[hint]

    def _plain(self, message: Any) -> list[Any]:
        values = list(message)
        for i, value in enumerate(values):
            if type(value) in _PLAIN_TYPES:
                continue
            if type(value) is Agents or type(value) is Revision:
                values[i] = value.to_bytes()
            elif type(value) is np.ndarray:
                values[i] = value.tobytes()
            elif type(value) is Token:
                values[i] = self.tokens.flatten(value)
            elif isinstance(value, OpenSums):
                values[i] = self._all_sums.flatten(value)
            elif type(value) is m.Outcome:
                values[i] = self._plain(value)
        return values


_READERS: dict[Any, Callable[[Any], Any]] = {
    int: read_count,
    bool: fields.read_flag,
    float: fields.read_number,
    str: fields.read_text,
    bytes: fields.read_bytes,
    Key: read_key,
    m.Call: lambda value: (*read_key(value[:3]), read_count(*value[3:])),
    Agents: fields.read_set,
    Revision: fields.read_revision,
    Times: fields.read_times,
    Cause: Cause,
}
