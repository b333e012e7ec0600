"""What no single agent can check: certificates against the truth, and results against each other."""

import math
from dataclasses import dataclass, field

import numpy as np

from agent.arrays import Vector
from agent.data.shard import Shard
from agent.problem.agents import Agents
from agent.problem.spec import Spec
from agent.protocol.messages import Call, Outcome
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


class Referee:
    """One for a whole schedule, so it outlives the agents that report to it."""

    def __init__(self, spec: Spec, shards: dict[int, Shard]) -> None:
        """The problem, and the rows that each agent should come to fit."""
        self._revisions = [(spec, shards)]
        # This and the next by the revision and the agents that are removed.
        self._truths: dict[tuple[int, Agents], Truth] = {}
        self._results: dict[tuple[int, Agents], Outcome] = {}
        self.masked: set[tuple[int, bytes]] = set()  # each agent's rounds, by their nonces
        self.ledgers: dict[Call, Ledger] = {}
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
        if bound < math.inf and not spec.problem.path:  # a path's bounds are checked with its result
            self.certificates += 1
            if (revision, removed) not in self._truths:
                self._truths[revision, removed] = Truth([shards[i] for i in shards if i not in removed], spec)
            if fault := self._truths[revision, removed].fault(x, bound, absolute):
                raise Violation(f"in revision {revision}, {fault}" if revision else fault)

    def check_outcome(self, agent: int, revision: int, outcome: Outcome) -> None:
        spec, shards = self._revisions[revision]
        if outcome.side and spec.give_up:  # cut off from the majority, or given up
            return
        if outcome.status == "stopped":
            raise Violation(f"agent {agent} stopped: {outcome.reason}")
        first = self._results.setdefault((revision, outcome.removed), outcome)
        if not np.array_equal(first.x, outcome.x):
            raise Violation(f"two results, of hops {first.hops} and {outcome.hops}")
        if first is outcome and spec.problem.path:
            self.certificates += 1
            if fault := PathTruth(list(shards.values()), spec).fault(outcome):
                raise Violation(fault)
        elif first is outcome:
            bound = min(outcome.certified, spec.tol)
            self.check_certificate(outcome.x, bound, revision, outcome.removed, outcome.absolute)
