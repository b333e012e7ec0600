"""Saved state: two checksummed slots written in turn, so a kill in mid-write leaves the older one whole.

A slot is a header (magic, version, serial, length), a CRC-32 of every other byte, a msgpack body, and zeros
up to the slot's size. There is no fsync: state is only a warm start, and a round repairs whatever a stale or
missing one gets wrong.
"""

import contextlib
import math
import os
import struct
import zlib
from array import array
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from agent.data.survey import is_sound
from agent.formats.fields import (
    LARGEST_COUNT,
    need,
    read_count,
    read_flag,
    read_key,
    read_number,
    read_revision,
    read_set,
    read_times,
    read_vector,
)
from agent.formats.versions import RELEASES, VERSION, upgraded
from agent.formats.wire import BadMessage, Wire, unpack
from agent.methods import method_for
from agent.problem.agents import Agents
from agent.problem.revision import FIRST, Revision
from agent.problem.spec import Spec
from agent.protocol import Memory
from agent.protocol.memory import Proof, Start, carried
from agent.protocol.messages import Done, Pass
from agent.token.token import EXTRA, X

SLOTS = ("state.0", "state.1")
_MAGIC = b"SLM\0"
_HEADER = struct.Struct("<4sIQQ")
_BODY = _HEADER.size + 4
_REVISION = 17  # its place in a body. It and the start are left out in a run's first revision, if it has one token


@dataclass(slots=True)
class Counters:
    visits: int = 0
    solve_s: float = 0.0
    messages: int = 0  # sent to neighbours
    bytes: int = 0
    dropped: int = 0  # bad messages


class Unusable(Exception):
    """Why a saved state cannot be used."""


class Codec:
    def __init__(self, spec: Spec, wire: Wire) -> None:
        self._spec = spec
        self._wire = wire
        self._pack = msgpack.Packer(buf_size=1024).pack
        self._revision = spec.revision.to_bytes()

    def pack(self, memory: Memory, counters: Counters, data: int, sent: bytes | None = None) -> bytes:
        """`sent`, if given, is the message that holds `memory.token`."""
        token, holding, sent_to, contributed, removed, weight, peers, variables, outcome, survey = memory[:10]
        own_x, best, token_at, start, others = memory[10:]
        if sent is None and token:
            sent = self._wire.encode(0, Pass(0, token))
        tally = counters.visits, counters.solve_s, counters.messages, counters.bytes, counters.dropped
        ended = outcome and self._wire.encode(0, Done(outcome, 0))
        arrays = [v.tobytes() for v in variables]
        known = peers.tobytes()
        revised: tuple[Any, ...] = (self._revision, start and _packed_start(start)) if self._revision or others else ()
        if others:
            revised += ([self.pack(other, Counters(), data) for other in others],)
        return self._pack(
            (
                VERSION,
                tally,
                data,
                sent,
                holding,
                sent_to,
                contributed,
                f"{removed.bits:x}",
                weight,
                known,
                arrays,
                ended,
                survey,
                token.vectors[X].tobytes() if token and self._wire.tokens.derives_x else None,
                None if own_x is None else own_x.tobytes(),
                best and (best.bound, best.candidate.tobytes(), best.removed.to_bytes(), best.violation),
                token_at,
                *revised,
            )
        )

    def unpack(self, body: bytes, data: int | None = None) -> tuple[Memory, Counters]:
        """`data` is the fingerprint of the agent's rows. A state of an earlier revision is carried into this one."""
        revision = revision_in(body)
        if revision.number == self._spec.revision.number:
            memory, counters, theirs = self._read(body)
            if data is not None and data != theirs:
                raise Unusable("it belongs to other data")
            return memory, counters
        if revision.number > self._spec.revision.number:
            raise Unusable("it is of a later revision")
        old = self._spec.revised(revision)
        memory, counters, theirs = Codec(old, Wire(old))._read(body)
        return carried(memory, old, self._spec, data == theirs), counters

    def _read(self, body: bytes) -> tuple[Memory, Counters, int]:
        try:
            fields = unpack(body, longest=self._spec.agents)
            if fields[0] != VERSION:
                fields = self._upgraded(fields)
            _, (visits, solve_s, *counts), theirs, *kept = fields
            memory = self._memory(*kept)
            messages, sent, dropped = map(read_count, counts)
            counters = Counters(read_count(visits), read_number(solve_s), messages, sent, dropped)
            need(counters.solve_s < math.inf)
        except BadMessage as error:
            raise Unusable(f"it is {error}") from None
        except (TypeError, ValueError, LookupError, struct.error):
            raise Unusable("it is malformed") from None
        return memory, counters, theirs

    def _upgraded(self, fields: list[Any]) -> list[Any]:
        from agent.formats.old.run import Run

        version = fields[0] if type(fields[0]) is int else 1  # the first did not begin with its number
        need(version in RELEASES)
        return upgraded("state", fields, version, Run(self._spec, self._wire.tag))

    def _memory(self, *fields: Any) -> Memory:
        sent, holding, sent_to, contributed, removed, weight, peers, arrays, ended, survey, *rest = fields
        x, own_x, best, token_at, *revised = rest
        _, start, *more = revised or (None, None)
        (others,) = more or ([],)
        need(len(others) in (0, self._spec.tokens - 1))
        need(is_sound(survey, self._spec.problem))
        passed, done = (None if part is None else self._wire.decode(part)[1] for part in (sent, ended))
        if x is not None and isinstance(passed, Pass):  # so that a reader needs no method to work it out
            passed.token.x = read_vector(self._spec.features, x)
            passed.token.has_x = True
        variables = [np.frombuffer(part, "<f8").copy() for part in arrays]
        need(0 <= int(removed, 16) < 1 << self._spec.agents and read_number(weight) + read_number(token_at) < math.inf)
        need(type(peers) is bytes and all(np.isfinite(part).all() for part in variables))
        return Memory(
            token=passed.token if isinstance(passed, Pass) else None,
            holding=read_flag(holding),
            sent_to=None if sent_to is None else read_count(sent_to),
            contributed=read_key(contributed),
            removed=Agents(int(removed, 16)),
            weight=weight,
            peers=array("I", peers),
            variables=variables,
            outcome=done.outcome if isinstance(done, Done) else None,
            survey=survey,
            own_x=None if own_x is None else read_vector(self._spec.features, own_x),
            best_proof=None if best is None else self._proof(*best),
            token_at=token_at,
            start=None if start is None else self._start(*start),
            others=tuple(self._read(body)[0] for body in others),
        )

    def _start(self, x: Any, hop: Any, started_s: Any, times: Any, at: Any, vectors: Any, notes: Any) -> Start:
        features = self._spec.features
        kind = method_for(self._spec)
        rows = np.frombuffer(vectors, "<f8").reshape(-1, features)
        need(not len(rows) or len(rows) - EXTRA in kind.extra_counts())
        need(len(notes) in (0, len(vars(kind.Notes()))))
        need(read_number(started_s) + read_number(at) + abs(sum(notes)) + np.vdot(rows, rows) < math.inf)
        return Start(read_vector(features, x), read_count(hop), started_s, read_times(times), at, rows, tuple(notes))

    def _proof(self, bound: Any, candidate: Any, removed: Any, violation: Any) -> Proof:
        x = read_vector(self._spec.features, candidate)
        return Proof(read_number(bound), x, read_set(removed), read_number(violation))


