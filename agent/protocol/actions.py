"""What the protocol asks of its engine, to be done in the order given."""

from typing import NamedTuple, TypeAlias

from agent.protocol.messages import Message
from agent.token.sums import RoundKind
from agent.token.token import Record, Token


class Send(NamedTuple):
    to: int
    message: Message


class Look(NamedTuple):
    """See whether that neighbour is still connected, which takes no message. If not, call `disconnected`."""

    at: int


class Save(NamedTuple):
    """Write the protocol's `memory()`. It is a warm start, and nothing waits for it."""


class Visited(NamedTuple):
    """Save, and perhaps log the visit and send a snapshot. It follows the `Send`, to keep the token moving."""

    token: Token
    whence: int | None
    whither: int | None  # None for a stay


class Split(NamedTuple):
    """Save, and perhaps log: a part of the token has had its visit."""

    hop: int
    parent: int | None
    children: int


class Closed(NamedTuple):
    """Send a snapshot: a wave has come back."""

    token: Token


class Moves(NamedTuple):
    """For the log: how far a visit has moved the token's x, and the agent's share."""

    x: float
    share: float


class ClosedRound(NamedTuple):
    """For the log."""

    number: int  # from 1
    hop: int
    kind: RoundKind
    record: Record  # after it


class Note(NamedTuple):
    """A line for the log, in which "{peer}" stands for that agent's name. With `event`, an event too."""

    text: str
    event: str = ""
    peer: int | None = None
    seconds: float | None = None


Action: TypeAlias = Send | Look | Save | Visited | Split | Closed | Note
