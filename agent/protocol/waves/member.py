"""What every agent does in an exploration or a wave. It has one job at a time, and these hold after every event:

1. It takes a job only if that is newer than its last token or part, and than any job since. It then holds no token.
2. It takes a part only from its parent in the tree that the part names, and adds to it once in a life.
3. Its children's portions add up to its own, and it merges each child's answer once.
4. It takes a job only if its root counts the same agents as members.

An agent that restarts still has its place in the given tree, so it is sent its part again. Its children then repeat
their answers, which can leave an error in ḡ for the next round to repair. In an explored tree, a restart breaks the
wave. A wave that comes back with every member has each one once.
"""

import math
import zlib
from dataclasses import dataclass

from agent.methods import load_method
from agent.methods.gathering import GatheringMethod
from agent.protocol.actions import Note, Send, Split
from agent.protocol.keeper import Keeper
from agent.protocol.messages import Call, Down, Echo, Explore, Hello, Message, Nudge, Progress, Status, Up
from agent.protocol.rounds.verdict import Verdict
from agent.protocol.waves import parts
from agent.protocol.waves.calls import BROKEN, BUSY, DONE, MISSING, RECEIVED, Calls
from agent.protocol.waves.tree import GIVEN, Tree
from agent.token.token import NO_KEY, Token


@dataclass(slots=True)
class Job:
    call: Call
    parent: int | None  # None at the root
    part: Token | None = None  # None in an exploration
    portion: float = 1.0
    count: int = 0  # agents in the part's sums
    patient: bool = False  # whether to wait for links that have yet to come up
    called: bool = False  # whether the next agents have been
    visit_due: float = math.inf
    computed_s: float = 0.0  # the part's time spent computing, as it came
    answer: Echo | Up | Progress | None = None  # kept, in case it is lost