def _packed_start(start: Start) -> list[Any]:
    return [value.tobytes() if isinstance(value, np.ndarray) else value for value in start]


def revision_in(body: bytes) -> Revision:
    """That a state was saved in. The first, if that cannot be read: unpacking it then says what is wrong."""
    with contextlib.suppress(BadMessage, TypeError, ValueError):
        fields = unpack(body)
        if fields[0] == VERSION and len(fields) > _REVISION:
            return read_revision(fields[_REVISION])
    return FIRST


def read_slot(raw: bytes) -> tuple[int, bytes]:
    """(serial, body). Raises `Unusable`."""
    if len(raw) < _BODY:
        raise Unusable("is cut short")
    magic, version, serial, length = _HEADER.unpack_from(raw)
    body = raw[_BODY : _BODY + length]
    if version == 1:  # its checksum covers only the body and the low half of the serial
        crc = zlib.crc32(body, serial & 0xFFFFFFFF)
    else:
        crc = zlib.crc32(raw[_BODY:], zlib.crc32(raw[: _HEADER.size]))
    if magic == _MAGIC and version > VERSION:
        raise Unusable(f"has format {version}, and this release reads up to {VERSION}")
    if magic != _MAGIC or crc.to_bytes(4, "little") != raw[_HEADER.size : _BODY] or serial >= LARGEST_COUNT:
        raise Unusable("fails its checksum")
    return serial, body


class Store:
    def __init__(self, folder: Path) -> None:
        self._paths = [folder / name for name in SLOTS]
        self._files: list[int | None] = [None, None]
        self._sizes = [0, 0]  # a slot never shrinks, which spares each write a truncation
        self._serial = 0
        self.damage: list[str] = []  # what `read` found wrong

    def read(self) -> bytes | None:
        """The newest whole body."""
        found: list[tuple[int, bytes]] = []
        for path in self._paths:
            try:
                if path.stat().st_size:  # else it is made, and not yet written
                    found.append(read_slot(path.read_bytes()))
            except FileNotFoundError:
                continue
            except OSError:
                self.damage.append(f"{path.name} is unreadable")
            except Unusable as error:
                self.damage.append(f"{path.name} {error}")
        self._serial, newest = max(found) if found else (0, None)
        return newest

    def open(self) -> None:
        """Early, to keep the cost of making the files off the token's path."""
        with contextlib.suppress(OSError):  # `write` reports it
            for slot in (0, 1):
                self._open(slot)

    def _open(self, slot: int) -> int:
        self._files[slot] = file = os.open(self._paths[slot], os.O_WRONLY | os.O_CREAT | os.O_NONBLOCK, 0o600)
        self._sizes[slot] = max(0, os.fstat(file).st_size - _BODY)
        return file

    def write(self, body: bytes) -> None:
        """Raises OSError, and then tries the same slot next time, which spares the good one."""
        serial = self._serial + 1
        slot = serial % 2
        file = self._files[slot] or self._open(slot)
        header = _HEADER.pack(_MAGIC, VERSION, serial, len(body))
        padded = body.ljust(self._sizes[slot], b"\0")
        self._sizes[slot] = len(padded)
        crc = zlib.crc32(padded, zlib.crc32(header)).to_bytes(4, "little")
        if os.pwrite(file, header + crc + padded, 0) < _BODY + len(padded):
            raise OSError("the disk is full")
        self._serial = serial

    def wipe(self) -> None:
        for path in self._paths:
            with contextlib.suppress(OSError):  # the agent reports a slot that it cannot use
                path.unlink()

    def close(self) -> None:
        for file in self._files:
            if file is not None:
                os.close(file)
        self._files = [None, None]
