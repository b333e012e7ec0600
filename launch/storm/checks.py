"""Agents that hold themselves to the protocol's invariants, after every simulated event."""

import math
from collections.abc import Callable

import numpy as np

from agent.arrays import EMPTY, Vector
from agent.formats.state import Codec, Counters, revision_in
from agent.formats.wire import Wire
from agent.methods.base import or_zero
from agent.methods.gathering import GatheredSums
from agent.problem.agents import NOBODY
from agent.protocol import Memory, Note
from agent.protocol.messages import Down, Message, Outcome, Pass, Up
from agent.protocol.tokens import Machine
from agent.protocol.waves.member import Job, Member
from agent.token.sums import RoundKind
from agent.token.token import NO_KEY, Key, Token
from launch.engines.virtual_network import SimulatedAgent, Simulation
from launch.storm.referee import Ledger, Referee, Violation


class Checked(SimulatedAgent):
    """It writes to the simulation's disk when a real agent would write to its own, and at no other time."""

    def __init__(
        self, simulation: Simulation, me: int, boot: int, referee: Referee, tell: Callable[[str], None]
    ) -> None:
        super().__init__(simulation, me, boot)
        self._referee = referee
        self._tell = tell
        self._deeds_on_disk: tuple[object, ...] = ()
        self._first_revision = self.spec.revision.number  # which its folder has, so that it need not be saved

    def _adopt(self, protocol: Machine, wire: Wire) -> None:
        super()._adopt(protocol, wire)
        self._newest = NO_KEY  # of the tokens that it has visited with
        self._passed_on = NO_KEY  # and of those that it has sent
        self._removed = NOBODY  # as of its last step; it obeys a command at once, and saves in its next step
        self._revision = 0  # likewise
        self._judged: Outcome | None = None
        self._job: Job | None = None

    def save(self, sent: bytes | None) -> None:
        self.simulation.disk[self.me] = self.packed(sent)
        self._deeds_on_disk = self._deeds()

    def die(self) -> None:
        """Only what it last saved is left."""

    def send(self, to: int, message: Message) -> bytes | None:
        sent = super().send(to, message)
        if sent is not None and type(message) is Pass:
            self._passed_on = message.token.key
        return sent

    def act(self, now: float) -> None:
        super().act(now)
        self._removed = self.protocol.links.removed
        self._revision = self.spec.revision.number
        if (outcome := self.protocol.outcome) and outcome is not self._judged:
            self._judged = outcome
            self._referee.check_outcome(self.me, self._revision, outcome)
        if self._deeds() != self._deeds_on_disk:  # reading the disk after every step would be slow
            self.check_saved()
            self._deeds_on_disk = self._deeds()

    def _deeds(self) -> tuple[object, ...]:
        return self.protocol.ending, self.protocol.links.removed, self.counters.visits, self._passed_on, self._revision

    def check_saved(self) -> None:
        """Between steps, the disk must have all that the agent has done."""
        if lost := self._unsaved():
            raise Violation(f"agent {self.me} has not saved {lost}")

    def _unsaved(self) -> str:
        saved = None
        counters = Counters()
        if body := self.simulation.disk.get(self.me):
            saved, counters = Codec(self.spec, self.wire).unpack(body)
        if self._revision > max(self._first_revision, revision_in(body or b"").number):
            return "its revision"
        outcome = self.protocol.outcome
        if outcome and outcome.status != "stopped" and not (saved and saved.outcome):
            return "its result"
        if self._removed - (saved.removed if saved else NOBODY):
            return "a removal"
        if counters.visits < self.counters.visits:
            return "its last visit"
        if self._passed_on != NO_KEY and not outcome and not _has_passed_on(saved, self._passed_on):
            return "that it passed the token on"
        return ""

    def visit(self, now: float) -> None:
        token = self.protocol.token
        assert token
        if token.key < self._newest:
            raise Violation(f"agent {self.me} took the token {token.key} after {self._newest}")
        round = token.round
        removed = token.header.removed
        if self.me not in token.header.visited and not (self.protocol.waves and self.protocol.waves.is_closing):
            self._check_mask(token)
        super().visit(now)
        token = self.protocol.token
        assert token
        self._newest = token.key
        self._referee.visits += 1
        bound = token.round.record.certified
        has_ended = token.round.opened == round.opened
        if token.round.number > round.number and token.header.removed == removed:
            if round.kind != RoundKind.PROVING and (bound != round.record.certified or has_ended):
                raise Violation(f"agent {self.me} took round {round.number}, which could prove nothing, as a proof")
            if round.kind == RoundKind.PROVING and not has_ended:  # a result's bound is checked with the result
                self._referee.check_certificate(round.candidate, bound, self.spec.revision.number, removed, False)

    def _check_mask(self, token: Token) -> None:
        """This agent is about to add to the token's round."""
        use = (self.me, token.round.nonce)
        if use in self._referee.masked:
            raise Violation(f"agent {self.me} used the masks of one round twice")
        if self.spec.private:
            self._referee.masked.add(use)

    def note(self, note: Note, now: float) -> None:
        self._tell(f"agent {self.me}: {note.text.replace('{peer}', f'agent {note.peer}')}")


