"""Masks: noise that each agent adds to its sums, and that cancels in their total.

Two *partners* share a key. From it and a round's label, both make the same stream of bytes. The lesser adds it and the
greater subtracts it. So a sum over some agents is uniform to anyone who lacks the key of any pair that it splits.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agent.privacy.fixed_point import Integers, from_integer, to_integer
from agent.problem.agents import NOBODY, Agents

ALL_PARTNERS_UP_TO = 50  # agents
LEAST_SITES = 3  # with rows. Of two, each could subtract its own sums from the totals
NONCE_BYTES = 16


class Masks(ABC):
    """One agent's secrets."""

    @abstractmethod
    def nonce(self) -> bytes:
        """A new random number, for a round."""

    @abstractmethod
    def streams(self, label: bytes, size: int) -> Iterator[tuple[int, bytes]]:
        """For each partner, +1 or −1, and that many bytes."""

    @abstractmethod
    def noise(self, label: bytes, size: int) -> bytes:
        """Bytes that no other agent can make."""

    def keyed(self, checksum: int) -> int:
        """It changes when the checksum does, and tells others nothing more. It is never 0."""
        return int.from_bytes(self.noise(b"checksum %d" % checksum, 4)) or 1


class Flags(NamedTuple):
    """Each one that is set goes as noise. So a total shows whether some agent has set it, and not how many have."""

    are_set: np.ndarray


class Spoilt(NamedTuple):
    """In place of numbers that an agent cannot give. Zeros would leave a total of the other agents alone."""

    kind: Integers
    length: int


Summand = np.ndarray | Flags | Spoilt  # an array holds wide numbers if it is of bytes, and else words


def too_few_sites(sites: int) -> str:
    return (
        f"--private needs at least three sites with rows, and there {'is' if sites == 1 else 'are'} {sites}: "
        "of two, each could subtract its own sums from the totals"
    )


def partners_of(me: int, agents: int, left: Agents = NOBODY) -> list[int]:
    """Beyond a small network, the nearest k members on each side. It takes 2k agents to cut that graph (Harary)."""
    members = [j for j in range(agents) if j not in left] if left else range(agents)
    if len(members) <= ALL_PARTNERS_UP_TO:
        return [j for j in members if j != me]
    reach = math.ceil(math.log2(len(members)))
    place = members.index(me)
    return sorted(members[(place + step) % len(members)] for step in range(-reach, reach + 1) if step)


def masked(summands: dict[str, Summand], label: bytes, masks: Masks) -> dict[str, np.ndarray]:
    """All that an agent adds to one round. No label may be used twice."""
    arrays = {name: _as_integers(summand, label, name, masks) for name, summand in summands.items()}
    wide = {name: to_integer(array) for name, array in arrays.items() if array.dtype == Integers.WIDE.dtype}
    words = {name: array.copy() for name, array in arrays.items() if name not in wide}
    names = sorted(arrays)
    for sign, stream in masks.streams(label + repr(names).encode(), sum(array.nbytes for array in arrays.values())):
        rest = memoryview(stream)
        for name in names:
            pad = rest[: arrays[name].nbytes]
            rest = rest[len(pad) :]
            if name in wide:
                wide[name] += sign * int.from_bytes(pad, "little")
            elif sign > 0:
                words[name] += np.frombuffer(pad, Integers.WORDS.dtype)
            else:
                words[name] -= np.frombuffer(pad, Integers.WORDS.dtype)
    return words | {name: from_integer(number, len(arrays[name])) for name, number in wide.items()}


def _as_integers(summand: Summand, label: bytes, name: str, masks: Masks) -> np.ndarray:
    if isinstance(summand, Flags):
        noise = _as_integers(Spoilt(Integers.WORDS, len(summand.are_set)), label, name, masks)
        return noise * summand.are_set.astype(Integers.WORDS.dtype)
    if isinstance(summand, Spoilt):
        dtype = np.dtype(summand.kind.dtype)
        size = summand.length * summand.kind.items_each * dtype.itemsize
        return np.frombuffer(masks.noise(label + name.encode(), size), dtype)
    return summand
