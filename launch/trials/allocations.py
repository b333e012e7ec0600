"""What a study measures under --decision. Prices need not be unique, so it is the agents' present decisions."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from agent.arrays import EMPTY, Vector
from agent.data.shard import Shard
from agent.decisions.base import Choice
from agent.errors import Cause, InputError
from agent.methods.sharing import Sharing
from agent.methods.sharing.state import Amounts
from agent.problem.spec import Spec
from agent.protocol.rounds.plain import Rounds
from agent.solvers.chooser import Chooser
from coordinator.reference import FIRST_ORDER
from launch.trials.metrics import Metrics

ACCURACY = 1e-11  # that the least cost is sought to
MARGIN = 10  # it must be proven to this much less than a study's goal
MOST_ROUNDS = 5000


def totals(choices: Iterable[Choice]) -> Vector:
    """Their cost, and then their use of each resource."""
    listed = list(choices)
    return np.append(math.fsum(choice.cost for choice in listed), np.sum([choice.use for choice in listed], axis=0))


@dataclass(frozen=True)
class AllocationMetrics(Metrics):
    """Its `solution`, and each x that it measures, are `totals`."""

    sizes: Vector = field(default_factory=lambda: EMPTY)  # what each entry's error is relative to
    goal: float = 0.0

    @classmethod
    def of_problem(cls, shards: list[Shard], spec: Spec, goal: float) -> "AllocationMetrics":
        choices, is_zero = _best_choices(shards, spec, goal)
        best = totals(choices)
        uses = np.abs([choice.use for choice in choices]).sum(axis=0)
        cost_size = 1.0 if is_zero else abs(best[0]) or 1.0
        sizes = np.append(cost_size, np.maximum(Amounts(spec.problem).rough_sizes(), uses))
        return cls(spec.problem, best, sizes=sizes, goal=goal)

    def error(self, x: Vector) -> float:
        """The greater of the cost's relative error and the largest relative imbalance."""
        errors = np.append(x[0] - self.solution[0], Amounts(self.problem).imbalance(x[1:]))
        return float(np.abs(errors / self.sizes).max())

    def of_only(self, shards: list[Shard], spec: Spec) -> Metrics:
        return self.of_problem(shards, spec, self.goal)


def _best_choices(shards: list[Shard], spec: Spec, goal: float) -> tuple[list[Choice], bool]:
    """Those with the best certificate that rounds with no network come to; and whether their cost is zero."""
    calm = Spec(run="", agents=len(shards), problem=spec.problem, method=FIRST_ORDER, walk="sweep", tol=ACCURACY)
    agents = [Rounds(calm, i, shard, prove_every=1) for i, shard in enumerate(shards)]
    token = agents[0].new_token(0.0)
    best: list[Choice] = []
    proven = math.inf
    for _ in range(MOST_ROUNDS):
        choices = [_present(agent) for agent in agents]
        verdict = next(filter(None, (agent.visit(token) for agent in agents)), None)
        if verdict and verdict.cause == Cause.INFEASIBLE:
            raise InputError(f"compare has no least cost to measure against, since {verdict.reason}")
        if verdict and verdict.cause == Cause.CERTIFIED:
            best, proven = choices, verdict.certified
        elif token.round.record.certified < proven:
            best, proven = choices, token.round.record.certified
        if verdict:
            break
    if not MARGIN * proven <= goal:
        raise InputError(
            f"compare needs the least cost, and proves it only to {proven:.1e}; give a --tol over {MARGIN} times that"
        )
    return best, bool(verdict and verdict.absolute)


def _present(rounds: Rounds) -> Choice:
    method = rounds.participant.method()
    assert isinstance(method, Sharing)
    return method.kept.present


class PresentDecisions:
    """Those of a token's agents. One that is down holds to its last."""

    def __init__(self, shards: list[Shard], spec: Spec) -> None:
        self._problem = spec.problem
        self._choices: dict[int, Choice] = {}
        self._since: dict[int, int] = {}  # the revision that brought each agent's arrays
        for agent, shard in enumerate(shards):
            self.renew(agent, shard, 0)

    def renew(self, agent: int, shard: Shard, revision: int) -> None:
        """Its old decision may no longer be allowed, so it counts no more."""
        self._choices[agent] = Chooser(shard, self._problem).best(np.zeros(self._problem.features))
        self._since[agent] = revision

    def look_at(self, agent: int, rounds: Rounds, revision: int) -> None:
        if revision >= self._since[agent]:
            self._choices[agent] = _present(rounds)

    def totals(self, agents: Iterable[int]) -> Vector:
        return totals(self._choices[agent] for agent in agents)
