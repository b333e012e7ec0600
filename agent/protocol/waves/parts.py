"""Splitting a token into parts, and merging them.

A part is a token with a portion of ḡ and none of the sets of agents. Its sums are those of the agents that it has
visited or merged.
"""

from agent.arrays import EMPTY
from agent.problem.agents import NOBODY, Agents
from agent.protocol.messages import Call, Up
from agent.token.token import NO_PATROL, Token


def going_down(part: Token, share: float) -> Token:
    """For a child that gets this share of the part. Its hop is one less, so the freshest copies are near the root."""
    child = part.copy()
    header = part.header
    child.total *= share
    child.sums = type(part.sums)()
    child.has_x = False
    child.round = part.round._replace(opening=EMPTY)  # only the root needs it
    child.header.hop = header.hop - 1
    child.header.patrol = NO_PATROL
    child.header.visited = child.header.removed = NOBODY
    return child


def going_up(call: Call, size: int, part: Token) -> Up:
    header = part.header
    computing_s, waiting_s, _ = header.times
    return Up(call, size, header.lossy_until, part.total.copy(), part.sums.copy(), computing_s, waiting_s)


def merge(part: Token, child: Up) -> None:
    part.total += child.total
    part.sums.merge(child.sums)
    part.header.lossy_until = max(part.header.lossy_until, child.lossy_until)
    include_computing(part, child.computing_s)
    if child.waiting_s > part.header.times.waiting_s:
        part.header.times = part.header.times._replace(waiting_s=child.waiting_s)


def include_computing(part: Token, branch_s: float) -> None:
    """Branches compute side by side, so the slowest counts."""
    if branch_s > part.header.times.computing_s:
        part.header.times = part.header.times._replace(computing_s=branch_s)


def whole(part: Token, portion: float, removed: Agents) -> Token:
    """A token to reissue if the root is lost. Its ḡ is an estimate, which the round that it then opens repairs."""
    token = part.copy()
    token.total /= portion
    token.header.visited = token.header.removed = removed
    return token
