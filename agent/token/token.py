"""The token, in three parts: the method's vectors, a header that orders and routes it, and the open round."""

import math
from array import array
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from agent.arrays import EMPTY, Vector
from agent.problem.agents import NOBODY, Agents
from agent.token.sums import RoundKind

Key: TypeAlias = tuple[int, int, int]  # (generation, issuer, hop): the greater token is the newer
NO_KEY: Key = (0, 0, -1)
X, TOTAL, EXTRA = range(3)  # rows of `Token.vectors`. The method's own begin at EXTRA


class Patrol(NamedTuple):
    """The depth-first tours that the token makes while a round cannot close."""

    began: int = 0  # the hop at which this tour began; 0 between tours
    rested: int = 0  # the last tour in which the token has rested
    reached: Agents = NOBODY  # by this tour
    awaited: Agents = NOBODY  # members that the last tour could not reach
    lost: Agents = NOBODY  # members that no tour has reached for `waited_s`
    waited_s: float = 0.0


class Stage(IntEnum):
    """What the holder is to do under --walk wave."""

    GIVEN_TREE = 0  # take the token up the tree that the agents were given, and send waves down that
    OWN_TREE = 2  # explore, and send waves down the tree that this finds
    WALK = 3  # pass the token on, since no tree reaches everyone or lasts


class WavePlan(NamedTuple):
    stage: Stage = Stage.GIVEN_TREE
    setbacks: int = 0  # trees in a row that have broken at once. A walk lasts for up to 2 to that power of rounds
    spread: float = 0.0  # the mean over the agents of 1/portion, while waves go down a tree; else 0


class Times(NamedTuple):
    """Where the token's time has gone, in seconds. The rest is travelling."""

    computing_s: float = 0.0  # as --compute sets it; in a wave, along its slowest branch
    waiting_s: float = 0.0  # for a link or an agent
    recovering_s: float = 0.0  # from a lost token or a broken wave

    def plus(self, computing_s: float = 0.0, waiting_s: float = 0.0, recovering_s: float = 0.0) -> "Times":
        more = computing_s, waiting_s, recovering_s
        return Times(*(ours + max(0.0, added) for ours, added in zip(self, more, strict=True)))


NO_PATROL = Patrol()
NO_WAVES = WavePlan()
NO_TIMES = Times()


@dataclass(slots=True)
class Header:
    generation: int  # rises with each reissue
    issuer: int
    hop: int  # visits made
    lossy_until: int  # the hop up to which links count as lossy
    started_s: float  # the time of hop 1
    weight: float  # f_i = weight·Σ loss; 0 until the rows have been counted
    visited: Agents  # those that have added to the open round, or need not
    history: "array[int]"  # as the walk needs: each agent's last hop, and then each one's number of visits
    # The rest stay at their defaults in most runs, and then do not travel.
    removed: Agents = NOBODY  # those that the run goes on without
    patrol: Patrol = NO_PATROL
    waves: WavePlan = NO_WAVES
    survey: bytes = b""  # in a deployment, the packed `Survey` of everyone's tables
    times: Times = NO_TIMES

    def copy(self) -> "Header":
        return Header(
            self.generation,
            self.issuer,
            self.hop,
            self.lossy_until,
            self.started_s,
            self.weight,
            self.visited,
            self.history[:],
            self.removed,
            self.patrol,
            self.waves,
            self.survey,
            self.times,
        )


class Record(NamedTuple):
    """What the closed rounds have shown."""

    last_proof: int = 0  # this and the next two count closed rounds: as of the last proving round,
    last_estimate: int = 0  # the last that gave `estimate`,
    last_progress: int = 0  # and the last in which `least` fell
    certified: float = math.inf  # the last proving round's bound on the relative error, or gap. Only this is shown
    estimate: float = math.inf  # the same figure from the last round that had one, proven or not
    least: float = math.inf  # the least absolute bound or estimate since the last fault
    violation: float = 0.0  # of the private constraints, in the last proving round
    width: float = 0.0  # δ, for a free intercept: the next round tries x̂'s last entry that much lower and higher


class F0Terms(NamedTuple):
    """What the duality gap needs of S, the sum of the agents' subgradients."""

    gap: float = 0.0  # f0(x̂) + f0*(−θS) + θ·<S, x̂>
    scale: float = 1.0  # θ
    intercept_slope: float = 0.0  # |S| at a free intercept


class Round(NamedTuple):
    """All that is fixed as a round opens."""

    number: int  # of rounds closed before it
    opened: Key
    kind: RoundKind
    record: Record
    f0_terms: F0Terms = F0Terms()  # in an estimating round, where the opener takes ḡ for S
    candidate: Vector = EMPTY  # x̂, which is x0 as the round opened; empty if nothing is measured
    opening: Vector = EMPTY  # ḡ as the round opened; empty if that is zero. It travels only in a proving round
    # The next two are for --private.
    nonce: bytes = b""  # random, so that the round's masks are new
    basis: Vector = EMPTY  # T, a packed triangle, in whose coordinates the Hessian is summed; empty for the identity


def _row(index: int) -> Any:
    def read(token: "Token") -> Vector:
        return token.vectors[index]

    def write(token: "Token", value: Vector) -> None:
        token.vectors[index] = value

    return property(read, write)


@dataclass(slots=True)
class Token:
    """A method's business is `x`, `total`, `extra`, `hop` and `number`. Later visits overwrite its vectors."""

    x = _row(X)  # the paper's x0
    total = _row(TOTAL)  # the paper's ḡ, the sum of the agents' shares

    vectors: Vector  # (rows, p)
    notes: Any  # the method's `Notes`
    header: Header
    round: Round
    sums: Any  # the method's `Sums`
    has_x: bool = True  # False from its arrival until it is needed, where x follows from the rest and is not sent
    number: int = 0  # among several tokens, from 0. It is set for each visit, and is not sent

    def copy(self) -> "Token":
        notes = type(self.notes)(*vars(self.notes).values())
        return Token(self.vectors.copy(), notes, self.header.copy(), self.round, self.sums.copy(), self.has_x)

    @property
    def extra(self) -> Vector:
        return self.vectors[EXTRA:]

    @extra.setter
    def extra(self, rows: Vector) -> None:
        self.vectors = np.vstack([self.vectors[:EXTRA], rows])

    @property
    def hop(self) -> int:
        return self.header.hop

    @hop.setter
    def hop(self, _: int) -> None:
        """The hop orders tokens, so a method cannot change it."""

    @property
    def key(self) -> Key:
        header = self.header
        return header.generation, header.issuer, header.hop
