"""Gossip methods, which `compare` sets beside the token's. To add one, subclass `Gossip`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence, Sized
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import numpy as np
from scipy import sparse

from agent.arrays import Vector
from agent.data.shard import Shard
from agent.errors import InputError
from agent.methods import Method
from agent.methods.intercept_step import INTERCEPT_STEP, step_factors
from agent.penalties import Penalty
from agent.problem.rules import Use
from agent.problem.spec import Spec
from agent.solvers import local_of
from agent.solvers.batches import Batches
from launch.rivals.dual import DualTerm


class Rival:
    """A method with no token, written for all the agents at once. Row i of every array belongs to agent i.

    The agents minimise f0 plus the mean of the F_i = n·f_i.
    """

    parameter: ClassVar[str | None] = None  # "step" or "beta", if it must be tuned
    usual: ClassVar[float] = 1.0  # where tuning starts, as a multiple of 1/M for a step and of M for β
    # These are as for a token's method.
    tunes: ClassVar[Mapping[str, Sequence[float]]] = {}
    abilities: ClassVar[frozenset[Use]] = Method.abilities | {Use.CONSTRAINTS, Use.FREE_INTERCEPT}
    abilities -= {Use.TOKENS}
    settings_read: ClassVar[tuple[str, ...]] = ("solver",)

    def __init__(self, spec: Spec, shards: list[Shard], neighbours: list[list[int]]) -> None:
        self._spec = spec
        self._shards = list(shards)
        problem = spec.problem
        self._locals: list[Any] = [
            DualTerm(shard, problem, len(shards))
            if problem.decision
            else local_of(shard, problem, problem.weight, spec.solver)
            for shard in shards
        ]
        self._links = adjacency(neighbours)
        self._rng = np.random.default_rng(spec.seed)
        self._penalties: tuple[bytes, list[Penalty]] = b"", []
        self.exchanges = 0  # so far
        self._after_exchange: Callable[[], None] = lambda: None  # for a trial in which the rows change meanwhile
        self._work: Any = None
        self.is_random = False
        self.agents = len(shards)
        self.f0 = problem.f0()
        factors = step_factors(problem, getattr(self, INTERCEPT_STEP, 1.0))
        self.step: Any = spec.step * factors
        self.beta: Any = spec.beta / factors
        self.rows = np.array([len(shard.y) for shard in shards])
        self.degrees = self._links.sum(axis=1)[:, None]
        self.x = np.zeros((self.agents, spec.features))  # the error is that of its mean row
        if spec.revision.x0:
            x0 = np.array(spec.revision.x0)
            self.x[:] = self._locals[0].in_own_units(x0) if problem.decision else self.f0.project(x0)

    def start(self) -> None:
        """Set up any other variables."""

    def _count_in(self, work: Any) -> None:
        """A trial's `Work`, which is shown each local function."""
        self._work = work
        for local, shard in zip(self._locals, self._shards, strict=True):
            work.watch(local, shard)

    def _take_rows(self, i: int, shard: Shard) -> None:
        """Agent i has these from now on. All the method's variables stay."""
        problem = self._spec.problem
        local = local_of(shard, problem, problem.weight, self._spec.solver)
        local.start_from(self._locals[i])
        if self._work:
            self._work.watch(local, shard)
        self._locals[i] = local
        self._shards[i] = shard
        self.rows[i] = len(shard.y)
        vars(self).pop("_batches", None)

    def _carry(self, rescaled: Callable[[Vector], Vector]) -> None:
        """Put its points in the units of the next revision, in which the columns may be scaled anew."""
        self.x = np.array([rescaled(x) for x in self.x])

    def _pulled_f0s(self, pulls: Vector) -> list[Penalty]:
        """Each agent's share of f0 + (pull/2)·|x|². Its pull is a number, or a row with one for each entry of x."""
        each = (pulls / self.agents).reshape(self.agents, -1)
        return [self.f0.scaled(1 / self.agents, pull.item() if pull.size == 1 else pull) for pull in each]

    def _growth_since(self, old: Self) -> float:
        """Of each F_i, and so of the duals."""
        return self.agents * self._spec.problem.weight / (old.agents * old._spec.problem.weight)

    def _go_on_from(self, old: Self, kept: list[int], joined: list[int]) -> None:
        """In place of `start`, once the agents, their links or their rows have changed.

        `kept` has each agent's row in the old method; for those that have `joined`, it has a neighbour's.
        """
        self.x = old.x[kept]
        self.start()


