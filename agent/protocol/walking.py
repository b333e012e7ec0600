"""The whole token goes from agent to agent: a visit, and then the choice of the next holder."""

import math

from agent.methods.token import NO_KEY, Token
from agent.problem.agents import NOBODY
from agent.protocol.actions import Note, Visited
from agent.protocol.keeper import Keeper, listed
from agent.protocol.route import Route
from agent.protocol.verdict import Verdict


class Walking:
    def __init__(self, keeper: Keeper, route: Route) -> None:
        self._keeper, self._links, self._route = keeper, keeper.links, route
        self._whence: int | None = None
        self.visited = False  # whether there is a visit for `pass_on` to follow up
        self._verdict: Verdict | None = None

    def hold(self, token: Token, whence: int | None, now: float) -> None:
        self._whence = whence
        self._keeper.hold(token, now)
        if self._links.down:
            self._route.plan_rest(token.header, self._keeper.timing.rest_s, now)

    @property
    def visit_due(self) -> float:
        keeper, links = self._keeper, self._links
        if not keeper.holding:
            return math.inf
        if not links.down:
            return 0.0
        if not links.live:
            return math.inf
        token = keeper.token
        if keeper.rounds.contributed == NO_KEY and token and not (token.header.generation or token.round.number):
            return keeper.grace_ends  # wait for the whole row, so that a seed gives one walk
        return self._route.rests_until

    def visit(self) -> bool:
        keeper, token = self._keeper, self._keeper.token
        assert token and keeper.holding
        if token.header.removed is not self._links.removed:
            keeper.tell_of_removals(token)
        self._verdict, self.visited = keeper.rounds.visit(token), True
        return True

    def pass_on(self, now: float) -> None:
        keeper, token, whence = self._keeper, self._keeper.token, self._whence
        assert token
        self.visited, keeper.last = False, token.key
        if verdict := self._verdict or keeper.budget_verdict(token):
            keeper.out.append(Visited(token, whence, None))
            return keeper.conclude(verdict, now)
        if now >= keeper.search.beacon_at:
            keeper.search.announce(keeper.last, now)
        whither = self._route.choose(token, whence, now)
        if self._route.reached is not NOBODY and self._give_up(token, now):
            whither = None
        if keeper.ending:
            return
        if whither is None:
            self.hold(token, None, now)
        else:
            keeper.send(token, whither, now)
        keeper.out.append(Visited(token, whence, whither))

    def _give_up(self, token: Token, now: float) -> bool:
        """After a patrol: only a strict majority of the original agents may go on without the rest."""
        keeper, patrol, reached = self._keeper, token.header.patrol, self._route.reached
        if not (patrol.lost and 0 < keeper.spec.give_up <= patrol.waited_s):
            return False
        if 2 * len(reached) > keeper.spec.agents:
            keeper.out.append(Note(f"gave up on {listed(patrol.lost)}", "give-up", None, patrol.waited_s))
            keeper.remove(patrol.lost, now)
        elif patrol.lost == patrol.awaited:
            keeper.stop_minority(reached, now)
        token.header.patrol = patrol._replace(began=0, lost=NOBODY, waited_s=0.0)  # any who went later get their time
        return True
