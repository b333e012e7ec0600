"""Masks: noise that each agent adds to its sums, and that cancels in their total.

Two *partners* share a key. From it and a round's label, both make the same stream of bytes. The lesser adds it and the
greater subtracts it. So a sum over some agents is uniform to anyone who lacks the key of any pair that it splits.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agent.privacy.fixed_point import from_integer, to_integer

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

    like: np.ndarray


Part = np.ndarray | Flags | Spoilt  # an array holds wide numbers if it is of bytes, and else words


def too_few_sites(sites: int) -> str:
    return (
        f"--private needs at least three sites with rows, and there {'is' if sites == 1 else 'are'} {sites}: "
        "of two, each could subtract its own sums from the totals"
    )


def partners_of(me: int, agents: int) -> list[int]:
    """Beyond a small network, the nearest k numbers on each side. It takes 2k agents to cut that graph (Harary)."""
    if agents <= ALL_PARTNERS_UP_TO:
        return [j for j in range(agents) if j != me]
    reach = math.ceil(math.log2(agents))
    return sorted((me + step) % agents for step in range(-reach, reach + 1) if step)


def masked(part: Part, label: bytes, masks: Masks) -> np.ndarray:
    """No label may be used for two different parts."""
    if isinstance(part, Flags):
        part = np.frombuffer(masks.noise(label, 8 * len(part.are_set)), "<u8") * part.are_set.astype("<u8")
    elif isinstance(part, Spoilt):
        part = np.frombuffer(masks.noise(label, part.like.nbytes), part.like.dtype)
    streams = masks.streams(label, part.nbytes)
    if part.itemsize == 1:
        pad = sum(sign * int.from_bytes(stream, "little") for sign, stream in streams)
        return from_integer(to_integer(part) + pad, len(part))
    words = part.copy()
    for sign, stream in streams:
        (np.add if sign > 0 else np.subtract)(words, np.frombuffer(stream, "<u8"), out=words)
    return words
