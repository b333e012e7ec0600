"""What a launcher has heard of the present revision."""

import math
from dataclasses import dataclass, field
from typing import Any

from agent.problem.agents import NOBODY, Agents
from agent.protocol.messages import Outcome, Reply
from agent.token.token import NO_KEY, Key
from launch.run.whereabouts import Whereabouts


@dataclass
class Progress:
    began_at: float = 0.0
    newest: Key = NO_KEY  # of the tokens; the next two are as of that one
    certified: float = math.inf
    awaited: Agents = NOBODY
    outcome: Outcome | None = None
    ended_at: float = 0.0  # when that was heard
    result: dict[str, Any] | None = None  # made of it, once the run rests
    tokens: Whereabouts = field(default_factory=Whereabouts)

    @property
    def hop(self) -> int:
        return max(0, self.newest[2], self.tokens.hops, self.outcome.hops if self.outcome else 0)

    def hear(self, reply: Reply, now: float) -> None:
        hops = self.tokens.hops
        self.tokens.hear(reply)
        if self.tokens.hops != hops:
            self.awaited = reply.awaited
        if reply.last > self.newest and not reply.tokens:
            self.newest = reply.last
            self.certified = reply.certified
            self.awaited = reply.awaited
        if reply.outcome and not reply.outcome.side:
            self.outcome = reply.outcome
            self.ended_at = now

    def seconds(self, now: float) -> float:
        return (self.ended_at if self.outcome else now) - self.began_at