class Gossip(Rival, ABC):
    """A synchronous rival. Rows may meet only in `mix` and `neighbour_sums`, and each call of those is charged as one
    message along every link, each way.
    """

    _uses_tree: ClassVar[bool] = False  # whether an exchange goes down a tree instead, and the local step back up it

    @abstractmethod
    def iterate(self) -> None:
        """Update `x`."""

    @property
    def rng(self) -> np.random.Generator:
        """It follows from the trial's seed."""
        self.is_random = True
        return self._rng

    def mix(self, v: Vector) -> Vector:
        """Each row becomes its neighbourhood's mean, by Metropolis weights."""
        return self._exchanged(self._metropolis, v)

    def neighbour_sums(self, v: Vector) -> Vector:
        return self._exchanged(self._links, v)

    def gradients(self, x: Vector, batch: int | Any = None, rows: Any = None) -> Vector:
        """A subgradient of each F_i at its row of x; or an estimate from a `batch`: one size, or one for each.

        `rows` has for each agent a row's number, or a list of them. It gives those rows' terms of the gradient alone.
        """
        who = f'the method "{self._spec.method}"'
        if self._spec.problem.constraints:
            raise InputError(f"{who} takes gradients, which know no private constraints")
        if self._spec.problem.decision:
            raise InputError(f"{who} takes gradients, and --decision offers only solve")
        if rows is not None:
            if batch is not None or not isinstance(rows, Sized) or len(rows) != self.agents:
                raise InputError(f"{who} must give rows an entry for each of the {self.agents} agents, and no batch")
            each = zip(self._batches, x, cast(Any, rows), strict=True)
            return self.agents * np.array([data.of_rows(own, chosen, who) for data, own, chosen in each])
        if batch is None:
            return self.agents * np.array([f.gradient(own, who) for f, own in zip(self._locals, x, strict=True)])
        each = zip(self._batches, x, np.broadcast_to(batch, self.agents).tolist(), strict=True)
        return self.agents * np.array([data.gradient(own, size, self.rng, who) for data, own, size in each])

    def solve(self, v: Vector, pull: Vector | float) -> Vector:
        """Each agent's minimiser of F_i(x) + f0(x) + (pull_i/2)·|x|² − <v_i, x>. A pull must be above 0."""
        is_by_entry = np.shape(pull) == np.shape(self.x)
        pulls = np.asarray(pull if is_by_entry else np.broadcast_to(np.ravel(pull), self.agents), float)
        if pulls.tobytes() != self._penalties[0]:  # a solver keeps its factors for as long as its penalty is the same
            self._penalties = pulls.tobytes(), self._pulled_f0s(pulls)
        each = zip(self._locals, self._penalties[1], v / self.agents, strict=True)
        return np.array([local.solve(penalty, own) for local, penalty, own in each])

    def _exchanged(self, weights: Any, v: Vector) -> Vector:
        if np.shape(v) != (shape := (self.agents, self._spec.features)):
            raise InputError(f'the method "{self._spec.method}" must send arrays of shape {shape}, not {np.shape(v)}')
        self._count_exchange()
        return weights @ v

    def _count_exchange(self) -> None:
        self.exchanges += 1
        self._after_exchange()

    @cached_property
    def _metropolis(self) -> Any:
        links = self._links
        degrees = links.sum(axis=1)
        (a, b) = links.nonzero()
        between = sparse.csr_array((1 / (1 + np.maximum(degrees[a], degrees[b])), (a, b)), shape=links.shape)
        return between + sparse.diags_array(1 - between.sum(axis=1))

    @cached_property
    def _batches(self) -> list[Batches]:
        made = [Batches(shard, self._spec.problem, self._spec.problem.weight) for shard in self._shards]
        for batches in made if self._work else ():
            self._work.watch_batches(batches)
        return made


def adjacency(neighbours: list[list[int]]) -> Any:
    ends = np.cumsum([0, *map(len, neighbours)])
    listed = np.array([j for around in neighbours for j in around], dtype=int)
    return sparse.csr_array((np.ones(len(listed)), listed, ends), shape=(len(neighbours),) * 2)
