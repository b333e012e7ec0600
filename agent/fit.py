"""Checks that a site's data fits the problem that it was given."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from agent.errors import InputError
from agent.losses import load_loss
from agent.methods import METHODS
from agent.shard import Shard
from agent.spec import MAX_FEATURES, Spec


def fitted(spec: Spec, shard: Shard, where: Path) -> Spec:
    """The spec with its number of features, which a deployment may leave to the data."""
    features = shard.A.shape[1]
    if features > MAX_FEATURES or spec.features not in (0, features):
        wanted = spec.features or f"at most {MAX_FEATURES:,}"
        raise InputError(f"{where} has {features} features, and the problem has {wanted}; check its columns")
    if {len(spec.lower), len(spec.upper)} - {0, 1, features}:
        raise InputError(f"lower and upper need one number, or one for each of the {features} features of {where}")
    if load_loss(spec.loss).classifies and not np.isin(shard.y, (-1, 1)).all():
        raise InputError(f"{where}: the {spec.loss} loss needs y of -1 and +1; convert it with: stochalm site")
    if shard.constraints and not METHODS[spec.method].certifies:
        raise InputError(f"{where} has constraints, which need the method stochalm or accelerated")
    return replace(spec, features=features)
