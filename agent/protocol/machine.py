"""One agent's state machine. Its rules:

1. Tokens are ordered by (generation, issuer, hop). An agent drops any that is not newer than its last.
2. A sender keeps its copy, and answers for the token until the receiver has passed it on (`Custody`).
3. An agent that doubts searches for a live token (`Search`). If none answers, it reissues its copy
   under a higher generation and keeps the open round. A watchdog's reissue opens a fresh one,
   as does any under --private.
4. The set of removed agents only grows, and a round that sees it grow starts again.
5. An agent with an outcome never takes a token again.

An engine calls `receive` for each message, `carrier.visit` once `carrier.visit_due` has come, and `tick` after either
or once `due` has come. It then carries out and clears `out`. A visit may be slow, and meanwhile only `stand_in` may
be called.
"""

import math
from collections.abc import Mapping

from agent.data.scaling import revised_shard
from agent.data.shard import Shard
from agent.privacy.masks import Masks
from agent.problem.agents import NOBODY, Agents
from agent.problem.spec import Spec
from agent.protocol.actions import Note, Send
from agent.protocol.ending import Ending
from agent.protocol.keeper import Keeper
from agent.protocol.memory import Memory
from agent.protocol.messages import (
    CARRIERS,
    Beacon,
    Decline,
    Done,
    Hello,
    Message,
    Outcome,
    Pass,
    Probe,
    Query,
    Reply,
    Status,
)
from agent.protocol.rounds.verdict import DECLINED
from agent.protocol.route import Route
from agent.protocol.transit import Transit
from agent.protocol.walking import Walking
from agent.protocol.waves.root import Waves
from agent.protocol.waves.tree import Tree
from agent.token.token import NO_KEY, Key, Stage, Token, X
from agent.walks import Row
from agent.world.timetable import Timetable


