"""Agents that hold themselves to the protocol's invariants, after every simulated event."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from agent.arrays import EMPTY, Vector
from agent.methods.base import or_zero
from agent.methods.newton.sums import NewtonSums
from agent.protocol import Note
from agent.protocol.messages import Down, Up
from agent.protocol.waves.member import Job, Member
from agent.token.sums import RoundKind
from agent.token.token import NO_KEY, Token
from launch.engines.virtual_network import SimulatedAgent

if TYPE_CHECKING:
    from launch.storm.storm import Storm


class Violation(Exception):
    """A promise was broken."""


@dataclass
class Ledger:
    """What a wave should bring back, by the agents' own account."""

    sums: Vector  # ḡ, and S or the gradient
    size: float = 0.0  # of all that went into them, which sets their rounding
    agents: set[int] = field(default_factory=set)


class Checked(SimulatedAgent):
    world: "Storm"
    newest = NO_KEY

    def visit(self, now: float) -> None:
        token = self.protocol.token
        assert token
        if token.key < self.newest:
            raise Violation(f"agent {self.me} took the token {token.key} after {self.newest}")
        round, removed = token.round, token.header.removed
        if self.me not in token.header.visited and not (self.protocol.waves and self.protocol.waves.is_closing):
            self._check_mask(token)
        super().visit(now)
        token = self.protocol.token
        assert token
        self.newest = token.key
        self.world.visits += 1
        bound, has_ended = token.round.record.certified, token.round.opened == round.opened
        if token.round.number > round.number and token.header.removed == removed:
            if round.kind != RoundKind.PROVING and (bound != round.record.certified or has_ended):
                raise Violation(f"agent {self.me} took round {round.number}, which could prove nothing, as a proof")
            if round.kind == RoundKind.PROVING and not has_ended:  # a result's bound is checked with the result
                self.world.check_certificate(round.candidate, bound, removed, False)

    def _check_mask(self, token: Token) -> None:
        """This agent is about to add to the token's round."""
        if (use := (self.me, token.round.nonce)) in self.world.masked:
            raise Violation(f"agent {self.me} used the masks of one round twice")
        if self.spec.private:
            self.world.masked.add(use)

    def note(self, note: Note, now: float) -> None:
        self.world.tell(f"agent {self.me}: {note.text.replace('{peer}', f'agent {note.peer}')}")


class CheckedInWaves(Checked):
    """The numbers are those of the rules in agent/protocol/waves/member.py."""

    _job: Job | None = None

    @property
    def _member(self) -> Member:
        assert self.protocol.waves
        return self.protocol.waves.member

    def visit(self, now: float) -> None:
        job = self._member.job
        if job and job.part and not job.answer:
            return self._visit_part(job, job.part)
        if job and job.part:
            ledger = self.world.ledgers.pop(job.call)
            error = np.abs(_vector_sums(job.part) - ledger.sums).max()
            if job.count != len(ledger.agents) or error > 1e-12 * ledger.size:
                raise Violation(f"the wave {job.call} did not bring back what its {len(ledger.agents)} agents put in")
            self.world.waves += 1
        super().visit(now)

    def _visit_part(self, job: Job, part: Token) -> None:
        before, opening = _vector_sums(part), np.zeros_like(part.x) + or_zero(part.round.opening)
        # Where ḡ is not zero, the root's visit comes first, and the root knows how it opened.
        ledger = self.world.ledgers.setdefault(job.call, Ledger(opening * [[1.0], [0.0]]))
        if self.me in ledger.agents:
            raise Violation(f"agent {self.me} added twice to the wave {job.call}, against rule 2")
        self._check_mask(part)
        SimulatedAgent.visit(self, self.world.now)
        after = _vector_sums(part)
        ledger.agents.add(self.me)
        ledger.sums += after - before
        ledger.size += np.abs(before).max() + np.abs(after).max() + np.abs(opening).max()
        self.world.visits += 1

    def act(self, now: float) -> None:
        super().act(now)
        protocol, job, tree = self.protocol, self._member.job, self._member.tree
        before, self._job = self._job, job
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


def _vector_sums(part: Token) -> Vector:
    """A masked wave has no gradient to read. Its masks cancel only if it has each agent once."""
    gathered = getattr(part.sums, "gradient" if isinstance(part.sums, NewtonSums) else "shares", EMPTY)
    return np.array([part.total, np.zeros_like(part.x) + or_zero(gathered)])
