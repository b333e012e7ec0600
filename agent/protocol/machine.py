"""One agent's state machine. Its rules:

1. Tokens are ordered by (generation, issuer, hop). An agent drops any that is not newer than its last.
2. A sender keeps its copy, and answers for the token until the receiver has passed it on (`Custody`).
3. An agent that doubts searches for a live token (`Search`). If none answers, it reissues its copy
   under a higher generation and keeps the open round. A watchdog's reissue opens a fresh one.
4. The set of removed agents only grows, and a round that sees it grow starts again.
5. An agent with an outcome never takes a token again.

An engine calls `receive` for each message, `visit` once `visit_due` has come, and `tick` after either
or once `due` has come. It then carries out and clears `out`.
"""

import math

from agent.methods.token import EMPTY, NO_KEY, Key, Token
from agent.problem.agents import NOBODY, Agents
from agent.problem.shard import Shard
from agent.problem.spec import Spec
from agent.protocol.actions import Action, Note, Save, Send, Visited
from agent.protocol.custody import Custody
from agent.protocol.ending import Ending
from agent.protocol.links import Links
from agent.protocol.memory import Memory
from agent.protocol.messages import Beacon, Done, Hello, Message, Outcome, Pass, Probe, Query, Reply, Status
from agent.protocol.rounds import Rounds
from agent.protocol.route import Route, draw
from agent.protocol.search import Search
from agent.protocol.timing import Timing
from agent.protocol.verdict import Verdict
from agent.walks import Row


