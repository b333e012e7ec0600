"""What every agent does in a sweep or a wave. It has one job at a time, and these hold after every event:

1. It takes a job only if that is newer than its last token or part, and than any job since. It then holds no token.
2. It takes a part only from its parent in the tree that the part names, and adds to it once.
3. Its children's portions add up to its own, and it merges each child's answer once.
4. It takes a job only if its root counts the same agents as members.

A restart forgets the tree, so it breaks the wave. A wave that comes back with every member has each one once.
"""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from agent.methods import load_method
from agent.methods.token import NO_KEY, Token
from agent.problem.agents import NOBODY
from agent.protocol.actions import Note, Send, Split
from agent.protocol.machine import Protocol
from agent.protocol.messages import Call, Down, Echo, Explore, Message, Nudge, Progress, Status, Up
from agent.protocol.route import draw
from agent.protocol.verdict import Verdict
from agent.protocol.waves import parts
from agent.protocol.waves.calls import BROKEN, BUSY, DONE, MISSING, RECEIVED, Calls
from agent.protocol.waves.tree import CENTRE, Tree


@dataclass(slots=True)
class Job:
    call: Call
    parent: int | None  # None at the root
    part: Token | None = None  # None in a sweep
    portion: float = 1.0
    count: int = 0  # agents in the part's sums
    stage: int = CENTRE
    patient: bool = False  # whether to wait for links that have yet to come up
    called: bool = False  # whether the next agents have been
    visit_due: float = math.inf
    answer: Echo | Up | Progress | None = None  # kept, in case it is lost


