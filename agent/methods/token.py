"""The token: the paper's (x0, ḡ), and what rounds, walks and recovery add to it."""

from array import array
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np

from agent.arrays import ROUNDING, Vector
from agent.problem.agents import NOBODY, Agents
from agent.solvers.base import Terms

Key: TypeAlias = tuple[int, int, int]  # (generation, issuer, hop): the greater token is the newer
NO_KEY: Key = (0, 0, -1)
EMPTY = np.zeros(0)

# The rows of `Token.vectors`, before the method's own. Code on the token's path indexes them, which spares a call each.
X, TOTAL, CANDIDATE, GATHERED, OPENING, COMMON_ROWS = range(6)


def _row(index: int) -> Any:
    def read(token: "Token") -> Vector:
        return token.vectors[index]

    def write(token: "Token", value: Vector) -> None:
        token.vectors[index] = value

    return property(read, write)


@dataclass(slots=True)
class Token:
    """A method's business is `x`, `total`, `extra` and `hop`. Its vectors are views, which later visits overwrite."""

    x = _row(X)  # x0
    total = _row(TOTAL)  # ḡ, the sum of the agents' shares
    candidate = _row(CANDIDATE)  # x̂, which is x0 as the round opened
    gathered = _row(GATHERED)  # S, the shares as the round opened, summed over the agents visited so far
    opening = _row(OPENING)  # ḡ as the round opened

    vectors: Vector  # (rows, p)
    notes: Any  # the method's `Notes`
    recent: "array[int]"  # the hop of each agent's last visit; empty unless the walk needs it
    # These two are replaced, never written to, so copies may share them.
    block: Vector  # the method's other sums over this round
    survey: bytes  # in a deployment, the packed `Survey` of everyone's tables

    visited: Agents = NOBODY  # agents that have added to this round, or need not
    removed: Agents = NOBODY  # agents that the run goes on without
    trail: Agents = NOBODY  # agents that this patrol has reached
    awaited: Agents = NOBODY  # members that the last patrol could not reach
    lost: Agents = NOBODY  # members that no patrol has reached for `waited_s`

    generation: int = 0
    issuer: int = 0
    hop: int = 0  # visits made
    opened_generation: int = 0  # this and the next two are the key as the round opened
    opened_issuer: int = 0
    opened_hop: int = 0
    overtaken: int = 0  # 1 if a visited agent had already added to a later round, on another token
    closed: int = 0  # rounds closed
    improved: int = 0  # the value of `closed` when `best` last fell
    patrol: int = 0  # the hop at which the patrol began; 0 when there is none
    rested: int = 0  # the last patrol in which it has rested
    rows: int = 0  # rows of data at the visited agents
    positives: int = 0  # those of them with y above 0
    negative: int = 0  # a checksum of the label that y = −1 stands for at those agents; 0 if none has seen it
    wary: int = 0  # the hop up to which the links count as lossy
    stage: int = 0  # under --walk wave: what its holder is to do
    heading: int = 0  # and the links that it has yet to cross before that

    weight: float = 0.0  # f_i = weight·Σ loss; 0 until the rows have been counted
    weighed: float = 0.0  # the sum of the weights of the visited agents' rows
    spread: float = 0.0  # the mean over the agents of 1/portion, while waves go down a tree; else 0
    started_s: float = 0.0  # the time of hop 1
    waited_s: float = 0.0
    gap: float = 0.0  # this and the next four gather the round's `Terms`
    noise: float = 0.0
    mass: float = 0.0
    shift: float = 0.0
    violation: float = 0.0
    certified: float = np.inf  # the bound on the last closed round's relative error
    best: float = np.inf  # the least bound on a distance so far
    width: float = 0.0  # δ, for a free intercept: this round tries x̂'s last entry that much lower and higher
    reach: float = 0.0  # R, the largest norm of a row without its constant, over that constant
    below: float = 0.0  # the slope of Σ f_i along the last entry at the lower of those points
    above: float = 0.0  # and at the higher. From `below` on, they can be negative
    value: float = 0.0  # Σ f_i(x̂), where the certificate is on the objective
    floor: float = 0.0  # a lower bound on Σ f_i
    owed: float = 0.0  # what moving the constraints to x̂ has taken out of `gap`

    def copy(self, vectors: Vector | None = None) -> "Token":
        """With other `vectors`, if they are given."""
        notes, rows = type(self.notes)(*vars(self.notes).values()), self.vectors.copy() if vectors is None else vectors
        return Token(rows, notes, self.recent[:], *_plain_fields(self))

    def add(self, terms: Terms) -> None:
        """To this round's."""
        gap, noise, mass, shift, violation = terms
        if gap + noise + mass + shift >= 0:
            self.gap, self.noise, self.mass = self.gap + gap, self.noise + noise, self.mass + mass
            self.shift, self.violation = self.shift + shift, max(self.violation, violation)
        else:  # NaN
            self.gap = np.inf

    def blur(self, agents: int) -> float:
        """What rounding may have done to S."""
        return ROUNDING * (1 + agents**0.5) * self.mass

    @property
    def extra(self) -> Vector:
        return self.vectors[COMMON_ROWS:]

    @extra.setter
    def extra(self, rows: Vector) -> None:
        self.vectors = np.vstack([self.vectors[:COMMON_ROWS], rows])

    @property
    def sets(self) -> tuple[Agents, ...]:
        return self.visited, self.removed, self.trail, self.awaited, self.lost

    @property
    def opened(self) -> Key:
        return self.opened_generation, self.opened_issuer, self.opened_hop

    @property
    def key(self) -> Key:
        return self.generation, self.issuer, self.hop


COUNTS = tuple(field.name for field in fields(Token) if field.type is int)
NUMBERS = tuple(field.name for field in fields(Token) if field.type is float)
_plain_fields = attrgetter(*[field.name for field in fields(Token)[3:]])
