"""What a launcher has heard of the present revision."""

import math
from dataclasses import dataclass
from typing import Any

from agent.problem.agents import NOBODY, Agents
from agent.protocol.messages import Outcome, Reply
from agent.token.token import NO_KEY, Key


@dataclass
class Progress:
    began_at: float = 0.0
    newest: Key = NO_KEY  # of the tokens; the next two are as of that one
    certified: float = math.inf
    awaited: Agents = NOBODY
    outcome: Outcome | None = None
    ended_at: float = 0.0  # when that was heard
    result: dict[str, Any] | None = None  # made of it, once the run rests

    @property
    def hop(self) -> int:
        return max(0, self.newest[2], self.outcome.hops if self.outcome else 0)

    def hear(self, reply: Reply, now: float) -> None:
        if reply.last > self.newest:
            self.newest = reply.last
            self.certified = reply.certified
            self.awaited = reply.awaited
        if reply.outcome and not reply.outcome.side:
            self.outcome = reply.outcome
            self.ended_at = now

    def seconds(self, now: float) -> float:
        return (self.ended_at if self.outcome else now) - self.began_at
