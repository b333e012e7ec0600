"""Everything that agents say to each other, and to those who watch or control them."""

import math
from typing import NamedTuple, TypeAlias

from agent.arrays import EMPTY, Vector
from agent.errors import Cause
from agent.problem.agents import NOBODY, Agents
from agent.problem.revision import FIRST, Revision
from agent.token.sums import OpenSums
from agent.token.token import NO_TIMES, Key, Times, Token

CONTROL = -1  # the sender of a `Command`
Call: TypeAlias = tuple[int, int, int, int]  # names an exploration or a wave: the token's key, and its holder's boot


class Pass(NamedTuple):
    boot: int  # the receiver's, so that a restarted agent never takes a token meant for its former self
    token: Token


class Hello(NamedTuple):
    boot: int  # random, and new at each start
    echo: int  # the receiver's boot as the sender knows it; a match shows that both directions work
    asks: bool  # whether the sender needs a Hello back
    degree: int
    last: Key
    removed: Agents
    agreed: str  # `Spec.agreed`, as JSON
    data: int  # the fingerprint of the sender's data
    yours: int  # that of the receiver's, as the sender knew it when the run began; or 0
    outline: str = ""  # of the sender's recipe
    silent_s: float = 0.0  # for how long the sender has had no sign of a token
    revision: Revision = FIRST  # the sender's. This is how a change spreads


class Probe(NamedTuple):
    """Asks the agent that was sent the token for its `Status`."""

    sent_s: float


class Status(NamedTuple):
    boot: int
    last: Key  # the newest token that it has accepted or passed on
    holding: bool
    asked_s: float  # the probe's `sent_s`; 0 if nobody asked


class Beacon(NamedTuple):
    """Flooded by the holder: a token is alive."""

    key: Key
    serial: int
    holder: int
    told: Agents = NOBODY  # on a dense network, those who have been sent it already


class Query(NamedTuple):
    """Flooded by an agent that will reissue its copy, unless a beacon or a fresher copy answers."""

    key: Key
    origin: int
    sent_s: float
    overdue: bool  # whether beacons have stopped, and not just one receiver
    told: Agents = NOBODY  # as in a Beacon


class Explore(NamedTuple):
    """Builds a tree: be my child, unless you have a parent. The answer is an `Echo`."""

    call: Call
    boot: int  # as in a Pass
    members: int  # a checksum of the removed agents
    patient: bool  # whether the run is just starting
    lossy: bool


class Echo(NamedTuple):
    call: Call
    size: int  # of the sender's subtree
    height: int
    spread: float  # the sum over it of 1/portion, if it had the whole token
    lossy: bool  # whether a message was lost in it


class Down(NamedTuple):
    """A wave: a part of the token. The answer is an `Up`."""

    call: Call
    boot: int  # as in a Pass
    tree: Call
    members: int
    portion: float  # of the whole token
    part: Token


class Up(NamedTuple):
    call: Call
    size: int  # the agents in its sums
    lossy_until: int  # as in a token's header
    total: Vector  # its portion of ḡ
    sums: OpenSums
    computing_s: float  # likewise, along its slowest branch
    waiting_s: float = 0.0  # and for agents to restart


class Nudge(NamedTuple):
    """Asks for the `Progress` of a call."""

    call: Call
    again: bool  # whether its answer is known to be lost
    sent_s: float


class Progress(NamedTuple):
    call: Call
    state: int
    asked_s: float


class Outcome(NamedTuple):
    """How the run ended."""

    status: str  # converged, partial or stopped
    reason: str
    x: Vector
    certified: float = math.inf
    absolute: bool = False  # x* may be zero, so `certified` bounds a distance and not a ratio
    violation: float = math.inf
    hops: int = 0
    generation: int = 0
    seconds: float = 0.0
    removed: Agents = NOBODY
    side: Agents = NOBODY  # the agents that it ends, when they are cut off from the rest
    rows: int = 0  # that were fitted; 0 if no round had just counted them
    row_weights: float = 0.0  # the sum of their weights
    deviance: float = math.inf  # this and the next as in an `Assessment`
    cholesky: Vector = EMPTY
    survey: bytes = b""  # as in the token
    separating: Vector = EMPTY  # a step along which the loss falls for ever, if that is why it stopped
    cause: Cause = Cause.UNKNOWN
    times: Times = NO_TIMES
    tallies: Vector = EMPTY  # this and the next as in an `Assessment`
    scores: Vector = EMPTY
    path: Vector = EMPTY  # likewise
    allocation: Vector = EMPTY  # under --decision: the total cost, and the key at which its round opened


class Done(NamedTuple):
    """Flooded until each neighbour has acknowledged it."""

    outcome: Outcome
    yours: int  # as in a Hello


class Ack(NamedTuple):
    """The sender has an outcome."""


class Decline(NamedTuple):
    """The sender will not take part. It says no more, and the answer is an `Ack`."""


class Piece(NamedTuple):
    """Some bytes of a large message."""

    number: int  # of the message
    key: Key  # of the token that the message shows to be alive, if any
    length: int  # of the message
    start: int
    data: bytes


class Receipt(NamedTuple):
    """A message in pieces is arriving slowly, or has arrived."""

    number: int  # of the message
    wait_s: float  # how long its next piece may take; 0 once it is whole


class Snapshot(NamedTuple):
    """For the coordinator."""

    hop: int
    generation: int
    seconds: float
    certified: float
    removed: Agents
    x: Vector
    revision: int = 0
    token: int = 0  # its number


class Command(NamedTuple):
    """From the launcher, which gets a `Reply`."""

    name: str
    agents: Agents = NOBODY
    text: str = ""
    news: Revision = FIRST


class Sighting(NamedTuple):
    """What an agent knows of one of several tokens."""

    key: Key
    holding: bool
    agent: int  # that holds it, or was sent it
    has_ended: bool


class Glance(NamedTuple):
    """What an agent is doing with one token, for someone who watches the run."""

    key: Key
    agent: int  # that holds it, or was sent it
    doing: str  # a `Doing`
    since_s: float  # up to when `times` are complete
    started_s: float  # the time of hop 1
    times: Times
    is_computing: bool  # this and the next are of the agent, whatever the token
    solve_s: float
    prices: Vector = EMPTY  # under --decision
    imbalance: float = math.inf  # likewise: the largest, in the last round that closed


class Reply(NamedTuple):
    last: Key
    holding: bool
    certified: float
    awaited: Agents
    removed: Agents
    outcome: Outcome | None
    state: bytes = b""  # on request, from an agent that cannot save it
    revision: int = 0  # that all the above is for
    tokens: tuple[Sighting, ...] = ()  # where there are several
    glances: tuple[Glance, ...] = ()  # on request, one for each token


class Numbered(NamedTuple):
    """A message about any token but the first."""

    number: int
    message: "Message"


CARRIERS = (Pass, Down, Up, Explore, Echo)  # the messages that carry the work forward, unlike greetings and probes
WaveMessage: TypeAlias = Explore | Echo | Down | Up | Nudge | Progress
TransitMessage: TypeAlias = Piece | Receipt
LauncherMessage: TypeAlias = Snapshot | Command | Reply
WalkMessage: TypeAlias = Pass | Hello | Probe | Status | Beacon | Query | Done | Ack | Decline
Message: TypeAlias = WalkMessage | WaveMessage | TransitMessage | LauncherMessage | Numbered


def bare(message: Message) -> Message:
    return message.message if type(message) is Numbered else message
