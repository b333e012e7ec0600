"""The paper's problem: x_true and each A_i uniform on (−1, 1), and y_i = A_i x_true + noise."""

import numpy as np

from agent.errors import InputError
from agent.losses import Loss
from agent.losses.base import Targets
from launch.data.table import Table, unnamed
from launch.settings import GeneratedSettings

MAX_ENTRIES = 500_000_000


def generate(agents: int, settings: GeneratedSettings, seed: int, loss: Loss) -> list[Table]:
    """For a classifying loss, the labels are the signs of y. Counts and amounts have the mean exp(y/√p)."""
    if loss.is_survival:
        raise InputError("--loss cox needs your own data; give --data, --target and --time")
    m = settings.rows
    p = settings.features
    if agents * m * p > MAX_ENTRIES:
        raise InputError(
            f"{agents:,} agents with {m:,} rows of {p:,} features are over the limit of {MAX_ENTRIES:,} "
            "generated numbers; lower --rows or --features"
        )
    rng = np.random.default_rng(seed)
    recipe = unnamed(p)
    truth = rng.uniform(-1, 1, p)
    tables = []
    for _ in range(agents):
        A = rng.uniform(-1, 1, (m, p))
        y = A @ truth + settings.noise * rng.standard_normal(m)
        if loss.targets is Targets.COUNTS:
            y = rng.poisson(np.exp(np.minimum(y / p**0.5, 30))).astype(float)
        elif loss.targets is Targets.AMOUNTS:
            y = rng.exponential(np.exp(np.minimum(y / p**0.5, 30)))
        elif loss.classifies:
            y = np.where(y > 0, 1.0, -1.0)
        tables.append(Table("the generated problem", A, y, recipe))
    return tables
