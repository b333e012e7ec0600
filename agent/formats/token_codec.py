"""A token as the fields of a message: its header, its round and the round's sums, and the method's notes and vectors.

Whatever is at its default, or follows from the rest, is left out.
"""

import math
import struct
from array import array
from collections.abc import Hashable
from dataclasses import fields
from typing import Any

from numpy import frombuffer  # looking it up in numpy would slow each hop

from agent.arrays import EMPTY
from agent.data import survey as surveys
from agent.formats.fields import LARGEST_COUNT, need, read_count, read_number, read_set, read_times
from agent.formats.sums_codec import SumsCodec, getter
from agent.privacy.masks import NONCE_BYTES
from agent.problem.agents import NOBODY, Agents
from agent.problem.plugins import is_own
from agent.problem.spec import Spec
from agent.protocol.rounds.path import kind_of
from agent.protocol.route import history_length
from agent.token.cholesky import triangle_length
from agent.token.masked import sent_as
from agent.token.sums import PROVING, RoundKind
from agent.token.token import (
    EXTRA,
    NO_PATROL,
    NO_TIMES,
    NO_WAVES,
    TOTAL,
    F0Terms,
    Header,
    Patrol,
    Record,
    Round,
    Stage,
    Token,
    WavePlan,
)

_HEADER = struct.Struct("<IIQQdd")  # as far as `Header.weight`. The method's notes follow it
_ROUND = struct.Struct("<QIIQB3Q5d3d")  # as far as `Round.f0_terms`. x̂ and the opening ḡ follow it
_ROUND_BYTES = _ROUND.size
_LARGEST_GENERATION = 1 << 31  # so that the next one fits too
_KINDS = tuple(RoundKind)
_named = tuple.__new__  # makes a named tuple with no call into Python, each of which is slow in a cold process
# Flags for the vectors that are left out.
NO_X = 1
NO_TOTAL = 2
OVERHEAD_BYTES = 400  # for all but the arrays and the sets; about the most


