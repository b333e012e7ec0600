"""Agents that hold themselves to the protocol's invariants, after every simulated event."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from agent.arrays import Vector
from agent.methods.token import GATHERED, NO_KEY, TOTAL
from agent.protocol import Note
from agent.protocol.messages import Down, Up
from agent.protocol.waves.member import Job
from agent.protocol.waves.root import Waves
from launch.engines.virtual_network import SimulatedAgent

if TYPE_CHECKING:
    from launch.studies.storm import Storm


class Violation(Exception):
    """A promise was broken."""


@dataclass
class Ledger:
    """What a wave should bring back, by the agents' own account."""

    sums: Vector  # ḡ and S
    size: float = 0.0  # of all that went into them, which sets their rounding
    agents: set[int] = field(default_factory=set)


class Checked(SimulatedAgent):
    world: "Storm"
    newest = NO_KEY

    def visit(self) -> None:
        token = self.protocol.token
        assert token
        if token.key < self.newest:
            raise Violation(f"agent {self.me} took the token {token.key} after {self.newest}")
        candidate, closed, removed = token.candidate.copy(), token.closed, token.removed
        super().visit()
        token, verdict = self.protocol.token, self.protocol.verdict
        assert token
        self.newest = token.key
        self.world.visits += 1
        if token.closed > closed and token.removed == removed:
            self.world.check_certificate(candidate, token.certified, removed, bool(verdict and verdict.absolute))

    def note(self, note: Note, now: float) -> None:
        self.world.tell(f"agent {self.me}: {note.text.replace('{peer}', f'agent {note.peer}')}")


class CheckedInWaves(Checked):
    """The numbers are those of the rules in agent/protocol/waves/member.py."""

    protocol: Waves
    _job: Job | None = None

    def visit(self) -> None:
        job = self.protocol.job
        if job and job.part and not job.answer:
            return self._visit_part(job)
        if job and job.part:
            ledger = self.world.ledgers.pop(job.call)
            error = np.abs(job.part.vectors[[TOTAL, GATHERED]] - ledger.sums).max()
            if job.count != len(ledger.agents) or error > 1e-12 * ledger.size:
                raise Violation(f"the wave {job.call} did not bring back what its {len(ledger.agents)} agents put in")
            self.world.waves += 1
        super().visit()

    def _visit_part(self, job: Job) -> None:
        assert job.part
        before = job.part.vectors[[TOTAL, GATHERED]]
        ledger = self.world.ledgers.setdefault(job.call, Ledger(job.part.opening * [[1.0], [0.0]]))
        if self.me in ledger.agents:
            raise Violation(f"agent {self.me} added twice to the wave {job.call}, against rule 2")
        SimulatedAgent.visit(self)
        after = job.part.vectors[[TOTAL, GATHERED]]
        ledger.agents.add(self.me)
        ledger.sums += after - before
        ledger.size += np.abs(before).max() + np.abs(after).max() + np.abs(job.part.opening).max()
        self.world.visits += 1

    def act(self, now: float) -> None:
        super().act(now)
        protocol, job, tree = self.protocol, self.protocol.job, self.protocol.tree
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
        for j, callee in protocol.calls.open.items():
            if type(down := callee.message) is Down and not math.isclose(
                down.portion * (tree.size - 1), job.portion * tree.children[j].size
            ):
                raise Violation(f"agent {self.me} gave agent {j} the wrong portion, against rule 3")