class Protocol:
    def __init__(
        self, spec: Spec, me: int, neighbours: Row, shard: Shard, boot: int, now: float, masks: Masks | None = None
    ) -> None:
        """Each neighbour has its chance in this agent's row of --transitions, or 0. A private run needs `masks`."""
        shard = revised_shard(shard, spec.revision)
        self.keeper = keeper = Keeper(spec, me, list(neighbours), shard, boot, now, masks)
        self.spec = spec
        self.me = me
        self.out = keeper.out
        self.links = keeper.links
        self.rounds = keeper.rounds
        self._timing = keeper.timing
        self._custody = keeper.custody
        self._search = keeper.search
        self.slowness_s = spec.link_delay_s + keeper.timing.crowd_s  # what a message may take when all is well
        self.route = Route(spec, me, self.links, neighbours, self.out)
        self._was_holding = False  # as it died; that is saved again until a token is heard of
        self._was_root = False  # likewise, until it has a link again
        self.transit = Transit(self.links, keeper.timing, self.out)
        self.walking = Walking(keeper, self.route)
        self.waves = Waves(keeper, self.walking) if spec.walk == "wave" else None
        self.carrier = self.waves or self.walking  # which takes a token, and says when its visit is due

    def follow(self, timetables: Mapping[int, Timetable], now: float) -> None:
        """Before the first tick, where links come and go: each neighbour's."""
        self.links.timetables = timetables
        self.links.follow_timetables(now)

    def take_place(self, tree: Tree) -> None:
        """Before the first tick: this agent's place in the given tree, which is for the run's first members."""
        if self.waves and not (self.spec.revision.joined or self.spec.left):
            self.waves.member.given = tree
            self.keeper.founds = tree.parent is None

    @property
    def token(self) -> Token | None:
        return self.keeper.token

    @property
    def last(self) -> Key:
        return self.keeper.last

    @property
    def newest(self) -> Key:
        """Of the last token, or of the one whose wave or exploration this agent has joined since."""
        return max(self.last, self.waves.member.newest) if self.waves else self.last

    @property
    def holding(self) -> bool:
        return self.keeper.holding

    @property
    def ending(self) -> Ending | None:
        return self.keeper.ending

    @property
    def outcome(self) -> Outcome | None:
        return self.keeper.ending.outcome if self.keeper.ending else None

    def restore(self, memory: Memory, now: float) -> bool:
        """Return whether it fits the method."""
        keeper = self.keeper
        if not self.rounds.participant.restore(memory.weight, memory.survey, memory.variables):
            return False
        last = memory.token or memory.start
        self.out.append(Note(f"warm start from hop {last.hop if last else 0}"))
        self.rounds.restart(memory)
        self.links.remove(memory.removed, now)
        if token := memory.token:
            self.links.restore(memory.peers)
            keeper.token = token
            keeper.last = token.key
            keeper.founds = False
            keeper.token_at = memory.token_at or now
            self._was_holding = memory.holding
            self._was_root = bool(self.waves) and memory.holding and token.header.waves.stage != Stage.WALK
            self._search.restart(memory.holding, now)
            if not memory.holding and memory.sent_to in self.links.all:
                self._custody.watch(memory.sent_to, token, now)
        if memory.outcome:
            keeper.end(memory.outcome, now)
        elif self.me in memory.removed:
            keeper.leave(now)
        return True

    def memory(self) -> Memory:
        keeper = self.keeper
        own = self.rounds.participant
        outcome = keeper.ending.outcome if keeper.ending else None
        vectors = self.rounds.own_vectors
        if keeper.token and not keeper.token.has_x:  # never after a visit
            self.rounds.derive_x(keeper.token)
        return Memory(
            keeper.token,
            keeper.holding or bool(outcome) or (self._was_holding and not self._search.has_heard),
            self._custody.to,
            self.rounds.contributed,
            self.links.removed,
            own.weight,
            self.links.fingerprints,
            own.variables(),
            outcome if outcome and outcome.status != "stopped" else None,
            own.survey,
            None if vectors is None or (keeper.token and vectors is keeper.token.vectors) else vectors[X],
            self.rounds.best_proof,
            keeper.token_at,
            None if keeper.token else self.rounds.start,
        )

    def key_shown_by(self, message: Message) -> Key:
        """The token that nobody should search for while this message is on its way."""
        if isinstance(message, Done) and not message.outcome.side:  # it outranks every token of its generation
            return message.outcome.generation, self.spec.agents, message.outcome.hops
        return self.newest if isinstance(message, CARRIERS) else NO_KEY

    def reply(self) -> Reply:
        token = self.token
        certified, awaited = (
            (token.round.record.certified, token.header.patrol.awaited) if token else (math.inf, NOBODY)
        )
        revision = self.spec.revision.number
        return Reply(self.last, self.holding, certified, awaited, self.links.removed, self.outcome, revision=revision)

    @property
    def due(self) -> float:
        """When `tick` next has something to do."""
        keeper = self.keeper
        search = self._search
        if keeper.ending:
            return min(keeper.ending.due, self.links.changes_at)
        watch_at = search.beacon_at if keeper.holding else search.watchdog_at
        due = min(self.links.due, self._custody.due, watch_at, search.ends_at)
        if search.beacon_at < self._token_crosses_until:
            due = min(due, search.beacon_at)
        if self.links.timetables:
            due = min(due, self.links.changes_at, self.walking.leaves_at)
        if keeper.founds:
            due = min(due, keeper.grace_ends)
        if self.spec.give_up:
            due = min(due, self._alone_too_long_at())
        return min(due, self.waves.due) if self.waves else due

    def receive(self, sender: int, message: Message, now: float) -> None:
        keeper = self.keeper
        links = self.links
        if keeper.ending:
            keeper.ending.answer(sender, message)
        elif links.removed is not NOBODY and sender in links.removed:
            if not isinstance(message, Hello) or message.asks:
                links.greet(sender, keeper.last, now)  # which tells it so
        elif type(message) is Pass:
            if message.boot == links.boot:
                self._on_token(sender, message.token, now)
        else:
            if self.waves:
                self.waves.member.receive(sender, message, now)
            self._on_other(sender, message, now)

    def _on_token(self, sender: int, token: Token, now: float) -> None:
        if is_newer(token.key, self.keeper.last):
            self.carrier.hold(token, sender, now)
            if token.header.removed is not NOBODY:
                self.keeper.remove(token.header.removed, now)
        elif token.key[:2] != self.last[:2]:
            text = f"dropped a token of generation {token.header.generation} from {{peer}}"
            self.out.append(Note(text, "drop", sender))

    def _on_other(self, sender: int, message: Message, now: float) -> None:
        keeper = self.keeper
        links = self.links
        if isinstance(message, Beacon):
            if self._search.on_beacon(sender, message, keeper.last, now):
                self._custody.on_beacon(message, now)
        elif isinstance(message, Probe):
            self.out.append(Send(sender, Status(links.boot, keeper.last, keeper.holding, message.sent_s)))
        elif isinstance(message, Status):
            watched = sender == self._custody.to
            if self._custody.on_status(sender, message, now):
                self._doubt(now)
            elif watched and not self._search.overdue and (message.holding or self._custody.to is None):
                self._search.ends_at = math.inf
        elif isinstance(message, Hello):
            if message.boot != links.all[sender].boot:
                self._custody.hurry(sender, now)
            links.on_hello(sender, message, keeper.last, now)
            if not links.all[sender].difference:
                self._search.on_hello(message, keeper.last, now)
            if message.removed and not links.all[sender].difference:
                keeper.remove(message.removed, now)
        elif isinstance(message, Query):
            self._search.on_query(sender, message, keeper.last, keeper.holding, now)
        elif isinstance(message, Decline):
            keeper.conclude(DECLINED, now)
            self.receive(sender, message, now)
        elif isinstance(message, Done) and (not message.outcome.side or self.me in message.outcome.side):
            links.check_own_data(sender, message.yours)
            keeper.end(message.outcome, now).answer(sender, message)

    def undelivered(self, to: int, message: Message, now: float) -> None:
        """The engine could not send this: the neighbour is not connected."""
        if self.ending:
            return
        if isinstance(message, Hello):
            return self.links.try_again(to, now)
        self.links.lose(to, "it is not connected", now)
        if to == self._custody.to and self.token:
            if isinstance(message, Pass) and not self._custody.questioned:
                self.carrier.hold(self.token, None, now)  # it never left
            elif isinstance(message, Pass | Probe) and self._custody.doubt():
                self._doubt(now)
        if self.waves:
            self.waves.member.undelivered(to, message, now)

    def disconnected(self, j: int, now: float) -> None:
        """The answer to a `Look`."""
        self.undelivered(j, Probe(now), now)

    def remove(self, agents: Agents, now: float) -> None:
        self.keeper.remove(agents, now)

    def stand_in(self, now: float) -> None:
        """Show that the token is alive during a long visit. A busy agent passes on no beacon, so it sends its own."""
        if now >= self.links.changes_at:
            self._follow_timetables(now)
        self.links.flood(Status(self.links.boot, self.last, self.holding, 0.0))
        if now >= self._search.beacon_at:
            self._search.announce(self.newest, now)

    def tick(self, now: float) -> None:
        keeper = self.keeper
        if now >= self.links.changes_at:
            self._follow_timetables(now)
        if self.walking.visited:
            self.walking.pass_on(now)
            if not keeper.holding:  # any timer that is due can wait until the token has left
                return
        if self.waves:
            self.waves.follow_up(now)
        if self._was_root and self.links.live:
            self._lead_again(now)
        if keeper.founds and (not self.links.down or now >= keeper.grace_ends):
            keeper.founds = False
            if not keeper.token and all(link.last == NO_KEY for link in self.links.all.values()):
                self.out.append(Note("made the first token"))
                self.carrier.hold(self.rounds.new_token(now), None, now)
        if now >= self.due:
            self._timers(now)
        if self.waves and not keeper.ending:
            self.waves.tick(now)

    def _lead_again(self, now: float) -> None:
        """The token died here. A wave would have shown the neighbours any newer one, so there is no need to search."""
        self._was_root = False
        is_newest = all(link.last <= self.last for link in self.links.all.values())
        if is_newest and not (self._search.has_heard or self.ending):
            self._search.overdue = True
            self._reissue(now)

    def _follow_timetables(self, now: float) -> None:
        for j in self.links.follow_timetables(now):
            if self.ending:
                self.ending.on_contact(j)
            else:
                self._custody.hurry(j, now)
                self.out += self._search.news_for(j)

    def _timers(self, now: float) -> None:
        keeper = self.keeper
        search = self._search
        if keeper.ending:
            return keeper.ending.tick(now) if now >= keeper.ending.due else None
        if now >= self.walking.leaves_at:
            self.walking.leave(now)
        if now >= self.links.due:
            self.links.tick(keeper.last, now)
        if now >= self._custody.due and self._custody.tick(now):
            self._doubt(now)
        if keeper.holding and now >= search.beacon_at:
            search.announce(keeper.last, now, self.route.rests_until > now)
        if min(now, search.beacon_at) < self._token_crosses_until:
            self._stand_in_for_token(now)
        if now >= search.ends_at:
            self._reissue(now)
        elif not keeper.holding and now >= search.watchdog_at:
            search.begin(keeper.last, True, now)
        if self.spec.give_up and now >= self._alone_too_long_at():
            keeper.stop_minority(Agents.of([self.me]), now)

    @property
    def _token_crosses_until(self) -> float:
        """A stale token is no sign of life."""
        return self.transit.token_until if self.transit.token_key >= self.keeper.last else -math.inf

    def _stand_in_for_token(self, now: float) -> None:
        """A token is crossing a slow link, and no beacon can overtake it. So each end sends them on its own side."""
        self._search.alive(now)
        if now >= self._search.beacon_at:
            self._search.announce(self.transit.token_key, now)

    def _alone_too_long_at(self) -> float:
        """When an agent with no live link gives up, since it cannot send a patrol."""
        isolated_at = self.links.isolated_at
        grace_ends = self.keeper.grace_ends
        never_linked = isolated_at + self._timing.grace_s == grace_ends
        return (grace_ends if never_linked else isolated_at) + self.spec.give_up

    def _doubt(self, now: float) -> None:
        if self._search.ends_at == math.inf:
            self._search.begin(self.last, False, now)

    def _reissue(self, now: float) -> None:
        search = self._search
        suspect = self._custody.to
        busy_until = max((self.links.all[j].busy_until for j in self.links.live), default=0.0)
        if busy_until and now < busy_until + self._timing.search_s:
            # The answer may be waiting behind a large message, and one more token would only add to that queue.
            search.ends_at = now + self._timing.search_s
            return
        search.ends_at = math.inf
        if self.links.down and not (self.links.live or self.links.away):
            return  # nobody could have answered; the watchdog asks again
        token = self.token or self.rounds.new_token(now)
        if self.token:
            self.keeper.count_as_lost(token, now)
        token.header.generation = generation = max(self.last[0], search.newest.key[0]) + 1
        token.header.issuer = self.me
        token.sums.include(disturbed=1)
        if search.overdue or self.spec.private:
            self.rounds.reopen(token)
        if search.overdue:
            suspect = None
            waited = now - self.links.heard_at
            why = "the last sign of it"
        else:
            waited = now - self._custody.sent_at
            why = "sending it to {peer}"
        text = f"reissued the token of hop {token.hop} as generation {generation}, {waited:.2f} s after {why}"
        self.out.append(Note(text, "reissue", suspect, waited))
        if self.waves:
            self.waves.plan_anew(token)
        self.carrier.hold(token, None, now)
        search.beacon_at = now


def is_newer(key: Key, last: Key) -> bool:
    return key > last
