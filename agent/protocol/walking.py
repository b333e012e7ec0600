"""The whole token goes from agent to agent: a visit, and then the choice of the next holder."""

import math

from agent.methods import method_for
from agent.problem.agents import NOBODY
from agent.protocol.actions import Note, Save, Visited
from agent.protocol.keeper import Keeper, listed
from agent.protocol.rounds.verdict import Verdict
from agent.protocol.route import Route
from agent.token.token import NO_KEY, Token


class Walking:
    def __init__(self, keeper: Keeper, route: Route) -> None:
        self._keeper = keeper
        self._links = keeper.links
        self._route = route
        self._saves_first = method_for(keeper.spec).saves_before_sending
        self._whence: int | None = None
        self.visited = False  # whether there is a visit for `pass_on` to follow up
        self._verdict: Verdict | None = None
        self._is_held_up = False  # whether the token came with nowhere to go, or to rest
        self._computed_s = 0.0  # in the last visit
        self._kept_at: float | None = None  # since when the token, which has had its visit, waits for a link

    def hold(self, token: Token, whence: int | None, now: float) -> None:
        self._whence = whence
        self._kept_at = None
        self._is_held_up = False
        self._keeper.hold(token, now)
        if self._links.down and not self._links.timetables:
            self._route.plan_rest(token.header, self._keeper.timing.rest_s, now)
            self._is_held_up = not self._links.live or self._route.rests_until > now

    @property
    def visit_due(self) -> float:
        keeper = self._keeper
        links = self._links
        if not keeper.holding or self._kept_at is not None:
            return math.inf
        if not links.down or links.timetables:
            return 0.0
        if not links.live:
            return math.inf
        token = keeper.token
        if keeper.rounds.contributed == NO_KEY and token and not (token.header.generation or token.round.number):
            return keeper.grace_ends  # wait for the whole row, so that a seed gives one walk
        return self._route.rests_until

    @property
    def leaves_at(self) -> float:
        """When a token that waits for a link is to `leave`."""
        keeper = self._keeper
        if self._kept_at is None or not (keeper.holding and keeper.token):
            return math.inf
        return self._kept_at + self._route.pause_s(keeper.token)

    def count_wait(self) -> None:
        """The token may have queued behind others."""
        self._is_held_up = True

    def visit(self, computed_s: float) -> bool:
        keeper = self._keeper
        token = self._keeper.token
        assert token and keeper.holding
        if token.header.removed is not self._links.removed:
            keeper.tell_of_removals(token)
        self._verdict = keeper.rounds.visit(token)
        self.visited = True
        self._computed_s = computed_s
        return True

    def pass_on(self, now: float) -> None:
        keeper = self._keeper
        token = self._keeper.token
        whence = self._whence
        assert token
        self.visited = False
        keeper.last = token.key
        if self._computed_s or self._is_held_up:
            waited_s = now - keeper.token_at - self._computed_s if self._is_held_up else 0.0
            token.header.times = token.header.times.plus(self._computed_s, waited_s)
        if verdict := self._verdict or keeper.budget_verdict(token):
            keeper.out.append(Visited(token, whence, None))
            return keeper.conclude(verdict, now)
        if self._saves_first:
            keeper.out.append(Save())
        if now >= keeper.search.beacon_at:
            keeper.search.announce(keeper.last, now)
        if self._links.timetables and self._route.pause_s(token):
            self._kept_at = keeper.token_at = now
            whither = None
        else:
            whither = self._move(token, now)
        if not keeper.ending:
            keeper.out.append(Visited(token, whence, whither))

    def leave(self, now: float) -> None:
        token = self._keeper.token
        assert token and self._kept_at is not None
        token.header.times = token.header.times.plus(waiting_s=now - self._kept_at)
        self._kept_at = None
        self._move(token, now)
        self._keeper.out.append(Save())

    def _move(self, token: Token, now: float) -> int | None:
        """Return the next holder, or None for a stay."""
        whither = self._route.choose(token, self._whence, now)
        if self._route.reached is not NOBODY and self._give_up(token, now):
            whither = None
        if whither is not None:
            self._keeper.send(token, whither, now)
        elif not self._keeper.ending:
            self.hold(token, None, now)
        return whither

    def _give_up(self, token: Token, now: float) -> bool:
        """After a patrol: only a strict majority of the members may go on without the rest."""
        keeper = self._keeper
        patrol = token.header.patrol
        reached = self._route.reached
        is_cut_off = not (self._links.live or self._links.down)  # by removals, so that nobody can come back
        if not (patrol.lost and 0 < keeper.spec.give_up <= (math.inf if is_cut_off else patrol.waited_s)):
            return False
        if 2 * len(reached) > keeper.spec.member_count:
            keeper.out.append(Note(f"gave up on {listed(patrol.lost)}", "give-up", None, patrol.waited_s))
            keeper.remove(patrol.lost, now)
        elif patrol.lost == patrol.awaited:
            keeper.stop_minority(reached, now)
        token.header.patrol = patrol._replace(began=0, lost=NOBODY, waited_s=0.0)  # any who went later get their time
        return True