class CheckedInWaves(Checked):
    """The numbers are those of the rules in agent/protocol/waves/member.py."""

    @property
    def _member(self) -> Member:
        assert self.protocol.waves
        return self.protocol.waves.member

    def visit(self, now: float) -> None:
        job = self._member.job
        if job and job.part and not job.answer:
            return self._visit_part(job, job.part)
        if job and job.part:
            ledger = self._referee.ledgers.pop(job.call)
            error = np.abs(_vector_sums(job.part) - ledger.sums).max()
            is_exact = len(ledger.lives) == len(ledger.agents)
            if job.count != len(ledger.agents) or (is_exact and error > 1e-12 * ledger.size):
                raise Violation(f"the wave {job.call} did not bring back what its {len(ledger.agents)} agents put in")
        super().visit(now)

    def _visit_part(self, job: Job, part: Token) -> None:
        before = _vector_sums(part)
        opening = np.zeros_like(part.x) + or_zero(part.round.opening)
        # Where ḡ is not zero, the root's visit comes first, and the root knows how it opened.
        ledger = self._referee.ledgers.setdefault(job.call, Ledger(opening * [[1.0], [0.0]]))
        life = self.me, self.protocol.links.boot
        if life in ledger.lives:
            raise Violation(f"agent {self.me} added twice to the wave {job.call}, against rule 2")
        self._check_mask(part)
        SimulatedAgent.visit(self, self.simulation.now)
        after = _vector_sums(part)
        ledger.agents.add(self.me)
        ledger.lives.add(life)
        ledger.sums += after - before
        ledger.size += np.abs(before).max() + np.abs(after).max() + np.abs(opening).max()
        self._referee.visits += 1

    def act(self, now: float) -> None:
        super().act(now)
        protocol = self.protocol
        job = self._member.job
        tree = self._member.tree
        before = self._job
        self._job = job
        if not job or protocol.ending:
            return
        if before and job is not before and job.parent is not None and job.call[:3] <= before.call[:3]:
            raise Violation(f"agent {self.me} took the job {job.call} after {before.call}, against rule 1")
        if protocol.holding != (job.parent is None):
            raise Violation(f"agent {self.me} has a job and a token that do not go together, against rule 1")
        if not tree or tree.parent != job.parent:
            raise Violation(f"agent {self.me} has a job from outside its tree, against rule 2")
        if job.part and type(job.answer) is Up and job.answer.size != tree.size:
            raise Violation(f"agent {self.me} answered for {job.answer.size} agents of {tree.size}, against rule 3")
        for j, callee in self._member.calls.open.items():
            if type(down := callee.message) is Down and not math.isclose(
                down.portion * (tree.size - 1), job.portion * tree.children[j].size
            ):
                raise Violation(f"agent {self.me} gave agent {j} the wrong portion, against rule 3")


def _has_passed_on(saved: Memory | None, key: Key) -> bool:
    if not (saved and saved.token):
        return False
    return saved.token.key > key or (saved.token.key == key and not saved.holding)


def _vector_sums(part: Token) -> Vector:
    """A masked wave has no gradient to read. Its masks cancel only if it has each agent once."""
    gathered = getattr(part.sums, "gradient" if isinstance(part.sums, GatheredSums) else "shares", EMPTY)
    return np.array([part.total, np.zeros_like(part.x) + or_zero(gathered)])
