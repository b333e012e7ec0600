"""The trials: the data stay fixed, the walk changes with the trial, and each baseline is tuned on a grid."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from agent.arrays import Vector
from agent.errors import InputError
from agent.methods import METHODS, load_method
from agent.problem.shard import Shard
from agent.problem.spec import Spec
from agent.protocol.messages import Snapshot
from coordinator.reference import relative_error, solve_pooled
from launch.engines.virtual_network import Simulation
from launch.problem.network import neighbours_of
from launch.problem.plan import Plan
from launch.problem.step_sizes import natural_size, smoothness
from launch.studies.parallel import Map

CURVES = (*(name for name in METHODS if name != "newton"), "walkman-tuned")
TUNING_SEED = 1_000_000  # so that no curve is scored on the walk that tuned it


def method_of(curve: str) -> str:
    return "walkman" if curve == "walkman-tuned" else curve


def _multiples(curve: str) -> tuple[float, ...]:
    """Of the parameter's natural size, to tune it on. The curve `walkman` keeps the paper's β."""
    kind = load_method(method_of(curve))
    return kind.grid if kind.parameter and curve != "walkman" else ()


def _paper_beta(curve: str, L: float) -> list[float]:
    """1.01 times the least β that Walkman's theory allows, as in the StochaLM paper."""
    return {"walkman": [1.01 * (2 * L + 2)], "walkman-grad": [1.01 * (2 * L * L + L + 2)]}.get(curve, [])


@dataclass(frozen=True)
class Trial:
    spec: Spec
    neighbours: list[list[int]]
    shards: list[Shard]
    solution: Vector


class _Measured(Simulation):
    def __init__(self, trial: Trial) -> None:
        super().__init__(trial.spec, trial.neighbours, trial.shards.__getitem__)
        self._solution = trial.solution
        self.errors = np.full(trial.spec.max_hops, np.nan)

    def observe(self, agent: int, snapshot: Snapshot) -> None:
        self.errors[snapshot.hop - 1] = relative_error(snapshot.x, self._solution)


def errors_of(trial: Trial) -> Vector:
    """The relative error of x0 after each hop. A run that ends early keeps its last error; inf if it diverged."""
    world = _Measured(trial)
    outcome = world.solve()
    world.errors[outcome.hops - 1 :] = math.inf if "diverged" in outcome.reason else world.errors[outcome.hops - 1]
    return world.errors


@dataclass
class Panel:
    """One problem's comparison."""

    plan: Plan
    hops: int
    walk: str | None  # for every method; None leaves each its own
    errors: dict[str, Vector] = field(default_factory=dict)  # (trials, hops) for each curve
    tuning: dict[str, dict[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        plan, spec = self.plan, self.plan.spec
        solution = solve_pooled(plan.shards, spec)
        if solution is None:
            raise InputError("compare needs the centralised solution, and this problem is too large or hard for it")
        self._trial = Trial(spec, neighbours_of(plan.graph), plan.shards, solution)
        self._L = smoothness(plan.shards, spec.problem)

    @property
    def rows(self) -> int:
        """The most that one agent has."""
        return max(len(shard.y) for shard in self.plan.shards)

    def measure(self, curves: list[str], trials: int, spread: Map) -> Iterator[None]:
        """Yields once for each simulation."""
        spec = self.plan.spec
        for curve in curves:
            if parameter := load_method(method_of(curve)).parameter:
                size = natural_size(parameter, self._L, spec.problem, spec.agents)
                grid = _paper_beta(curve, self._L) + [multiple * size for multiple in _multiples(curve)]
                self.tuning[curve] = {
                    "parameter": parameter,
                    "L": self._L,
                    "grid": grid,
                    "errors": [],
                    "choice": grid[0],
                }
        jobs = [(curve, value) for curve in curves if _multiples(curve) for value in self.tuning[curve]["grid"]]
        tried = spread(errors_of, [self._made(curve, TUNING_SEED, value) for curve, value in jobs])
        for (curve, _), errors in zip(jobs, tried, strict=True):
            self.tuning[curve]["errors"].append(float(errors[-max(1, self.hops // 20) :].mean()))
            yield
        for curve in filter(_multiples, curves):
            self.tuning[curve]["choice"] = self.tuning[curve]["grid"][np.argmin(self.tuning[curve]["errors"])]

        runs = [(curve, trial) for curve in curves for trial in range(trials)]
        made = [self._made(curve, trial, self.tuning.get(curve, {}).get("choice")) for curve, trial in runs]
        self.errors = {curve: np.empty((trials, self.hops)) for curve in curves}
        for (curve, trial), errors in zip(runs, spread(errors_of, made), strict=True):
            self.errors[curve][trial] = errors
            yield

    def _made(self, curve: str, trial: int, value: float | None) -> Trial:
        spec, method = self._trial.spec, method_of(curve)
        kind = load_method(method)
        chosen: dict[str, Any] = {kind.parameter: value} if kind.parameter else {}
        chosen |= {"method": method, "walk": self.walk or kind.walk, "seed": spec.seed + trial}
        return replace(self._trial, spec=replace(spec, tol=1e-300, max_hops=self.hops, snapshot_every=1, **chosen))


def simulations(curves: list[str], trials: int) -> int:
    """How many one panel takes."""
    return sum(trials + len(_multiples(curve)) + (curve == "walkman-grad") for curve in curves)
