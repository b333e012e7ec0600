"""The outcome, and how it is spread: tell each neighbour until it says that it knows."""

import math

from agent.errors import Cause
from agent.problem.agents import Agents
from agent.protocol.actions import Action, Send
from agent.protocol.links import Links
from agent.protocol.messages import Ack, Decline, Done, Message, Outcome
from agent.protocol.rounds.verdict import Verdict
from agent.token.token import Token

BACKOFF = 1.5
LONGEST_RETRY_S = 2.0


def outcome_of(verdict: Verdict, token: Token, removed: Agents, side: Agents, now: float) -> Outcome:
    status = "stopped" if verdict.cause != Cause.CERTIFIED else "partial" if removed else "converged"
    return Outcome(
        **verdict._replace(x=(token.x if verdict.x is None else verdict.x).copy())._asdict(),
        status=status,
        violation=token.round.record.violation,
        hops=token.hop,
        generation=token.header.generation,
        seconds=max(0.0, now - token.header.started_s),
        removed=removed,
        side=side,
        survey=token.header.survey,
        times=token.header.times,
    )


class Ending:
    def __init__(self, outcome: Outcome, links: Links, retry_s: float, out: list[Action], now: float) -> None:
        self.outcome = outcome
        self._links = links
        self._retry_s = retry_s
        self._out = out
        self.untold = {j for j in links.all if self._concerns(j) and j not in links.removed}
        self.due = now
        self._told = False

    def tick(self, now: float) -> None:
        self._out.extend(self._tell(j) for j in sorted(self.untold) if not self._is_still_told(j, now))
        self._told = True
        slowest_s = max((self._links.all[j].piece_s for j in self.untold), default=0.0)
        self.due = now + max(self._retry_s, slowest_s) if self.untold else math.inf
        if self._retry_s < LONGEST_RETRY_S:
            self._retry_s *= BACKOFF

    def on_contact(self, j: int) -> None:
        if j in self.untold:
            self._out.append(self._tell(j))

    def answer(self, sender: int, message: Message) -> None:
        if isinstance(message, Done | Ack):
            crossed = self._told and sender in self.untold  # then our own Done tells it that we know
            self.untold.discard(sender)
            if isinstance(message, Done) and not crossed:
                self._out.append(Send(sender, Ack()))
        elif isinstance(message, Decline):
            self.untold.discard(sender)
            self._out.append(Send(sender, Ack()))
        elif self._concerns(sender) and sender not in self.untold:  # it has restarted, or was left out
            self._out.append(self._tell(sender))

    def _is_still_told(self, j: int, now: float) -> bool:
        """Whether the last telling may still be on a slow link."""
        return self._told and self._links.all[j].is_busy(now)

    def _tell(self, j: int) -> Send:
        return Send(j, Done(self.outcome, self._links.all[j].data))

    def _concerns(self, j: int) -> bool:
        return not self.outcome.side or j in self.outcome.side
