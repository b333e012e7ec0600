"""Checks that a site's data fits the problem that it was given."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from agent.arrays import dense, is_dense
from agent.data.shard import Shard
from agent.errors import InputError
from agent.methods import check_pair, needs_l2, takes_constraints
from agent.methods.newton.method import MAX_FEATURES
from agent.privacy import disclosure
from agent.problem.spec import Spec

NOT_MASKED = "it takes part only under --private, and this model is not masked; deploy it with --private"


def sized(spec: Spec, columns: int, where: Path) -> Spec:
    """The spec with its number of features, which a deployment may leave to the data."""
    problem = spec.problem
    added = bool(problem.prepare) and problem.constant != "none"
    if problem.features not in (0, columns + added):
        wanted = problem.features - added
        raise InputError(f"{where} has {columns} features, and the problem has {wanted}; check its columns")
    try:
        return replace(spec, problem=replace(problem, features=columns + added))
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def fitted(spec: Spec, shard: Shard, where: Path) -> Spec:
    spec = sized(spec, shard.A.shape[1], where)
    problem = spec.problem
    has_trials = problem.loss == "logistic" and shard.weights is not None
    if problem.load_loss().classifies and not (np.abs(shard.y) <= 1 if has_trials else np.abs(shard.y) == 1).all():
        raise InputError(f"{where}: the {problem.loss} loss needs y of -1 and +1; convert it with: stochalm site")
    if problem.loss == "poisson" and (shard.y < 0).any():
        raise InputError(f"{where}: the poisson loss needs counts, and y has {shard.y.min():g}")
    if problem.loss == "gamma" and (shard.y <= 0).any():
        raise InputError(f"{where}: the gamma loss needs amounts above 0, and y has {shard.y.min():g}")
    if problem.loss == "cox" and (shard.time is None or (shard.time < 0).any()):
        raise InputError(f"{where}: the cox loss needs an array time, of 0 or more; write it with: stochalm site")
    if problem.errors == "cluster" and shard.cluster is None:
        raise InputError(f"{where}: clustered errors need an array cluster; write it with: stochalm site")
    if not problem.scaling and list(shard.row_arrays) != problem.beside:
        raise InputError(f"{where} and config.toml differ in weights or offset; write it with: stochalm site")
    if "intercept" in problem.prepare and problem.constant == "none" and not is_dense(shard.A):
        raise InputError(f"{where} is sparse, so --intercept needs the method accelerated or newton")
    if shard.constraints and not takes_constraints(spec.method):
        raise InputError(f"{where} has constraints, which need the method stochalm or accelerated")
    if problem.constant == "free" and (needs_l2(spec.method) or not (problem.prepare or _ends_above_zero(shard))):
        raise InputError(f"{where}: a free intercept needs accelerated or newton, and a last column above 0")
    if bool(problem.objective) != (shard.own is not None):
        raise InputError(
            f"{where} is for {'a loss' if problem.objective else 'an objective'}; write it with: stochalm site"
        )
    check_pair(spec.method, problem, private=spec.private)
    problem.check_behaviour()
    return spec


def broken_rule(spec: Spec, shard: Shard, own: dict[str, Any]) -> str:
    """Why a site of a deployment will not take part; empty if it will. `own` has the options that it gave itself."""
    problem = spec.problem
    if own.get("private") and not spec.private:
        return NOT_MASKED
    if spec.private and problem.guessed_levels:
        return "its neighbours would be told which levels its table has; deploy with --levels for each category"
    if problem.scaling or problem.objective:  # a launcher has checked the rows, before it scaled them
        return ""
    if spec.min_count and problem.coefficients > MAX_FEATURES:
        return f"--min-count has a limit of {MAX_FEATURES:,} features"
    labels = {"positive": problem.positive, "negative": problem.negative} if problem.load_loss().classifies else None
    return disclosure.objection(shard, spec.recipe, labels, problem.features, disclosure.min_count_of(spec))


def _ends_above_zero(shard: Shard) -> bool:
    return bool((dense(shard.A[:, [-1]]) > 0).all())
