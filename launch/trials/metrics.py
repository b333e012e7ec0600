"""What a study measures of an iterate: its error, and on request its objective, its fit to test rows, and more."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from agent.arrays import Vector
from agent.data.scaling import Scaling
from agent.data.shard import Shard
from agent.errors import InputError
from agent.objectives import Objective
from agent.problem.declared import Problem
from agent.problem.plugins import load_objective, load_regulariser
from agent.problem.remarks import Remarks
from agent.problem.spec import Spec
from coordinator.reference import FIRST_ORDER, relative_error, solve_pooled
from launch.data.arrays import from_arrays
from launch.data.new_rows import read_rows
from launch.folder.prediction import class_scores
from launch.plan.plan import Plan
from launch.problem.intercepts import with_best_intercepts
from launch.problem.labels import signs_of
from launch.trials.measuring.agreement import Agreement
from launch.trials.measuring.own_metric import OwnMetric

# The column of trials.csv that each --metric draws.
METRICS = {
    "error": "relative_error",
    "objective": "objective_gap",
    "test": "test_loss",
    "accuracy": "test_accuracy",
    "worst": "worst_error",
    "consensus": "consensus_error",
}
OF_AGENTS = ("worst", "consensus")  # these are measured together, of every agent's own x
Metric = str | OwnMetric
TEST_ROWS = "the pair (A, y)"


class ObjectiveGap:
    """(F − F*)/|F*|, without the private constraints. So an iterate that breaks them can be below 0."""

    def __init__(self, shards: list[Shard], problem: Problem, solution: Vector) -> None:
        self._shards = shards
        self._problem = problem
        self._loss = problem.load_loss()
        self._f0 = problem.f0()
        self._h = load_regulariser(problem.penalty) if problem.penalty else None
        self._own: list[Objective] = [
            load_objective(problem.objective, s.own or {}) for s in shards if problem.objective
        ]
        if len(solution) == problem.features:
            self._least = self._value(solution)
        elif problem.classes:  # it lacks the free intercepts
            self._least = self._value(with_best_intercepts(solution, shards, problem))
        else:  # it lacks the free intercept
            self._least = minimize_scalar(lambda b: self._value(np.append(solution, b)), tol=1e-12).fun

    def __call__(self, x: Vector) -> float:
        return (self._value(x) - self._least) / (abs(self._least) or 1.0)

    def _value(self, x: Vector) -> float:
        problem = self._problem
        shared = self._f0.value(x) + (self._h.value(x[: problem.coefficients].copy()) if self._h else 0.0)
        if problem.objective:
            return shared + sum(own.value(x.copy()) for own in self._own)
        return shared + problem.weight * sum(
            _loss_sum(self._loss, shard, problem.design(shard.A) @ x) for shard in self._shards
        )


def _loss_sum(loss: Any, rows: Shard, u: Vector) -> float:
    losses = loss.value(u if rows.offset is None else u + rows.offset, rows.y)
    return float(losses.sum() if rows.weights is None else rows.weights.dot(losses))


@dataclass(frozen=True)
class Metrics:
    """It goes to a worker as plain data, and builds what it needs there."""

    problem: Problem
    solution: Vector
    shards: list[Shard] | None = None  # if the objective is to be measured
    test: Shard | None = None  # in the data's own units
    scaling: Scaling | None = None
    of_agents: bool = False  # whether those metrics are to be measured
    own: OwnMetric | None = None

    def heading(self, column: str) -> str:
        """What a reader sees for it."""
        return column

    @property
    def columns(self) -> list[str]:
        """Beyond the error."""
        return self.early_columns + self.late_columns

    @property
    def late_columns(self) -> list[str]:
        """Those that come last in trials.csv."""
        return [METRICS[name] for name in OF_AGENTS if self.of_agents] + ([self.own.name] if self.own else [])

    @property
    def early_columns(self) -> list[str]:
        names = ["objective"] if self.shards else []
        if self.test:
            names += ["test", "accuracy"] if self.problem.load_loss().classifies else ["test"]
        return [METRICS[name] for name in names]

    def error(self, x: Vector) -> float:
        return relative_error(x, self.solution) or 0.0

    def only_error(self) -> "Metrics":
        return replace(self, shards=None, test=None, of_agents=False, own=None)

    def agreement(self, each: Vector) -> Agreement:
        with np.errstate(all="ignore"):
            return Agreement.of(each, self.solution)

    def of(self, x: Vector, each: Vector | None = None) -> list[float]:
        """In the order of `columns`. `each` has every agent's own x. An x that has diverged gives infinities."""
        with np.errstate(all="ignore"):
            found = [self._objective(x)] if self.shards else []
            found += self._on_test(self.test, self.scaling, x) if self.test and self.scaling else []
            if self.of_agents:
                agreement = self.agreement(x[None] if each is None else each)
                found += [agreement.worst, agreement.consensus]
            found += [self.own(self._in_own_units(x))] if self.own else []
        return [np.inf if np.isnan(value) else value for value in found]

    def of_only(self, shards: list[Shard], spec: Spec) -> "Metrics":
        """For the problem that these agents have between them."""
        if (solution := solve_pooled(shards, replace(spec, method=FIRST_ORDER))) is None:  # the trial's may be a rival
            raise InputError("the agents that are left have no centralised solution to measure against")
        return replace(self, solution=solution, shards=self.shards and shards)

    def _objective(self, x: Vector) -> float:
        return self._gap(x)

    @cached_property
    def _gap(self) -> ObjectiveGap:
        return ObjectiveGap(self.shards or [], self.problem, self.solution)

    def _in_own_units(self, x: Vector) -> Vector:
        """The coefficients, and then any intercept."""
        if not self.scaling:
            return x
        coefficients, intercept = self.scaling.original(x)
        return np.append(coefficients, intercept) if self.scaling.constant or self.scaling.centre else coefficients

    def _on_test(self, rows: Shard, scaling: Scaling, x: Vector) -> list[float]:
        loss = self.problem.load_loss()
        if layout := self.problem.layout:
            u = class_scores(rows.A, *scaling.of_classes(x, layout), layout.classes)
            is_right = u.argmax(axis=0) == rows.y
            return [_loss_sum(loss, rows, u) / rows.total_weight, float(np.average(is_right, weights=rows.weights))]
        (coefficients, intercept) = scaling.original(x)
        u = rows.A @ coefficients + intercept
        mean_loss = _loss_sum(loss, rows, u) / rows.total_weight
        if not loss.classifies:
            return [mean_loss]
        is_right = (u + (0.0 if rows.offset is None else rows.offset) > 0) == (rows.y > 0)
        return [mean_loss, float(np.average(is_right, weights=rows.weights))]


