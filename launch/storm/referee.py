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


class Referee:
    """One for a whole schedule, so it outlives the agents that report to it."""

    def __init__(self, spec: Spec, shards: list[Shard]) -> None:
        """The problem and the rows that the agents should come to fit."""
        self._spec = spec
        self._shards = shards
        self._truths: dict[Agents, Truth] = {}  # this and the next by the agents that are removed
        self._results: dict[Agents, Outcome] = {}
        self.masked: set[tuple[int, bytes]] = set()  # each agent's rounds, by their nonces
        self.ledgers: dict[Call, Ledger] = {}
        self.visits = 0
        self.certificates = 0

    @property
    def has_result(self) -> bool:
        return bool(self._results)

    def check_certificate(self, x: Vector, bound: float, removed: Agents, absolute: bool) -> None:
        if bound < math.inf and not self._spec.problem.path:  # a path's bounds are checked with its result
            self.certificates += 1
            if removed not in self._truths:
                kept = [shard for i, shard in enumerate(self._shards) if i not in removed]
                self._truths[removed] = Truth(kept, self._spec)
            if fault := self._truths[removed].fault(x, bound, absolute):
                raise Violation(fault)

    def check_outcome(self, agent: int, outcome: Outcome) -> None:
        if outcome.side and self._spec.give_up:  # cut off from the majority, or given up
            return
        if outcome.status == "stopped":
            raise Violation(f"agent {agent} stopped: {outcome.reason}")
        first = self._results.setdefault(outcome.removed, outcome)
        if not np.array_equal(first.x, outcome.x):
            raise Violation(f"two results, of hops {first.hops} and {outcome.hops}")
        if first is outcome and self._spec.problem.path:
            self.certificates += 1
            if fault := PathTruth(self._shards, self._spec).fault(outcome):
                raise Violation(fault)
        elif first is outcome:
            bound = min(outcome.certified, self._spec.tol)
            self.check_certificate(outcome.x, bound, outcome.removed, outcome.absolute)