class Protocol:
    def __init__(self, spec: Spec, me: int, neighbours: Row, shard: Shard, boot: int, now: float) -> None:
        """Each neighbour has its chance in this agent's row of --transitions, or 0."""
        self.spec, self.me, self.out = spec, me, list[Action]()
        self._timing = timing = Timing(spec)
        self.slowness_s = spec.link_delay_s + timing.crowd_s  # what a message may take when all is well
        self.links = Links(spec, list(neighbours), boot, shard, timing.crowd_s, self.out, now)
        self.rounds, self.route = Rounds(spec, me, shard), Route(spec, me, self.links, neighbours)
        self._custody = Custody(self.links, timing, self.out)
        self._search = Search(me, self.links, timing, draw(boot, me), now)
        self.ending: Ending | None = None
        self.token: Token | None = None
        self.last = NO_KEY
        self.holding = False
        self._whence: int | None = None
        self._visited = False  # whether `tick` has a visit to follow up
        self.verdict: Verdict | None = None
        self._grace_ends = now + timing.grace_s
        self._founds = me == 0  # whether this agent has yet to decide on making the first token

    def restore(self, memory: Memory, now: float) -> None:
        """All but the method's variables, which `rounds` has taken."""
        self.rounds.contributed = memory.contributed
        self.links.remove(memory.removed, now)
        if token := memory.token:
            self.links.restore(memory.peers)
            self.token, self.last, self._founds = token, token.key, False
            self._search.alive(now)
            if memory.holding:
                self._search.watchdog_at = now + self._timing.probe_s
            elif memory.sent_to in self.links.all:
                self._custody.watch(memory.sent_to, token, now)
        if memory.outcome:
            self._end(memory.outcome, now)
        elif self.me in memory.removed:
            self._leave(now)

    def memory(self) -> Memory:
        rounds, outcome = self.rounds, self.outcome
        holding, sent_to, peers = self.holding or bool(outcome), self._custody.to, self.links.fingerprints
        variables = rounds.method.state() if not rounds.blank and rounds.method else []
        certified = outcome if outcome and outcome.status != "stopped" else None
        held = self.token, holding, sent_to, rounds.contributed, self.links.removed
        return Memory(*held, rounds.weight, peers, variables, certified, rounds.survey)

    @property
    def outcome(self) -> Outcome | None:
        return self.ending.outcome if self.ending else None

    def reply(self) -> Reply:
        certified, awaited = (self.token.certified, self.token.awaited) if self.token else (math.inf, NOBODY)
        return Reply(self.last, self.holding, certified, awaited, self.links.removed, self.outcome)

    @property
    def visit_due(self) -> float:
        if not self.holding:
            return math.inf
        if self.links.down:
            if not self.links.live:
                return math.inf
            if self.rounds.contributed == NO_KEY and self.token and not (self.token.generation or self.token.closed):
                return self._grace_ends  # wait for the whole row, so that a seed gives one walk
            return self.route.rests_until
        return 0.0

    @property
    def due(self) -> float:
        """When `tick` next has something to do."""
        if self.ending:
            return self.ending.due
        search, links = self._search, self.links
        due = min(links.due, self._custody.due, search.beacon_at if self.holding else search.watchdog_at)
        if self.spec.give_up:
            due = min(due, self._despair_at())
        return min(due, search.ends_at, self._grace_ends if self._founds else math.inf)

    def receive(self, sender: int, message: Message, now: float) -> None:
        links = self.links
        if self.ending:
            self.ending.answer(sender, message)
        elif links.removed is not NOBODY and sender in links.removed:
            if not isinstance(message, Hello) or message.asks:
                links.greet(sender, self.last, now)  # which tells it so
        elif type(message) is Pass:
            if message.boot == links.boot:
                self._on_token(sender, message.token, now)
        elif isinstance(message, Beacon):
            if self._search.on_beacon(sender, message, self.last, now):
                self._custody.on_beacon(message, now)
        elif isinstance(message, Probe):
            self.out.append(Send(sender, Status(links.boot, self.last, self.holding, message.sent_s)))
        elif isinstance(message, Status):
            watched = sender == self._custody.to
            if self._custody.on_status(sender, message, now):
                self._doubt(now)
            elif watched and not self._search.overdue and (message.holding or self._custody.to is None):
                self._search.ends_at = math.inf
        elif isinstance(message, Hello):
            links.on_hello(sender, message, self.last, now)
            if message.removed and not links.all[sender].difference:
                self.remove(message.removed, now)
        elif isinstance(message, Query):
            self._search.on_query(sender, message, self.last, self.holding, now)
        elif isinstance(message, Done) and (not message.outcome.part or self.me in message.outcome.part):
            links.check_own_data(sender, message.yours)
            self._end(message.outcome, now).answer(sender, message)

    def undelivered(self, to: int, message: Message, now: float) -> None:
        """The engine could not send this: the neighbour is not connected."""
        if self.ending:
            return
        if isinstance(message, Hello):
            return self.links.try_again(to, now)
        self.links.lose(to, "it is not connected", now)
        if to == self._custody.to:
            if isinstance(message, Pass) and not self._custody.questioned:
                self._hold(None, now)  # it never left
            elif isinstance(message, Pass | Probe) and self._custody.doubt():
                self._doubt(now)

    def remove(self, agents: Agents, now: float) -> None:
        if not self.ending and (new := (agents - self.links.removed) & Agents.first(self.spec.agents)):
            self.links.remove(new, now)
            self.out += [Save(), Note(f"going on without {_listed(new)}")]
            if self.me in new:
                self._leave(now)

    def visit(self) -> bool:
        """The numerical work, which may be slow. Meanwhile only `stand_in` may be called. Return whether it counts."""
        token = self.token
        assert token and self.holding
        if token.removed is not self.links.removed:
            self._note_removals(token)
        self.verdict, self._visited = self.rounds.visit(token), True
        return True

    def _note_removals(self, token: Token) -> bool:
        if changed := token.removed != self.links.removed:
            token.removed, token.best, token.certified = self.links.removed, math.inf, math.inf
            self.rounds.open(token)
        return changed

    def stand_in(self, now: float) -> None:
        """Show that the token is alive during a long `visit`."""
        self.links.flood(Status(self.links.boot, self.last, True, 0.0))
        if now >= self._search.beacon_at:
            self._search.announce(self.last, now)

    def tick(self, now: float) -> None:
        if self._visited:
            self._pass_on(now)
            if not self.holding:  # any timer that is due can wait until the token has left
                return
        if self._founds and not self.ending and (not self.links.down or now >= self._grace_ends):
            self._founds = False
            if not self.token and all(link.last == NO_KEY for link in self.links.all.values()):
                self.token = self.rounds.new_token(now)
                self.out.append(Note("made the first token"))
                self._hold(None, now)
        if now >= self.due:
            self._timers(now)

    def _timers(self, now: float) -> None:
        if self.ending:
            return self.ending.tick(now)
        search = self._search
        if now >= self.links.due:
            self.links.tick(self.last, now)
        if now >= self._custody.due and self._custody.tick(now):
            self._doubt(now)
        if self.holding and now >= search.beacon_at:
            search.announce(self.last, now, self.route.rests_until > now)
        if now >= search.ends_at:
            self._reissue(now)
        elif not self.holding and now >= search.watchdog_at:
            search.begin(self.last, True, now)
        if now >= self._despair_at():
            self._stop_part(Agents.of([self.me]), now)

    def _on_token(self, sender: int, token: Token, now: float) -> None:
        if is_newer(token.key, self.last):
            self.token = token
            self._hold(sender, now)
            if token.removed is not NOBODY:
                self.remove(token.removed, now)
        elif token.key[:2] != self.last[:2]:
            self.out.append(Note(f"dropped a token of generation {token.generation} from {{peer}}", "drop", sender))

    def _hold(self, whence: int | None, now: float) -> None:
        assert self.token
        self.last, self.holding, self._whence = self.token.key, True, whence
        self._timing.wary = self.token.wary > self.token.hop
        self._custody.release()
        self._search.alive(now)
        if self.links.down:
            self.route.plan_rest(self.token, self._timing.rest_s, now)

    def _pass_on(self, now: float) -> None:
        token, whence, verdict = self.token, self._whence, self.verdict
        assert token
        self._visited, self.last = False, token.key
        if not verdict and 0 < self.spec.max_hops <= token.hop:
            verdict = Verdict(False, f"the budget of hops ran out at hop {token.hop:,}")
        if verdict:
            self.out.append(Visited(token, whence, None))
            return self._conclude(verdict, NOBODY, now)
        if now >= self._search.beacon_at:
            self._search.announce(self.last, now)
        whither = self.route.choose(token, whence, now)
        if self.route.census is not NOBODY and token.lost and self._give_up(token, now):
            whither = None
        if self.ending:
            return
        if whither is None:
            self._hold(None, now)
        else:
            self.holding = False
            self._search.alive(now)
            self._custody.send(whither, token, now)
        self.out.append(Visited(token, whence, whither))

    def _give_up(self, token: Token, now: float) -> bool:
        """After a census: only a strict majority of the original agents may go on without the rest."""
        n, reached = self.spec.agents, self.route.census
        if not self.spec.give_up or token.waited_s < self.spec.give_up:
            return False
        if 2 * len(reached) > n:
            self.out.append(Note(f"gave up on {_listed(token.lost)}", "give-up", None, token.waited_s))
            self.remove(token.lost, now)
        elif token.lost == token.awaited:
            self._stop_part(reached, now)
        token.lost, token.waited_s, token.patrol = NOBODY, 0.0, 0  # any who went later get their full time
        return True

    def _despair_at(self) -> float:
        """When an agent with no live link gives up, since it cannot take a census."""
        if not self.spec.give_up:
            return math.inf
        never_linked = self.links.isolated_at + self._timing.grace_s == self._grace_ends
        return (self._grace_ends if never_linked else self.links.isolated_at) + self.spec.give_up

    def _doubt(self, now: float) -> None:
        if self._search.ends_at == math.inf:
            self._search.begin(self.last, False, now)

    def _reissue(self, now: float) -> None:
        search, suspect = self._search, self._custody.to
        search.ends_at = math.inf
        if self.links.down and not self.links.live:
            return  # nobody could have answered; the watchdog asks again
        self.token = token = self.token or self.rounds.new_token(now)
        token.generation, token.issuer = max(self.last[0], search.newest.key[0]) + 1, self.me
        token.best = math.inf
        if search.overdue:
            self.rounds.open(token)
            suspect, waited, why = None, now - search.heard_at, "the last sign of it"
        else:
            waited, why = now - self._custody.sent_at, "sending it to {peer}"
        text = f"reissued the token of hop {token.hop} as generation {token.generation}, {waited:.2f} s after {why}"
        self.out.append(Note(text, "reissue", suspect, waited))
        self._hold(None, now)
        search.beacon_at = now

    def _leave(self, now: float) -> None:
        self._conclude(Verdict(False, "the run has gone on without this agent"), Agents.of([self.me]), now)

    def _stop_part(self, part: Agents, now: float) -> None:
        reason = (
            f"the network is split, and {_listed(part)} can reach only {len(part)} "
            f"of the {self.spec.agents} agents, which is no strict majority"
        )
        self.out.append(Note(reason, "minority"))
        self._conclude(Verdict(False, reason), part, now)

    def _conclude(self, verdict: Verdict, part: Agents, now: float) -> None:
        token, removed = self.token or self.rounds.new_token(now), self.links.removed
        status = "stopped" if not verdict.certified else "partial" if removed else "converged"
        # A bound belongs to the candidate of the round that has just closed, and to no other x.
        judged = verdict is self.verdict and len(token.visited) == self.spec.agents
        x = (token.candidate if judged else token.x).copy()
        certified, seconds = token.certified if judged else math.inf, max(0.0, now - token.started_s)
        method = self.rounds.method
        deviance, root = method.summary(token) if method and verdict.certified else (math.inf, EMPTY)
        outcome = Outcome(
            status=status,
            reason=verdict.reason,
            x=x,
            certified=certified,
            absolute=verdict.absolute,
            violation=token.violation,
            hops=token.hop,
            generation=token.generation,
            seconds=seconds,
            removed=removed,
            part=part,
            rows=token.rows if judged else 0,
            weighed=token.weighed if judged else 0.0,
            deviance=deviance,
            root=root,
            survey=token.survey if token.weight else b"",
            separating=verdict.separating,
        )
        self._end(outcome, now)

    def _end(self, outcome: Outcome, now: float) -> Ending:
        self.holding = self._founds = False
        self.ending = Ending(outcome, self.links, self._timing.probe_s, self.out, now)
        self.out += [Note(f"{outcome.status} at hop {outcome.hops}: {outcome.reason}"), Save()]
        return self.ending


def is_newer(key: Key, last: Key) -> bool:
    return key > last


def _listed(agents: Agents) -> str:
    found = list(agents)
    more = f" and {len(found) - 12} more" if len(found) > 12 else ""
    return f"agent{'s' * (len(found) > 1)} {', '.join(map(str, found[:12]))}{more}"