def metrics_of(plan: Plan, solution: Vector, metric: Metric, test: Any, remarks: Remarks) -> Metrics:
    """`test` is a file, a data frame with the target's column, a pair (A, y), or None."""
    problem = plan.spec.problem
    if metric == "accuracy" and not problem.load_loss().classifies:
        raise InputError(f"--metric accuracy needs a loss with classes, and {problem.loss} has none; use --metric test")
    rows = None if test is None else _test_rows(plan, test, remarks)
    metrics = Metrics(problem, solution, plan.shards if metric == "objective" else None, rows, plan.declared.scaling)
    if not isinstance(metric, OwnMetric):
        return replace(metrics, of_agents=metric in OF_AGENTS)
    metrics = replace(metrics, own=metric)
    metrics.of(np.pad(solution, (0, problem.features - len(solution))))  # so that a broken one fails before any trial
    return metrics


def column_of(metric: Metric) -> str:
    return metric.name if isinstance(metric, OwnMetric) else METRICS[metric]


def _test_rows(plan: Plan, test: Any, remarks: Remarks) -> Shard:
    """By the recipe of the rows that are fitted. The options that settle a file's form are for those alone."""
    recipe = plan.declared.recipe
    labels = plan.declared.labels
    loss = plan.spec.problem.load_loss()
    if plan.spec.problem.objective:
        raise InputError("--test needs a loss, and an --objective has none; use --metric objective")
    if isinstance(test, tuple | list):
        test, recipe = _of_pair(test, loss.classifies, recipe)
    try:
        rows = read_rows(test, recipe, replace(plan.settings.table, missing=None), remarks, scored=True)
    except InputError as error:
        raise InputError(f"--test: {error}") from None
    if rows.y is None or not len(rows.y):
        what = "no rows" if rows.y is not None else "no target that the fitted rows name; give a pair (A, y), or .npz"
        raise InputError(f"--test: {rows.source} has {what}")
    if not labels and rows.y.dtype.kind != "f":
        raise InputError(f"--test: the target in {rows.source} must be numbers under {plan.spec.problem.loss} loss")
    if rows.weights is not None and not (rows.weights.min() >= 0 and rows.weights.max() > 0):
        raise InputError(f"--test: the weights in {rows.source} must be 0 or more, and not all 0")
    if skipped := int((~rows.kept).sum()):
        remarks.note(f"--test: skipped {skipped:,} rows of {rows.source}, which are empty or have a gap")
    y = signs_of(rows.y, labels, f"--test: {rows.source}") if labels else rows.y
    return Shard(rows.A, y, weights=rows.weights, offset=np.zeros(len(y)) + rows.offset)


def _of_pair(pair: Any, classifies: bool, recipe: Any) -> tuple[Any, Any]:
    if len(pair) != 2:
        raise InputError("test must be a file, a data frame, or a pair (A, y)")
    A, y = pair
    if not hasattr(A, "assign"):
        return from_arrays(A, y, TEST_ROWS, classifies), recipe
    if np.shape(y)[:1] != (len(A),):
        raise InputError(f"test has {len(A):,} rows, and another number of targets")
    name = recipe.target or "(target)"
    classes = recipe.classes or (sorted(map(str, set(np.ravel(y)))) if classifies else [])
    return A.assign(**{name: np.ravel(y)}), replace(recipe, target=name, classes=classes)