class TokenCodec:
    def __init__(self, spec: Spec) -> None:
        kind = kind_of(spec)
        problem = spec.problem
        self._problem = problem
        self._needs_survey = bool(problem.prepare)
        self._agents = spec.agents
        self._features = spec.features
        self._row_bytes = 8 * spec.features
        self._history = history_length(spec)
        self._rows = [EXTRA + count for count in kind.extra_counts()]
        self._nonce_bytes, self._basis = (NONCE_BYTES, triangle_length(problem)) if spec.private else (0, 0)
        self._notes = kind.Notes
        self._notes_of = getter([item.name for item in fields(kind.Notes)])
        self._measures = bool(kind.proof)
        self._numbers = struct.Struct(f"{_HEADER.format}{len(fields(kind.Notes))}d")
        self.sums = [SumsCodec(sent_as(kind.Sums, spec.private), round_kind, problem) for round_kind in RoundKind]
        # A user's class may inherit from one of ours, and yet read x.
        self.derives_x = kind.derives_x(problem) and not is_own(spec.method)
        self._last_round: tuple[Round | None, bytes] = None, b""  # a round does not change, so neither do its bytes
        self._last_survey = b""
        arrays = (self._rows[-1] + 2) * self._row_bytes + self.sums[PROVING].most_bytes
        arrays += 8 * len(fields(kind.Notes)) if problem.path else 0
        arrays += self._nonce_bytes + 8 * self._basis
        arrays += 0 if problem.weight else surveys.packed_length(problem)
        self.most_bytes = arrays + 4 * self._history + spec.agents // 8 + OVERHEAD_BYTES  # with no fault

    def flatten(self, token: Token) -> tuple[Any, ...]:
        h = token.header
        round = token.round
        left_out = self._left_out(token)
        numbers = h.generation, h.issuer, h.hop, h.lossy_until, h.started_s, h.weight, *self._notes_of(token.notes)
        vectors = token.vectors.tobytes()
        row = self._row_bytes
        if left_out == NO_X:
            vectors = vectors[row:]
        elif left_out:
            x = b"" if left_out & NO_X else vectors[:row]
            total = b"" if left_out & NO_TOTAL else vectors[row : 2 * row]
            vectors = b"".join((x, total, vectors[2 * row :]))
        if round is not self._last_round[0]:
            self._last_round = round, _round_bytes(round)
        return (
            self._numbers.pack(*numbers),
            h.visited.to_bytes(),
            h.history.tobytes(),
            None if _is_usual(h) else _unusual(h),
            self._last_round[1],
            self.sums[round.kind].flatten(token.sums),
            left_out,
            vectors,
        )

    def shape(self, token: Token) -> Hashable:
        """All that the size of `flatten` depends on."""
        header = token.header
        round = token.round
        shape: tuple[int, ...]
        shape = len(token.vectors), self._left_out(token), round.kind, header.visited.bits.bit_length() + 7 >> 3
        if round.kind == PROVING:
            shape = *shape, len(round.opening), len(round.basis), *self.sums[round.kind].lengths(token.sums)
        if _is_usual(header):
            return shape
        return shape, *(
            len(v) if type(v) is bytes else v.bit_length() if isinstance(v, int) else 0 for v in _unusual(header)
        )

    def payload(self, token: Token) -> int:
        """The bytes of its vectors. A method with no certificate is not charged for those with which we repair it."""
        round = token.round
        own = (len(token.vectors) - self._left_out(token).bit_count()) * self._row_bytes
        if not self._measures:
            return own
        opening = round.opening.nbytes if round.kind == PROVING else 0
        return own + round.candidate.nbytes + round.basis.nbytes + opening + self.sums[round.kind].payload(token.sums)

    def as_received(self, token: Token) -> Token:
        """A copy that is as good as one that has been sent."""
        copy = token.copy()
        copy.has_x = token.has_x and not self.derives_x
        return copy

    def _left_out(self, token: Token) -> int:
        left_out = NO_X if self.derives_x or not token.has_x else 0
        return left_out if token.vectors.item(TOTAL, 0) or token.vectors[TOTAL].any() else left_out | NO_TOTAL

    def read(self, flat: list[Any], is_part: bool = False) -> Token:
        numbers, visited, history, unusual, round_bytes, sums, left_out, vectors = flat
        values = self._numbers.unpack(numbers)
        generation, issuer, hop, lossy_until, started_s, weight = values[:6]
        bits = int.from_bytes(b"" + visited)
        visits = array("I", b"" + history)
        header = Header(generation, issuer, hop, lossy_until, started_s, weight, Agents(bits), visits)
        if unusual is not None:
            self._read_unusual(header, *unusual)
        if round_bytes != self._last_round[1] or not (round := self._last_round[0]):
            round = self._read_round(round_bytes)
            self._last_round = round, round_bytes
        has_x = not left_out & NO_X
        row = self._row_bytes
        whole = bytearray(0 if has_x else row)
        whole += vectors
        if left_out & NO_TOTAL:
            whole[row:row] = bytes(row)
        entries = frombuffer(whole)
        if not (
            float(entries.dot(entries)) + abs(sum(values)) < math.inf
            and started_s >= 0
            and weight >= 0
            and generation < _LARGEST_GENERATION
            and hop | lossy_until < LARGEST_COUNT
            and not bits >> self._agents
            and len(visits) == self._history
            and len(entries) // self._features in self._rows
            and (has_x or self.derives_x or is_part)
            and (header.survey or not (weight and self._needs_survey))
        ):
            raise ValueError
        notes = self._notes(*values[6:])
        return Token(entries.reshape(-1, self._features), notes, header, round, self.sums[round.kind].read(sums), has_x)

    def _read_round(self, data: bytes) -> Round:
        values = _ROUND.unpack_from(data)
        kind = _KINDS[values[4]]
        candidate = EMPTY
        opening = EMPTY
        basis = EMPTY
        nonce = data[_ROUND_BYTES : _ROUND_BYTES + self._nonce_bytes]
        if len(data) > _ROUND_BYTES:
            vectors = frombuffer(data, offset=_ROUND_BYTES + self._nonce_bytes)
            split = self._features if self._measures else 0
            candidate = vectors[:split]
            opening = vectors[split:]
            if not vectors.dot(vectors) < math.inf:
                raise ValueError
        if self._basis:  # a private round has it in place of an opening ḡ
            basis = opening
            opening = EMPTY
            need(len(basis) in (0, self._basis) and kind == PROVING)
        bounds = values[8:]
        if not (
            min(bounds) >= 0
            and sum(bounds) >= 0  # a NaN can pass the minimum, and fails this
            and max(values[:8]) < LARGEST_COUNT
            and len(candidate) == (self._features if self._measures and kind else 0)
            and len(opening) in (0, self._features)
        ):
            raise ValueError
        record = _named(Record, values[5:13])
        f0_terms = _named(F0Terms, values[13:])
        return _named(Round, (values[0], values[1:4], kind, record, f0_terms, candidate, opening, nonce, basis))

    def _read_unusual(self, header: Header, *values: Any) -> None:
        removed, began, rested, reached, awaited, lost, waited_s, stage, setbacks, spread, survey, times = values
        sets = [read_set(value) for value in (removed, reached, awaited, lost)]
        need(not any(agents.bits >> self._agents for agents in sets) and waited_s + spread < math.inf)
        need(survey == self._last_survey or surveys.is_sound(survey, self._problem))
        patrol = Patrol(read_count(began), read_count(rested), sets[1], sets[2], sets[3], read_number(waited_s))
        waves = WavePlan(Stage(stage), read_count(setbacks), read_number(spread))
        header.removed = sets[0]
        header.survey = survey
        header.times = read_times(times)
        self._last_survey = survey
        header.patrol = NO_PATROL if patrol == NO_PATROL else patrol
        header.waves = NO_WAVES if waves == NO_WAVES else waves


def _is_usual(header: Header) -> bool:
    is_calm = header.removed is NOBODY and header.patrol is NO_PATROL and header.times is NO_TIMES
    return is_calm and header.waves is NO_WAVES and not header.survey


def _unusual(header: Header) -> list[Any]:
    values = header.removed, *header.patrol, *header.waves, header.survey, header.times
    return [value.to_bytes() if type(value) is Agents else value for value in values]


def _round_bytes(round: Round) -> bytes:
    numbers = _ROUND.pack(round.number, *round.opened, round.kind, *round.record, *round.f0_terms)
    opening = round.opening.tobytes() if round.kind == PROVING else b""
    return b"".join((numbers, round.nonce, round.candidate.tobytes(), opening, round.basis.tobytes()))
