"""What the token's holder does under --walk wave: take it to the centre, and send waves down the tree from there.

It holds the token throughout, so custody, generations and the watchdog work as ever. A wave works on a copy, so a
broken one leaves the token as it was, but for a ḡ that the next round repairs.

When the given tree breaks, the root explores for another. When that one breaks in its turn, it tries the given one
again. When a tree misses a member, or a new one breaks at once, the token walks for a while.
"""

import math

from agent.methods import load_method
from agent.protocol.actions import Closed, Note, Save
from agent.protocol.keeper import Keeper
from agent.protocol.messages import Echo, Up
from agent.protocol.rounds.verdict import Verdict
from agent.protocol.walking import Walking
from agent.protocol.waves.member import Job, Member
from agent.protocol.waves.tree import GIVEN, Tree
from agent.token.token import NO_KEY, Stage, Token

MOST_SETBACKS = 4
LASTING_WAVES = 3  # a tree that has carried this many is no setback


class Waves:
    def __init__(self, keeper: Keeper, walking: Walking) -> None:
        self._keeper = keeper
        self._walking = walking
        self.member = Member(keeper)
        self._agents = keeper.spec.member_count
        self._kind = load_method(keeper.spec.method)
        self._has_closed = False  # whether there is a wave's return for `follow_up`
        self._verdict: Verdict | None = None

    def hold(self, token: Token, whence: int | None, now: float) -> None:
        """A whole token ends any job, even a newer one, whose root may be gone for good."""
        self.member.drop_job()
        self.member.newest = NO_KEY
        self._walking.hold(token, whence, now)

    def plan_anew(self, token: Token) -> None:
        """After a reissue."""
        if token.header.waves.stage != Stage.WALK:
            _plan(token, Stage.GIVEN_TREE)

    @property
    def visit_due(self) -> float:
        keeper = self._keeper
        job = self.member.job
        if keeper.ending or self._has_closed or self.member.visited:
            return math.inf
        if job:
            return 0.0 if job.parent is None and type(job.answer) is Up else job.visit_due
        return self._walking.visit_due if keeper.token and keeper.token.header.waves.stage == Stage.WALK else math.inf

    @property
    def due(self) -> float:
        return 0.0 if self._can_lead() else self.member.due

    @property
    def is_closing(self) -> bool:
        """Whether the next `visit` only closes a round."""
        return bool(self.member.job and self.member.job.answer)

    def visit(self, computed_s: float) -> bool:
        """Return whether it counts as one. Closing a round does not."""
        job = self.member.job
        token = self._keeper.token
        if not job:
            assert token
            self._walking.visit(computed_s)
            has_closed = token.round.opened == token.key
            if has_closed and token.round.number % 2**token.header.waves.setbacks == 0:
                _plan(token, Stage.GIVEN_TREE)
        elif job.answer:
            self._close(job)
            return False
        else:
            self.member.visit(job, computed_s)
        return True

    def follow_up(self, now: float) -> None:
        """What must come straight after `visit`."""
        if self.member.visited:
            self.member.after_visit(now)
        elif self._has_closed:
            self._after_close(now)

    def tick(self, now: float) -> None:
        self.member.tick(now)
        while self._can_lead():
            assert self._keeper.token
            self._lead(self._keeper.token, now)
            if self.member.job:
                self.member.work(self.member.job, now)

    def _can_lead(self) -> bool:
        keeper = self._keeper
        job = self.member.job
        if not (keeper.holding and keeper.token) or keeper.token.header.waves.stage == Stage.WALK:
            return False
        if self._has_closed or self.member.visited:
            return False
        return not job or (job.answer is not None and type(job.answer) is not Up)

    def _lead(self, token: Token, now: float) -> None:
        job = self.member.job
        tree = self.member.tree
        if self._keeper.tell_of_removals(token):
            self._explore(token, now)
        elif not (job and tree):
            self._find_tree(token, now)
        elif type(job.answer) is Echo:
            self._after_exploring(token, job.answer, now)
        else:
            self._after_breaking(token, tree, now)

    def _find_tree(self, token: Token, now: float) -> None:
        given = self.member.given if token.header.waves.stage == Stage.GIVEN_TREE else None
        if given and given.parent in self._keeper.links.live:
            self._travel(token, given.parent, now)
        elif given and given.parent is None and not token.header.removed:
            self.member.use_given_tree()
            self._begin_waves(token, given.spread, now)
        else:
            self._explore(token, now)

    def _after_breaking(self, token: Token, tree: Tree, now: float) -> None:
        self._keeper.count_as_lost(token, now)
        if tree.call != GIVEN and tree.waves == 1:
            waves = token.header.waves
            token.header.waves = waves._replace(setbacks=min(waves.setbacks + 1, MOST_SETBACKS))
            return self._walk(token, "the new tree has broken", now)
        self._keeper.out.append(Note(f"the wave of hop {token.hop} broke; building the tree again", "broken-wave"))
        _plan(token, Stage.OWN_TREE if tree.call == GIVEN else Stage.GIVEN_TREE)
        self.member.drop_job()

    def _explore(self, token: Token, now: float) -> None:
        header = token.header
        header.hop += 1
        _plan(token, Stage.OWN_TREE)
        self._keeper.last = token.key
        is_starting = not (header.generation or token.round.number)
        job = Job((*token.key, self._keeper.links.boot), None, patient=is_starting)
        self.member.join_exploration(job, header.lossy_until > header.hop, now)

    def _after_exploring(self, token: Token, echo: Echo, now: float) -> None:
        header = token.header
        if echo.lossy:
            header.lossy_until = header.hop + self._keeper.timing.lossy_hops
        if echo.size != (members := self._agents - len(header.removed)):
            self._walk(token, f"the tree reached {echo.size} of {members} agents", now)
        else:
            self._begin_waves(token, echo.spread, now)

    def _begin_waves(self, token: Token, spread: float, now: float) -> None:
        self._keeper.rounds.reopen(token)
        self._kind.respread(token, spread / (self._agents - len(token.header.removed)))
        self._wave(token, now)

    def _travel(self, token: Token, to: int, now: float) -> None:
        """With no visit."""
        keeper = self._keeper
        header = token.header
        keeper.rounds.derive_x(token)
        header.hop += 1
        keeper.last = token.key
        keeper.timing.lossy = header.lossy_until > header.hop
        keeper.send(token, to, now)
        keeper.out.append(Save())

    def _walk(self, token: Token, why: str, now: float) -> None:
        self._keeper.out.append(Note(f"{why}, so the token walks until it has reached them all", "walking"))
        _plan(token, Stage.WALK)
        token.header.patrol = token.header.patrol._replace(began=0)
        self._keeper.rounds.reopen(token)
        self._kind.respread(token, 0.0)
        self.hold(token, None, now)

    def _wave(self, token: Token, now: float) -> None:
        """The token's round has just opened."""
        token.header.hop += self._agents - len(token.header.removed)
        self._keeper.last = token.key
        self.member.join_wave(Job((*token.key, self._keeper.links.boot), None, token.copy()), now)

    def _close(self, job: Job) -> None:
        keeper = self._keeper
        token = job.part
        self._verdict = None
        self._has_closed = True
        assert token
        removed = token.header.removed
        if job.count + len(removed) == self._agents and removed == keeper.links.removed:
            token.header.visited = keeper.spec.members
            keeper.token = token
            if token.header.waves.setbacks and self.member.tree and self.member.tree.waves >= LASTING_WAVES:
                token.header.waves = token.header.waves._replace(setbacks=0)
            token.has_x = False
            keeper.rounds.derive_x(token)
            self._verdict = keeper.rounds.close(token)

    def _after_close(self, now: float) -> None:
        keeper = self._keeper
        token = self._keeper.token
        job = self.member.job
        self._has_closed = False
        assert token and job
        if token is not job.part:  # the members have changed
            keeper.tell_of_removals(token)
            return self._explore(token, now)
        keeper.out.append(Closed(token.copy()))
        if verdict := self._verdict or keeper.budget_verdict(token):
            keeper.conclude(verdict, now)
        else:
            self._wave(token, now)


def _plan(token: Token, stage: Stage) -> None:
    token.header.waves = token.header.waves._replace(stage=stage)
