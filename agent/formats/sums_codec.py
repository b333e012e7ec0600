"""A round's sums as bytes, from their declarations: the counts, the numbers, the signed numbers, and the arrays."""

import math
import struct
from collections.abc import Callable
from operator import attrgetter, itemgetter
from typing import Any

from agent.arrays import EMPTY
from agent.formats.fields import LARGEST_COUNT, read_array
from agent.problem.declared import Problem
from agent.token.sums import Form, OpenSums, RoundKind

LONGEST_LIST = 64  # that a message may hold. A path's sums can be more, and then go as a list of lists


def getter(names: list[str]) -> Callable[[Any], tuple[Any, ...]]:
    """Of those attributes, as a tuple however few they are."""
    if len(names) > 1:
        return attrgetter(*names)
    if names:
        return lambda found: (getattr(found, names[0]),)
    return lambda _: ()


class SumsCodec:
    """For one kind of round."""

    def __init__(self, sums: type[OpenSums], kind: RoundKind, problem: Problem) -> None:
        sent = {name: declaration for name, declaration in sums.declared().items() if declaration.travels <= kind}
        sent = {name: item for name, item in sent.items() if item.length(problem) or not item.is_optional}
        counts, numbers, signed, arrays = ([name for name in sent if sent[name].form is form] for form in Form)
        self._struct = struct.Struct(f"<{len(counts)}Q{len(numbers) + len(signed)}d")
        self._counts = len(counts)
        self._signed = len(counts) + len(numbers)
        scalars = counts + numbers + signed
        unsent = [name for name in sums.declared() if name not in sent]
        self._scalars_of = getter(scalars)
        self._arrays = [(name, sent[name].length(problem), sent[name].dtype) for name in arrays]
        self._is_nested = len(arrays) >= LONGEST_LIST
        self._sums = sums
        self._unsent = tuple(getattr(sums(), name) for name in unsent)
        self._in_order = itemgetter(*map([*scalars, *arrays, *unsent].index, sums.declared()))
        self._cleared = [getattr(sums(), name) for name in sums.declared()]
        self._cleared_flat = self.flatten(sums())
        self.most_bytes = self._struct.size + sum(int(dtype[-1]) * length for _, length, dtype in self._arrays)

    def flatten(self, sums: Any) -> list[Any]:
        flat = [self._struct.pack(*self._scalars_of(sums))]
        if not self._arrays:
            return flat
        flat += [getattr(sums, name).tobytes() for name, _, _ in self._arrays]
        return [flat[k : k + LONGEST_LIST] for k in range(0, len(flat), LONGEST_LIST)] if self._is_nested else flat

    def lengths(self, sums: Any) -> list[int]:
        """All that the size of `flatten` depends on."""
        return [len(getattr(sums, name)) for name, _, _ in self._arrays]

    def payload(self, sums: Any) -> int:
        return sum(getattr(sums, name).nbytes for name, _, _ in self._arrays)

    def read(self, flat: list[Any]) -> Any:
        if flat == self._cleared_flat or flat == []:  # as in most plain rounds, or where an old state's are dropped
            return self._sums(*self._cleared)
        if self._is_nested:
            flat = [item for items in flat for item in items]
        values = self._struct.unpack(flat[0])
        unsigned = values[: self._signed]
        if not (
            min(unsigned) >= 0
            and sum(unsigned) >= 0  # a NaN can pass the minimum, and fails this
            and max(values[: self._counts]) < LARGEST_COUNT
            and abs(sum(values[self._signed :])) < math.inf
            and len(flat) == 1 + len(self._arrays)
        ):
            raise ValueError
        for place, (_, length, dtype) in enumerate(self._arrays, 1):
            values += (EMPTY if flat[place] == b"" else read_array(length, flat[place], dtype),)
        return self._sums(*self._in_order(values + self._unsent))
