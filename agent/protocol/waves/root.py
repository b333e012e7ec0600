"""What the token's holder does under --walk wave: find the centre, build the tree there, and send waves down it.

It holds the token throughout, so custody, generations and the watchdog work as ever. A wave works on a copy, so a
broken one leaves the token as it was, but for a ḡ that the next round repairs. When a sweep misses a member, the token
walks until it has closed a round.
"""

import math

from agent.methods.token import Token
from agent.problem.agents import NOBODY, Agents
from agent.protocol.actions import Closed, Note, Save
from agent.protocol.messages import Echo, Up
from agent.protocol.verdict import Verdict
from agent.protocol.waves.member import Job, Member
from agent.protocol.waves.tree import CENTRE, FAR, FIRST, WALKING, Tree


class Waves(Member):
    @property
    def visit_due(self) -> float:
        if self.ending or self._then:
            return math.inf
        if job := self.job:
            return 0.0 if job.parent is None and type(job.answer) is Up else job.visit_due
        return super().visit_due if self.token and self.token.stage == WALKING else math.inf

    @property
    def due(self) -> float:
        return 0.0 if self._can_lead() else super().due

    def visit(self) -> bool:
        job, token = self.job, self.token
        if not job:
            assert token
            super().visit()
            if token.opened_hop == token.hop:  # it has reached everyone
                token.stage = FIRST
        elif job.answer:
            self._close(job)
            return False
        else:
            self._visit_part(job)
        return True

    def tick(self, now: float) -> None:
        super().tick(now)
        while self._can_lead():
            assert self.token
            self._lead(self.token, now)
            if self.job:
                self._work(self.job, now)

    def _can_lead(self) -> bool:
        if not (self.holding and self.token and self.token.stage != WALKING) or self._then:
            return False
        return not self.job or (self.job.answer is not None and type(self.job.answer) is not Up)

    def _reissue(self, now: float) -> None:
        super()._reissue(now)
        if self.holding and self.token and self.token.stage != WALKING:
            self.token.stage, self.token.heading = FIRST, 0

    def _lead(self, token: Token, now: float) -> None:
        job, tree = self.job, self.tree
        if self._note_removals(token):
            token.stage, token.heading = FIRST, 0
            self._sweep(token, now)
        elif not (job and tree):
            onward = tree.deepest if tree and token.heading else None
            if onward is not None and onward in self.links.live:
                return self._travel(token, onward, now)
            self._sweep(token, now)
        elif type(job.answer) is Echo:
            self._after_sweep(token, tree, job.answer, now)
        elif tree.waves > 1:  # perhaps only a link has gone
            self.out.append(Note(f"the wave of hop {token.hop} broke; building the tree again", "broken-wave"))
            self._sweep(token, now)
        else:
            self._walk(token, "the new tree has broken", now)

    def _sweep(self, token: Token, now: float) -> None:
        token.hop, token.heading, patient = token.hop + 1, 0, not (token.generation or token.closed)
        self.last, call = token.key, (*token.key, self.links.boot)
        self._take(Job(call, None, stage=token.stage, patient=patient), token.wary > token.hop, now)
        self.tree = Tree(call, None)

    def _after_sweep(self, token: Token, tree: Tree, echo: Echo, now: float) -> None:
        token.wary = token.hop + self._timing.wary_hops if echo.wary else token.wary
        if echo.size != (members := self.spec.agents - len(token.removed)):
            self._walk(token, f"a sweep reached {echo.size} of {members} agents", now)
        elif token.stage == CENTRE or echo.height <= 1:
            token.stage = CENTRE
            self._kind.respread(token, echo.spread / members)
            self._wave(token, now)
        else:
            token.stage, token.heading = (FAR, echo.height) if token.stage == FIRST else (CENTRE, echo.height // 2)
            self._drop_job()

    def _travel(self, token: Token, to: int, now: float) -> None:
        """Towards the deepest agent of the last sweep, with no visit."""
        token.hop, token.heading = token.hop + 1, token.heading - 1
        self.last, self.holding, self._timing.wary = token.key, False, token.wary > token.hop
        self._search.alive(now)
        self._custody.send(to, token, now)
        self.out.append(Save())

    def _walk(self, token: Token, why: str, now: float) -> None:
        self.out.append(Note(f"{why}, so the token walks until it has reached them all", "walking"))
        token.stage, token.patrol = WALKING, 0
        self._kind.respread(token, 0.0)
        self.rounds.open(token)
        self._hold(None, now)

    def _wave(self, token: Token, now: float) -> None:
        self.rounds.open(token)
        token.hop += self.spec.agents - len(token.removed)
        self.last = token.key
        self._take(job := Job((*token.key, self.links.boot), None, token.copy()), token.wary > token.hop, now)
        self._begin_wave(job, now)

    def _close(self, job: Job) -> None:
        token, self.verdict = job.part, None
        assert token
        if job.count + len(token.removed) == self.spec.agents and token.removed == self.links.removed:
            token.visited, self.token = Agents.first(self.spec.agents), token
            self.rounds.prepare(token, 1.0)
            self.verdict = self.rounds.close(token)
        self._then = self._after_close

    def _after_close(self, now: float) -> None:
        token, job = self.token, self.job
        assert token and job
        if token is not job.part:  # the members have changed
            self._note_removals(token)
            return self._sweep(token, now)
        verdict = self.verdict
        if not verdict and 0 < self.spec.max_hops <= token.hop:
            verdict = Verdict(False, f"the budget of hops ran out at hop {token.hop:,}")
        self.out.append(Closed(token.copy()))
        self._conclude(verdict, NOBODY, now) if verdict else self._wave(token, now)