class Member:
    def __init__(self, keeper: Keeper) -> None:
        self._keeper = keeper
        self._links = keeper.links
        self._timing = keeper.timing
        self._out = keeper.out
        self._only_gathers = issubclass(load_method(keeper.spec.method), GatheringMethod)
        self.calls = Calls(keeper)
        self.job: Job | None = None
        self.tree: Tree | None = None  # of its last job
        self.given: Tree | None = None
        self.newest = NO_KEY  # of its jobs
        self.visited = False  # whether there is a visit for `after_visit` to follow up
        self._verdict: Verdict | None = None

    @property
    def due(self) -> float:
        waits_for_links = self.job and not (self.job.called or self.job.part)
        return min(self.calls.due, self._keeper.grace_ends) if waits_for_links else self.calls.due

    def receive(self, sender: int, message: Message, now: float) -> None:
        if type(message) is Down:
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
            if self._timing.lossy or sender not in self.calls.open:
                self._out.append(Send(sender, Progress(message.call, RECEIVED, 0.0)))
            self._on_answer(sender, message, now)
        elif type(message) is Hello:
            self.calls.may_have_changed = True
        elif type(message) is Status and not message.asked_s:
            self.calls.heard(sender, now)

    def undelivered(self, to: int, message: Message, now: float) -> None:
        if not isinstance(message, Explore | Down | Nudge):
            return
        job = self.job
        if job and job.part and job.call == message.call and to in self.calls.open:
            self.calls.hold(to, now)
        else:
            self._on_answer(to, Progress(message.call, BROKEN, 0.0), now)
            self.calls.due = now  # to go on

    def tick(self, now: float) -> None:
        if job := self.job:
            given_up = self.calls.follow_links(now) if self.calls.may_have_changed else []
            given_up += self.calls.tick(now) if now >= self.calls.due else []
            for j in given_up:
                self._on_answer(j, Progress(job.call, BROKEN, 0.0), now)
            self.work(job, now)

    def drop_job(self) -> None:
        self.job = None
        self.calls.clear()

    def join_exploration(self, job: Job, lossy: bool, now: float) -> None:
        self._take(job, lossy, now)
        self.tree = Tree(job.call, job.parent)

    def use_given_tree(self) -> None:
        assert self.given
        if self.tree is not self.given:
            self.tree = self.given
            self.tree.waves = 0

    def join_wave(self, job: Job, now: float) -> None:
        tree = self.tree
        part = job.part
        assert tree and part
        self._take(job, part.header.lossy_until > part.hop, now)
        if not tree.waves:
            role = "is the root" if tree.parent is None else "is below {peer}"
            self._out.append(Note(f"{role} in the waves' tree, with {tree.size - 1} below it", "tree", tree.parent))
        tree.waves += 1
        job.computed_s = part.header.times.computing_s
        self._keeper.token_at = now
        if not (self._only_gathers and tree.children):  # else the children need not wait for this agent's visit
            job.visit_due = now

    def _take(self, job: Job, lossy: bool, now: float) -> None:
        self.drop_job()
        self.job = job
        self.newest = job.call[:3]
        self._timing.lossy = lossy
        if job.parent is not None:
            self._keeper.give_way(now)

    def _members(self) -> int:
        """A checksum that stands for the set, which would grow with n."""
        removed = self._links.removed
        return len(removed) << 32 | zlib.crc32(removed.to_bytes())

    def _is_new(self, call: Call) -> bool:
        return call[:3] > max(self._keeper.last, self.newest)

    def _on_explore(self, sender: int, explore: Explore, now: float) -> None:
        if self.job and self.job.call == explore.call:  # two calls have crossed, so each answers the other
            self.calls.answered(sender, explore.call)
        elif explore.boot == self._links.boot and explore.members == self._members() and self._is_new(explore.call):
            job = Job(explore.call, sender, patient=explore.patient)
            self.join_exploration(job, explore.lossy, now)
        else:
            self._out.append(Send(sender, Progress(explore.call, BROKEN, 0.0)))

    def _on_down(self, sender: int, down: Down, now: float) -> None:
        job = self.job
        if down.boot != self._links.boot:  # its sender will call again, once it knows of the restart
            return self._links.greet(sender, self._keeper.last, now)
        if job and job.call == down.call:
            if job.answer and sender == job.parent:  # which has restarted
                self.calls.answer(sender, job.answer, now)
            return
        tree = self.given if down.tree == GIVEN else self.tree
        fits = tree and (tree.call, tree.parent) == (down.tree, sender) and down.members == self._members()
        if fits and self._is_new(down.call) and down.part.key >= self._keeper.last:
            if down.tree == GIVEN:
                self.use_given_tree()
            self.join_wave(Job(down.call, sender, down.part, down.portion), now)
        else:
            self._out.append(Send(sender, Progress(down.call, BROKEN, 0.0)))

    def _on_nudge(self, sender: int, nudge: Nudge) -> None:
        job = self.job
        answer = None
        if not (job and job.call == nudge.call):
            state = MISSING if self._is_new(nudge.call) else BROKEN
        elif sender != job.parent:
            state = BROKEN
        elif job.answer and (nudge.again or type(job.answer) is not Up):
            state = DONE
            answer = job.answer
        else:
            state = DONE if job.answer else BUSY
        self._out.append(Send(sender, answer or Progress(nudge.call, state, nudge.sent_s)))

    def _on_answer(self, sender: int, answer: Up | Echo | Progress, now: float) -> None:
        """A neighbour that fails an exploration is only no child. One that fails a wave breaks it."""
        job = self.job
        tree = self.tree
        if not (job and tree and self.calls.answered(sender, answer.call)):
            return
        if not job.part:
            if type(answer) is Echo:
                tree.children[sender] = answer
                self.calls.has_lost |= answer.lossy
        elif type(answer) is Up:
            parts.merge(job.part, answer)
            job.count += answer.size
        else:
            self.calls.clear()
            self._answer(job, Progress(job.call, BROKEN, 0.0), now)

    def visit(self, job: Job, computed_s: float) -> None:
        keeper = self._keeper
        part = job.part
        assert part
        keeper.rounds.derive_x(part, job.portion)
        parts.include_computing(part, job.computed_s + computed_s)
        if job.parent is not None:
            keeper.token = parts.whole(part, job.portion, self._links.removed)
            keeper.last = part.key
        self._verdict = keeper.rounds.work(part, True, job.portion)
        job.count = job.count + 1
        job.visit_due = math.inf
        self.visited = True

    def after_visit(self, now: float) -> None:
        keeper = self._keeper
        job = self.job
        tree = self.tree
        self.visited = False
        assert job and job.part and tree and keeper.token
        if self._verdict:
            return keeper.conclude(self._verdict, now)
        keeper.search.alive(now)
        if job.parent is not None and job.part.hop == job.call[2] - 1:  # the root's children watch it, as senders do
            keeper.custody.watch(job.parent, keeper.token, now)
        self.work(job, now)
        self._out.append(Split(job.part.hop, job.parent, len(tree.children)))

    def work(self, job: Job, now: float) -> None:
        """Call the next agents, and answer once they all have."""
        tree = self.tree
        part = job.part
        assert tree
        if job.answer or job.visit_due < math.inf:
            return
        if not job.called and part:
            self._split(job, part, tree, now)
        elif not job.called and not (job.patient and self._links.down and now < self._keeper.grace_ends):
            self._explore(job, now)
        if job.called and not self.calls.open and job.visit_due == math.inf:
            if not part:
                return self._answer(job, Echo(job.call, tree.size, tree.height, tree.spread, self.calls.has_lost), now)
            if self.calls.has_lost:
                part.header.lossy_until = part.hop + self._timing.lossy_hops
            self._answer(job, parts.going_up(job.call, job.count, part), now)

    def _explore(self, job: Job, now: float) -> None:
        job.called = True
        members = self._members()
        for j in self._links.live:
            if j != job.parent:
                boot = self._links.all[j].boot
                self.calls.make(j, Explore(job.call, boot, members, job.patient, self._timing.lossy), 1, now)

    def _split(self, job: Job, part: Token, tree: Tree, now: float) -> None:
        job.called = True
        members = self._members()
        below = tree.size - 1
        for j, child in tree.children.items():
            share = child.size / below
            boot = self._links.all[j].boot
            down = Down(job.call, boot, tree.call, members, job.portion * share, parts.going_down(part, share))
            self.calls.make(j, down, child.height + 1, now)
        if tree.children:
            part.total = 0.0
        if not job.count:
            job.visit_due = now

    def _answer(self, job: Job, answer: Echo | Up | Progress, now: float) -> None:
        job.answer = answer
        job.visit_due = math.inf
        if job.parent is not None:
            self.calls.answer(job.parent, answer, now)