class Member(Protocol):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._kind, self.calls = load_method(self.spec.method), Calls(self.links, self._timing, self.out)
        self.job: Job | None = None
        self.tree: Tree | None = None
        self._newest = NO_KEY  # of its jobs
        self._then: Callable[[float], None] | None = None  # what `tick` must do after `visit`

    @property
    def due(self) -> float:
        if self.ending:
            return self.ending.due
        waits = self.job and not (self.job.called or self.job.part)
        return min(super().due, self.calls.due, self._grace_ends if waits else math.inf)

    def receive(self, sender: int, message: Message, now: float) -> None:
        if self.ending or sender in self.links.removed:
            super().receive(sender, message, now)
        elif type(message) is Down:
            self._on_down(sender, message, now)
        elif type(message) is Explore:
            self._on_explore(sender, message, now)
        elif type(message) is Nudge:
            self._on_nudge(sender, message)
        elif type(message) is Progress and message.state == RECEIVED:
            if self.job and (self.job.call, self.job.parent) == (message.call, sender):
                self.calls.on_receipt()
        elif type(message) is Progress and message.state != BROKEN:
            self.calls.on_progress(sender, message, now)
        elif isinstance(message, Up | Echo | Progress):
            if self._timing.wary or sender not in self.calls.open:
                self.out.append(Send(sender, Progress(message.call, RECEIVED, 0.0)))
            self._on_answer(sender, message, now)
        else:
            if type(message) is Status and not message.asked_s:
                self.calls.heard(sender, now)
            super().receive(sender, message, now)

    def undelivered(self, to: int, message: Message, now: float) -> None:
        super().undelivered(to, message, now)
        if isinstance(message, Explore | Down | Nudge) and not self.ending:
            self._on_answer(to, Progress(message.call, BROKEN, 0.0), now)
            self.calls.due = now  # to go on

    def stand_in(self, now: float) -> None:
        """A busy agent passes on no beacon, so it sends its own."""
        self.links.flood(Status(self.links.boot, self.last, self.holding, 0.0))
        if now >= self._search.beacon_at:
            self._search.announce(max(self.last, self._newest), now)

    def tick(self, now: float) -> None:
        if then := self._then:
            self._then = None
            then(now)
        super().tick(now)
        if self.job and not self.ending:
            for j in self.calls.tick(now) if now >= self.calls.due else ():
                self._on_answer(j, Progress(self.job.call, BROKEN, 0.0), now)
            self._work(self.job, now)

    def _hold(self, whence: int | None, now: float) -> None:
        """A whole token ends any job, even a newer one, whose root may be gone for good."""
        self._drop_job()
        self._newest = NO_KEY
        super()._hold(whence, now)

    def _drop_job(self) -> None:
        self.job = None
        self.calls.clear()

    def _members(self) -> int:
        """A checksum that stands for the set, which would grow with n."""
        removed = self.links.removed
        return len(removed) << 32 | zlib.crc32(removed.to_bytes())

    def _take(self, job: Job, wary: bool, now: float) -> None:
        self._drop_job()
        self.job, self._newest, self._timing.wary = job, job.call[:3], wary
        if job.parent is not None:
            if self.holding:  # its own token ends here, as if it had been passed on
                self.holding, self.last = False, (*self.last[:2], self.last[2] + 1)
            self._founds = False
            self._custody.release()
            self._search.alive(now)

    def _is_new(self, call: Call) -> bool:
        return call[:3] > max(self.last, self._newest)

    def _on_explore(self, sender: int, explore: Explore, now: float) -> None:
        if self.job and self.job.call == explore.call:  # two calls have crossed, so each answers the other
            self.calls.answered(sender, explore.call)
        elif explore.boot == self.links.boot and explore.members == self._members() and self._is_new(explore.call):
            self._take(Job(explore.call, sender, stage=explore.stage, patient=explore.patient), explore.wary, now)
            self.tree = Tree(explore.call, sender)
        else:
            self.out.append(Send(sender, Progress(explore.call, BROKEN, 0.0)))

    def _on_down(self, sender: int, down: Down, now: float) -> None:
        tree, sent = self.tree, down.part
        if self.job and self.job.call == down.call:
            return
        fits = tree and (tree.call, tree.parent) == (down.tree, sender) and down.members == self._members()
        if not (fits and self._is_new(down.call) and sent.key > self.last):
            return self.out.append(Send(sender, Progress(down.call, BROKEN, 0.0)))
        part = parts.arrived(sent)
        self._take(job := Job(down.call, sender, part, down.portion), part.wary > part.hop, now)
        self._begin_wave(job, now)

    def _begin_wave(self, job: Job, now: float) -> None:
        tree = self.tree
        assert tree
        if not tree.waves:
            role = "is the root" if tree.parent is None else "is below {peer}"
            self.out.append(Note(f"{role} in the waves' tree, with {tree.size - 1} below it", "tree", tree.parent))
        tree.waves += 1
        if not (self._kind.assesses and tree.children):  # else the children need not wait for this agent's visit
            job.visit_due = now

    def _on_nudge(self, sender: int, nudge: Nudge) -> None:
        job, answer = self.job, None
        if not (job and job.call == nudge.call):
            state = MISSING if self._is_new(nudge.call) else BROKEN
        elif sender != job.parent:
            state = BROKEN
        elif job.answer and (nudge.again or type(job.answer) is not Up):
            state, answer = DONE, job.answer
        else:
            state = DONE if job.answer else BUSY
        self.out.append(Send(sender, answer or Progress(nudge.call, state, nudge.sent_s)))

    def _on_answer(self, sender: int, answer: Up | Echo | Progress, now: float) -> None:
        """A neighbour that fails a sweep is only no child. One that fails a wave breaks it."""
        job, tree = self.job, self.tree
        if not (job and tree and self.calls.answered(sender, answer.call)):
            return
        if not job.part:
            if type(answer) is Echo:
                tree.children[sender] = answer
                self.calls.lossy |= answer.wary
        elif type(answer) is not Up:
            self.calls.clear()
            self._answer(job, Progress(job.call, BROKEN, 0.0), now)
        elif parts.merge(job.part, answer.part, self._kind, self.spec.problem):
            job.count += answer.size
        else:
            self._conclude(Verdict(False, "the sites hold more than two classes between them"), NOBODY, now)

    def _visit_part(self, job: Job) -> None:
        part = job.part
        assert part
        self.rounds.prepare(part, job.portion if job.parent is not None else 0.0)
        if job.parent is not None:
            self.token, self.last = parts.whole(part, job.portion, self.links.removed), part.key
        self.verdict = self.rounds.work(part, True, job.portion)
        job.count, job.visit_due, self._then = job.count + 1, math.inf, self._after_part

    def _after_part(self, now: float) -> None:
        job, tree = self.job, self.tree
        assert job and job.part and tree and self.token
        if self.verdict:
            return self._conclude(self.verdict, NOBODY, now)
        self._search.alive(now)
        if job.parent is not None and job.part.hop == job.call[2] - 1:  # the root's children watch it, as senders do
            self._custody.watch(job.parent, self.token, now)
        self._work(job, now)
        self.out.append(Split(job.part.hop, job.parent, len(tree.children)))

    def _work(self, job: Job, now: float) -> None:
        """Call the next agents, and answer once they all have."""
        tree, part = self.tree, job.part
        assert tree
        if job.answer or job.visit_due < math.inf:
            return
        if not job.called and part:
            self._split(job, part, tree, now)
        elif not job.called and not (job.patient and self.links.down and now < self._grace_ends):
            self._explore(job, now)
        if job.called and not self.calls.open and job.visit_due == math.inf:
            if not part:
                return self._answer(job, Echo(job.call, tree.size, tree.height, tree.spread, self.calls.lossy), now)
            part.wary = part.hop + self._timing.wary_hops if self.calls.lossy else part.wary
            self._answer(job, Up(job.call, job.count, part if job.parent is None else parts.going_up(part)), now)

    def _explore(self, job: Job, now: float) -> None:
        """In order, a grid's tree is a comb. That suits waves, as few leaves means large portions. But its long paths
        run round the edge, so the sweeps that look for the centre go in a random order.
        """
        job.called, members = True, self._members()
        for j in sorted(self.links.live, key=lambda j: j if job.stage == CENTRE else draw(self.spec.seed + self.me, j)):
            if j != job.parent:
                explore = Explore(job.call, self.links.all[j].boot, members, job.stage, job.patient, self._timing.wary)
                self.calls.make(j, explore, 1, now)

    def _split(self, job: Job, part: Token, tree: Tree, now: float) -> None:
        job.called, members, below = True, self._members(), tree.size - 1
        for j, child in tree.children.items():
            share = child.size / below
            down = Down(job.call, tree.call, members, job.portion * share, parts.going_down(part, share, self._kind))
            self.calls.make(j, down, child.height + 1, now)
        if tree.children:
            part.total = 0.0
        if not job.count:
            job.visit_due = now

    def _answer(self, job: Job, answer: Echo | Up | Progress, now: float) -> None:
        job.answer, job.visit_due = answer, math.inf
        if job.parent is not None:
            self.calls.answer(job.parent, answer, now)
