"""Walks: how the token's holder chooses the next one. To add a walk, subclass `Walk`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

__all__ = ["Here", "Walk"]

Row: TypeAlias = dict[int, float]


class _HereFields(NamedTuple):
    agent: int
    degree: int  # counting the links that are down
    neighbours: dict[int, int]  # each one that is up, with its degree; never empty
    hop: int
    last_visits: Sequence[int]  # by agent, the hop of its last visit or 0; empty unless the walk `remembers`


class Here(_HereFields):
    """All that the holder knows. Read it, and do not change it."""

    # By agent, its number of visits, this one included; empty unless the walk `counts`. It is no field of the tuple,
    # so that code which unpacks the five above still can.
    visits: Sequence[int] = ()


class Walk(ABC):
    """Each agent builds one, with no arguments. Keep any state on `self`, and none on the class."""

    remembers = False  # whether the token is to carry `Here.last_visits`, at 4 bytes an agent
    counts = False  # likewise for `Here.visits`

    @abstractmethod
    def row(self, here: Here) -> Row:
        """The holder's transition row: a probability for some neighbours. What is left of 1 is the chance to stay."""

    def longest_round(self, agents: int) -> float:
        """After this many hops without reaching everyone, the token finishes the round on a depth-first tour."""
        return 100 * agents * agents


class Metropolis(Walk):
    """The paper's walk."""

    def row(self, here: Here) -> Row:
        return {j: 1 / max(here.degree, theirs) for j, theirs in here.neighbours.items()}

    def longest_round(self, agents: int) -> float:
        return math.inf


class Uniform(Metropolis):
    def row(self, here: Here) -> Row:
        return dict.fromkeys(here.neighbours, 1 / len(here.neighbours))


class Sweep(Walk):
    """Everything on the neighbour that the token visited least recently."""

    remembers = True

    def row(self, here: Here) -> Row:
        return {min(here.neighbours, key=here.last_visits.__getitem__): 1.0}

    def longest_round(self, agents: int) -> float:
        return 3 * agents


class Wave(Sweep):
    """The token is split down a tree. While an agent is down, it tours."""


class Given(Metropolis):
    """By this agent's own row of --transitions. The chance of a link that is down goes to staying."""

    chances: Row

    def row(self, here: Here) -> Row:
        return {j: chance for j, chance in self.chances.items() if chance and j in here.neighbours}


WALKS: dict[str, type[Walk]] = {
    "metropolis": Metropolis,
    "uniform": Uniform,
    "sweep": Sweep,
    "wave": Wave,
    "transitions": Given,
}
