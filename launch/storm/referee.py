"""What no single agent can check: certificates against the truth, and results against each other."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from agent.arrays import Vector
from agent.data.shard import Shard
from agent.errors import Cause
from agent.problem.agents import Agents
from agent.problem.spec import Spec
from agent.protocol.messages import Call, Outcome
from agent.token.token import Key
from launch.storm.allocation_truth import AllocationTruth
from launch.storm.kept_decisions import KeptDecisions
from launch.storm.path_truth import PathTruth
from launch.storm.truth import Truth


class Violation(Exception):
    """A promise was broken."""


@dataclass
class Ledger:
    """What a wave should bring back, by the agents' own account."""

    sums: Vector  # ḡ, and S or the gradient
    size: float = 0.0  # of all that went into them, which sets their rounding
    agents: set[int] = field(default_factory=set)
    # With their boots. If an agent has added in two lives, it cannot be told which of those has come back.
    lives: set[tuple[int, int]] = field(default_factory=set)


class Trail(NamedTuple):
    """One of several tokens' latest visits, each of which went on from the one before."""

    revision: int
    key: Key
    visited: Agents
    hops: int


class Referee:
    """One for a whole schedule, so it outlives the agents that report to it."""

    def __init__(self, spec: Spec, shards: dict[int, Shard], kept: KeptDecisions) -> None:
        """The problem, and the rows that each agent should come to fit."""
        self.kept = kept
        self._revisions = [(spec, shards)]
        # These three by the revision and the agents that are removed.
        self._truths: dict[tuple[int, Agents], Truth] = {}
        self._allocations: dict[tuple[int, Agents], AllocationTruth] = {}
        self._results: dict[tuple[int, Agents], Outcome] = {}
        self.masked: set[tuple[int, bytes]] = set()  # each agent's rounds, by their nonces
        self.ledgers: dict[Call, Ledger] = {}
        self.taken: dict[tuple[int, int, int], Key] = {}  # by the agent, its boot, and the token's number
        self.trails: dict[int, Trail] = {}
        self.visits = 0
        self.certificates = 0

    @property
    def has_result(self) -> bool:
        return bool(self._results)

    def expect(self, spec: Spec, shards: dict[int, Shard]) -> None:
        """The same, for the next revision."""
        self._revisions.append((spec, shards))

    def check_certificate(self, x: Vector, bound: float, revision: int, removed: Agents, absolute: bool) -> None:
        spec, shards = self._revisions[revision]
        if bound < math.inf and not (spec.problem.path or spec.problem.decision):  # those are checked with the result
            self.certificates += 1
            if (revision, removed) not in self._truths:
                self._truths[revision, removed] = Truth([shards[i] for i in shards if i not in removed], spec)
            if fault := self._truths[revision, removed].fault(x, bound, absolute):
                raise Violation(f"in revision {revision}, {fault}" if revision else fault)

    def check_outcome(self, agent: int, revision: int, outcome: Outcome) -> None:
        spec, shards = self._revisions[revision]
        if outcome.side and spec.give_up:  # cut off from the majority, or given up
            return
        if spec.problem.decision and outcome.cause == Cause.INFEASIBLE:
            if self._allocation(revision, outcome.removed).least < math.inf:
                raise Violation(f"agent {agent} took a feasible problem as infeasible: {outcome.reason}")
            return
        if outcome.status == "stopped":
            raise Violation(f"agent {agent} stopped: {outcome.reason}")
        first = self._results.setdefault((revision, outcome.removed), outcome)
        if not (np.array_equal(first.x, outcome.x) and np.array_equal(first.allocation, outcome.allocation)):
            raise Violation(f"two results, of hops {first.hops} and {outcome.hops}")
        if first is outcome and spec.problem.path:
            self.certificates += 1
            if fault := PathTruth(list(shards.values()), spec).fault(outcome):
                raise Violation(fault)
        elif first is outcome and spec.problem.decision:
            self.certificates += 1
            self._check_decisions(revision, outcome)
        elif first is outcome:
            bound = min(outcome.certified, spec.tol)
            self.check_certificate(outcome.x, bound, revision, outcome.removed, outcome.absolute)

    def check_still_kept(self) -> None:
        """As the run ends, which is when a launcher reads the decisions."""
        for (revision, _), outcome in self._results.items():
            if revision == len(self._revisions) - 1 and len(outcome.allocation):
                self._check_decisions(revision, outcome)

    def _check_decisions(self, revision: int, outcome: Outcome) -> None:
        decisions = {}
        for me in self._members(revision, outcome.removed):
            if (u := self.kept.of(me, revision, outcome)) is not None:
                decisions[me] = u
            elif not self.kept.has_moved_on(me, revision):
                raise Violation(f"agent {me} has not kept its decision for the result of revision {revision}")
        if fault := self._allocation(revision, outcome.removed).fault(outcome, decisions):
            raise Violation(f"in revision {revision}, {fault}")

    def _allocation(self, revision: int, removed: Agents) -> AllocationTruth:
        if (revision, removed) not in self._allocations:
            spec, _ = self._revisions[revision]
            self._allocations[revision, removed] = AllocationTruth(self._members(revision, removed), spec)
        return self._allocations[revision, removed]

    def _members(self, revision: int, removed: Agents) -> dict[int, Shard]:
        _, shards = self._revisions[revision]
        return {i: shard for i, shard in shards.items() if i not in removed}
