"""What an agent keeps across a restart, and what it carries into a new revision."""

from array import array
from typing import NamedTuple

from agent.arrays import EMPTY, Vector
from agent.data.scaling import carried_x
from agent.methods import Method, load_method, method_for
from agent.problem.agents import Agents
from agent.problem.plugins import is_own
from agent.problem.spec import Spec
from agent.protocol.messages import Outcome
from agent.token.token import NO_KEY, NO_TIMES, Key, Times, Token


class Proof(NamedTuple):
    """What a proving round has shown. A run that is stopped reports the best."""

    bound: float  # relative
    candidate: Vector
    removed: Agents
    violation: float


class Start(NamedTuple):
    """Where an earlier revision left off. The first token of this one goes on from there."""

    x: Vector
    hop: int = 0
    started_s: float = 0.0  # this and the next as in the token's header
    times: Times = NO_TIMES
    at: float = 0.0  # up to when those are complete
    # The last token's vectors and notes, where the agents keep their variables. Else the first round primes them.
    vectors: Vector = EMPTY
    notes: tuple[float, ...] = ()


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
    start: Start | None = None  # until it has seen a token of this revision
    others: "tuple[Memory, ...]" = ()  # the same for each further token, but with no variables

    @property
    def each(self) -> "tuple[Memory, ...]":
        """By the token's number."""
        return self, *self.others


def primes(spec: Spec) -> bool:
    """Whether the first round only sets the agents' shares, from x.

    A visiting method needs that unless the last revision's shares still hold. A user's may not, without its token.
    """
    revision = spec.revision
    has_shares = revision.number and not revision.weight and not is_own(spec.method)
    return revision.starts_warm and not has_shares and issubclass(load_method(spec.method), Method)


def carried(memory: Memory, old: Spec, new: Spec, has_same_rows: bool) -> Memory:
    """Into a later revision, which is a new run but for its start. No round, bound or result crosses over."""
    kind = method_for(new)
    keeps_variables = issubclass(kind, Method) and not primes(new)
    start = memory.start
    if memory.token:
        token = memory.token.copy()
        header = token.header
        start = Start(token.x, header.hop, header.started_s, header.times, memory.token_at)
        if outcome := memory.outcome:
            start = Start(outcome.x, outcome.hops, header.started_s, outcome.times, header.started_s + outcome.seconds)
        if keeps_variables and (token.round.number or not primes(old)):
            kind.respread(token, 0.0)
            start = start._replace(vectors=token.vectors, notes=tuple(map(float, vars(token.notes).values())))
    return Memory(
        token=None,
        holding=False,
        sent_to=None,
        contributed=NO_KEY,
        removed=memory.removed - new.left,
        weight=new.problem.weight,
        peers=array("I"),
        variables=memory.variables if keeps_variables and has_same_rows else [],
        outcome=None,
        survey=b"",
        start=start and start._replace(x=carried_x(start.x, old.revision, new.revision, new.problem.layout)),
        others=tuple(carried(other, old, new, has_same_rows) for other in memory.others),
    )


def from_zero(memory: Memory) -> Memory:
    """One that has been carried over from a run that stopped, whose x may be far out."""
    start = memory.start
    return memory._replace(
        variables=[] if start else memory.variables,
        start=start and start._replace(x=0 * start.x, vectors=EMPTY, notes=()),
        others=tuple(map(from_zero, memory.others)),
    )
