"""One fit of a path, which has a token of its own inside the real one.

The real token's extra vectors are each lane's vectors in turn, and then the path's table. Its notes are `PathNotes`,
and then each lane's numbers. Its sums are `PathSums`, and then a copy of the method's for each lane.
"""

import math
from dataclasses import dataclass, field, fields, make_dataclass
from functools import cache

import numpy as np

from agent.arrays import Vector
from agent.methods.gathering import GatheredSums, GatheringMethod
from agent.problem.declared import Problem
from agent.problem.path import table_length
from agent.token.sums import RoundKind, array, each_feature, field_of
from agent.token.token import EXTRA, Record, Token, X

INFINITE = -1.0  # stands for that in a record, since notes are finite
_COUNTERS = 3  # `Lane.point`, its round's number, and how many vectors it has


@dataclass
class PathNotes(GatheringMethod.Notes):
    has_begun: float = 0.0  # 1 once the token holds the lanes
    has_null_fit: float = 0.0  # 1 once lane 0 is at the null problem's solution
    has_grid: float = 0.0  # 1 once the table has the values of l1
    largest_absolute: float = 0.0  # of the bounds that have been taken for coefficients that are all but zero


@dataclass(slots=True)
class PathSums(GatheredSums):
    fold_weights: Vector = array(RoundKind.PROVING, lambda problem: problem.fold_count)
    held_out: Vector = array(RoundKind.PROVING, lambda problem: problem.fold_count)  # each fold's loss, at its lane's x̂
    null_gradient: Vector = array(RoundKind.PROVING, each_feature)


@dataclass
class Lane:
    number: int
    point: int  # how many values of l1 it has certified
    token: Token


def in_lane(name: str, lane: int) -> str:
    return f"{name}_{lane}"


@cache
def own_sums(inner: type[GatheringMethod]) -> list[str]:
    return [name for name in inner.Sums.declared() if name not in GatheredSums.declared()]


class Layout:
    def __init__(self, inner: type[GatheringMethod], lanes: int) -> None:
        self.inner = inner
        self.lanes = lanes
        self._rows = EXTRA + inner.extra_counts()[-1]  # of a lane
        self._numbers = _COUNTERS + len(Record._fields) + len(fields(inner.Notes))
        declared = inner.Sums.declared()
        sums = [(in_lane(name, k), object, field_of(declared[name])) for k in range(lanes) for name in own_sums(inner)]
        notes = [(f"number_{i}", float, field(default=0.0)) for i in range(lanes * self._numbers)]
        self.Sums = make_dataclass(f"Path{inner.Sums.__name__}", sums, bases=(PathSums,), slots=True)
        self.Notes = make_dataclass(f"Path{inner.__name__}Notes", notes, bases=(PathNotes,))

    def extra(self, problem: Problem) -> int:
        return self.lanes * self._rows + math.ceil(table_length(problem) / (problem.features or 1))

    def table(self, token: Token) -> Vector:
        """A flat copy."""
        flat = token.extra[self.lanes * self._rows :].flatten()
        return flat if token.notes.has_begun else np.zeros(len(flat))

    def read(self, token: Token) -> list[Lane]:
        """Copies, with no sums."""
        if not token.notes.has_begun:
            return [Lane(k, 0, self.new_token(token, token.round.candidate)) for k in range(self.lanes)]
        numbers = list(vars(token.notes).values())[len(fields(PathNotes)) :]
        return [self._read(token, k, numbers[k * self._numbers :][: self._numbers]) for k in range(self.lanes)]

    def new_token(self, token: Token, x: Vector) -> Token:
        """For a lane that starts from x."""
        vectors = np.zeros((EXTRA + self.inner.extra, len(x)))
        vectors[X] = x
        return self._token(token, vectors, self.inner.Notes(), 0, Record())

    def sums_of(self, token: Token, lane: int) -> GatheredSums:
        shared = {name: getattr(token.sums, name) for name in GatheredSums.declared()}
        own = {name: getattr(token.sums, in_lane(name, lane)) for name in own_sums(self.inner)}
        return self.inner.Sums(**shared, **own)

    def write(self, token: Token, lanes: list[Lane], table: Vector, notes: PathNotes) -> None:
        numbers = list(vars(notes).values())
        extra = np.zeros(token.extra.shape)
        for lane in lanes:
            own = lane.token
            numbers += [lane.point, own.round.number, len(own.vectors)]
            numbers += [value if value < math.inf else INFINITE for value in own.round.record]
            numbers += vars(own.notes).values()
            extra[lane.number * self._rows :][: len(own.vectors)] = own.vectors
        extra[self.lanes * self._rows :] = table.reshape(-1, len(token.x))
        token.extra = extra
        token.notes = self.Notes(*map(float, numbers))

    def _read(self, token: Token, lane: int, numbers: list[float]) -> Lane:
        point, closed, rows = map(int, numbers[:_COUNTERS])
        end = _COUNTERS + len(Record._fields)
        record = Record._make(math.inf if value == INFINITE else value for value in numbers[_COUNTERS:end])
        record = record._replace(last_progress=int(record.last_progress))
        vectors = token.extra[lane * self._rows :][:rows].copy()
        return Lane(lane, point, self._token(token, vectors, self.inner.Notes(*numbers[end:]), closed, record))

    def _token(self, token: Token, vectors: Vector, notes: object, closed: int, record: Record) -> Token:
        round = token.round._replace(number=closed, record=record, candidate=vectors[X].copy())
        return Token(vectors, notes, token.header, round, None)


@cache
def layout_of(inner: type[GatheringMethod], lanes: int) -> Layout:
    return Layout(inner, lanes)
