"""Checks that a site's data fits the problem that it was given."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from agent.arrays import dense, is_dense
from agent.data.shard import Shard
from agent.errors import InputError
from agent.losses.base import Targets
from agent.methods import check_problem, takes
from agent.privacy import disclosure
from agent.problem.declared import Problem
from agent.problem.rules import Use, refuse_clashes, uses_if
from agent.problem.spec import Spec

NOT_MASKED = "it takes part only under --private, and this model is not masked; deploy it with --private"


def sized(spec: Spec, columns: int, where: Path) -> Spec:
    """The spec with its number of features, which a deployment may leave to the data."""
    problem = spec.problem
    added = 1 if problem.prepare and problem.constant != "none" else 0
    if problem.width not in (0, columns + added):
        wanted = problem.width - added
        raise InputError(f"{where} has {columns} features, and the problem has {wanted}; check its columns")
    try:
        return replace(spec, problem=problem.with_width(columns + added))
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def fitted(spec: Spec, shard: Shard, where: Path) -> Spec:
    spec = sized(spec, shard.A.shape[1], where)
    problem = spec.problem
    _check_targets(problem, shard, where)
    if problem.errors == "cluster" and shard.cluster is None:
        raise InputError(f"{where}: clustered errors need an array cluster; write it with: stochalm site")
    if problem.fold_count and (shard.fold is None or not np.isin(shard.fold, range(problem.fold_count)).all()):
        raise InputError(f"{where}: --folds needs an array fold, of each row's from 0; write it with: stochalm site")
    if not problem.scaling and list(shard.row_arrays) != problem.beside:
        raise InputError(f"{where} and config.toml differ in weights or offset; write it with: stochalm site")
    if "intercept" in problem.prepare and problem.constant == "none" and not is_dense(shard.A):
        raise InputError(f"{where} is sparse, so --intercept needs the method accelerated, newton or lbfgs")
    if shard.constraints and not takes(spec.method, Use.CONSTRAINTS):
        raise InputError(f"{where} has constraints, which need the method stochalm or accelerated")
    if problem.constant == "free" and not (problem.prepare or _ends_above_zero(shard)):
        raise InputError(f"{where}: a free intercept needs a last column above 0")
    if bool(problem.own_function) != (shard.own is not None):
        raise InputError(
            f"{where} is for {'a loss' if problem.own_function else 'an objective'}; write it with: stochalm site"
        )
    check_problem(spec, problem)
    problem.check_behaviour()
    return spec


def _check_targets(problem: Problem, shard: Shard, where: Path) -> None:
    loss = problem.load_loss()
    needs = f"{where}: the {problem.loss} loss needs"
    has_trials = loss.takes_proportions and shard.weights is not None
    if problem.classes:
        refuse_clashes(uses_if(many_classes=True, offset=shard.offset is not None, constraints=bool(shard.constraints)))
        if not np.isin(shard.y, range(len(problem.classes))).all():
            raise InputError(f"{needs} y from 0 to {len(problem.classes) - 1}; convert it with: stochalm site")
    elif loss.classifies and not (np.abs(shard.y) <= 1 if has_trials else np.abs(shard.y) == 1).all():
        raise InputError(f"{needs} y of -1 and +1; convert it with: stochalm site")
    if problem.loss_class.targets is Targets.COUNTS and (shard.y < 0).any():
        raise InputError(f"{needs} counts, and y has {shard.y.min():g}")
    if problem.loss_class.targets is Targets.AMOUNTS and (shard.y <= 0).any():
        raise InputError(f"{needs} amounts above 0, and y has {shard.y.min():g}")
    if loss.is_survival and (shard.time is None or (shard.time < 0).any()):
        raise InputError(f"{needs} an array time, of 0 or more; write it with: stochalm site")


def broken_rule(spec: Spec, own: dict[str, Any]) -> str:
    """Why a site will not take part, whatever its rows; empty if it may. `own` has the options that it gave itself."""
    problem = spec.problem
    if own.get("private") and not spec.private:
        return NOT_MASKED
    if spec.private and problem.guessed_levels:
        return "its neighbours would be told which levels its table has; deploy with --levels for each category"
    is_too_wide = problem.table_width > disclosure.MOST_CHECKED_FEATURES
    if is_too_wide and _has_own_rows(problem) and disclosure.min_count_of(spec):
        return disclosure.TOO_WIDE
    return ""


def objection_to_rows(spec: Spec, shard: Shard) -> str:
    problem = spec.problem
    if not _has_own_rows(problem):
        return ""
    least = disclosure.min_count_of(spec)

    def objection(rows: Shard) -> str:
        return disclosure.objection(rows, spec.recipe, problem.labels, problem.features, least)

    return objection(shard) or disclosure.objection_to_folds(
        shard, problem.fold_count, least, lambda rows: objection(shard.take(rows))
    )


def _has_own_rows(problem: Problem) -> bool:
    """A launcher has checked the rows itself, before it scaled them."""
    return not (problem.scaling or problem.own_function)


def _ends_above_zero(shard: Shard) -> bool:
    return bool((dense(shard.A[:, [-1]]) > 0).all())
