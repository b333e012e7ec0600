"""What an agent keeps across a restart."""

from array import array
from typing import NamedTuple

from agent.arrays import Vector
from agent.problem.agents import Agents
from agent.protocol.messages import Outcome
from agent.token.token import Key, Token


class Proof(NamedTuple):
    """What a proving round has shown. A run that is stopped reports the best."""

    bound: float  # relative
    candidate: Vector
    removed: Agents
    violation: float


class Memory(NamedTuple):
    token: Token | None  # as this agent last had it
    holding: bool
    sent_to: int | None  # who was sent the token, if that is not yet confirmed
    contributed: Key  # the latest round that this agent has added to
    removed: Agents
    weight: float
    peers: "array[int]"  # the fingerprint of each neighbour's data, or 0
    variables: list[Vector]  # the method's; empty before the first visit
    outcome: Outcome | None  # only a certified one
    survey: bytes  # with the moments that the variables are scaled by
    own_x: Vector | None = None  # the iterate of this agent's last visit, where the token's x is another
    best_proof: Proof | None = None
    token_at: float = 0.0  # when its `token` was last the live one; 0 if that is not known
