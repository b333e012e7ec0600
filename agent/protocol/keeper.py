"""One agent's hold on the token: taking it, sending it, and ending the run. Walking and waves both go through this."""

import math

from agent.data.shard import Shard
from agent.errors import Cause
from agent.privacy.masks import Masks
from agent.problem.agents import NOBODY, Agents
from agent.problem.spec import Spec
from agent.protocol.actions import Action, Note, Save
from agent.protocol.custody import Custody
from agent.protocol.ending import Ending, outcome_of
from agent.protocol.links import Links
from agent.protocol.messages import Outcome
from agent.protocol.rounds.plain import Rounds
from agent.protocol.rounds.verdict import Verdict
from agent.protocol.search import Search
from agent.protocol.timing import Timing
from agent.token.token import NO_KEY, Token
from agent.world.chance import draw

MOST_LISTED = 12  # agents, in a message


class Keeper:
    def __init__(
        self, spec: Spec, me: int, neighbours: list[int], shard: Shard, boot: int, now: float, masks: Masks | None
    ) -> None:
        self.spec = spec
        self.me = me
        self.out = list[Action]()
        self.timing = timing = Timing(spec)
        self.links = Links(spec, neighbours, boot, shard, timing.crowd_s, self.out, now)
        self.rounds = _rounds(spec, me, shard, masks)
        if masks:
            self.links.data = masks.keyed(self.links.data)
        self.custody = Custody(self.links, timing, self.out)
        self.search = Search(me, self.links, timing, draw(boot, me), now)
        self.token: Token | None = None  # the one that it holds, or else its copy of the last
        self.token_at = now  # up to when that token's `times` are complete
        self.last = NO_KEY  # of the newest token that it has taken or sent
        self.holding = False
        self.ending: Ending | None = None
        self.grace_ends = now + timing.grace_s  # until then, a link that is down may only be slow to start
        self.founds = me == spec.revision.founder  # whether this agent has yet to decide on making the first token

    def hold(self, token: Token, now: float) -> None:
        header = token.header
        self.token = token
        self.token_at = now
        self.last = token.key
        self.holding = True
        self.timing.lossy = header.lossy_until > header.hop
        self.custody.release()
        self.search.alive(now)

    def send(self, token: Token, to: int, now: float) -> None:
        self.holding = False
        self.token_at = now
        self.search.alive(now)
        self.custody.send(to, token, now)

    def count_as_lost(self, token: Token, now: float) -> None:
        """All that has happened since this copy was the live one."""
        token.header.times = token.header.times.plus(recovering_s=now - self.token_at)
        self.token_at = now

    def give_way(self, now: float) -> None:
        """A newer token is alive elsewhere. This agent's own ends here, as if it had been passed on."""
        if self.holding:
            self.last = (*self.last[:2], self.last[2] + 1)
            self.holding = False
        self.founds = False
        self.custody.release()
        self.search.alive(now)

    def remove(self, agents: Agents, now: float) -> None:
        if not (self.ending or self.spec.private) and (new := (agents - self.links.removed) & self.spec.members):
            self.links.remove(new, now)
            self.out += [Save(), Note(f"going on without {listed(new)}")]
            if self.me in new:
                self.leave(now)

    def tell_of_removals(self, token: Token) -> bool:
        """Return whether the token had not heard of some. Its round, and its bound, were then for another problem."""
        if changed := token.header.removed != self.links.removed:
            token.header.removed = self.links.removed
            record = token.round.record
            token.round = token.round._replace(record=record._replace(certified=math.inf, estimate=math.inf))
            self.rounds.reopen(token)
        return changed

    def budget_verdict(self, token: Token) -> Verdict | None:
        if 0 < self.spec.max_hops <= token.header.hop:
            return Verdict(Cause.HOPS, f"the budget of hops ran out at hop {token.hop:,}")
        return None

    def leave(self, now: float) -> None:
        self.conclude(Verdict(Cause.CUT_OFF, "the run has gone on without this agent"), now, Agents.of([self.me]))

    def stop_minority(self, side: Agents, now: float) -> None:
        reason = (
            f"the network is split, and {listed(side)} can reach only {len(side)} "
            f"of the {self.spec.member_count} agents, which is no strict majority"
        )
        self.out.append(Note(reason, "minority"))
        self.conclude(Verdict(Cause.CUT_OFF, reason), now, side)

    def conclude(self, verdict: Verdict, now: float, side: Agents = NOBODY) -> None:
        """End the run for everyone, or for a `side` that is cut off."""
        token = self.token or self.rounds.new_token(now)
        self.rounds.derive_x(token)
        self.end(outcome_of(verdict, token, self.links.removed, side, now), now)

    def end(self, outcome: Outcome, now: float) -> Ending:
        self.holding = self.founds = False
        self.ending = Ending(outcome, self.links, self.timing.probe_s, self.out, now)
        self.out += [Note(f"{outcome.status} at hop {outcome.hops}: {outcome.reason}"), Save()]
        return self.ending


def _rounds(spec: Spec, me: int, shard: Shard, masks: Masks | None) -> Rounds:
    if not spec.private:
        return Rounds(spec, me, shard)
    from agent.protocol.rounds.masked import MaskedRounds

    assert masks
    return MaskedRounds(spec, me, shard, masks)


def listed(agents: Agents) -> str:
    found = list(agents)
    more = f" and {len(found) - MOST_LISTED} more" if len(found) > MOST_LISTED else ""
    return f"agent{'s' if len(found) > 1 else ''} {', '.join(map(str, found[:MOST_LISTED]))}{more}"
