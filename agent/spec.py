"""What all agents of a run are told alike."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agent.penalty import Penalty

MAX_AGENTS = 100_000
MAX_FEATURES = 1_000_000

# Agents that differ in any of these are not solving the same problem, and refuse each other.
AGREED = (
    *("agents", "features", "columns", "loss", "huber_delta", "weight", "l1", "l2", "lower", "upper"),
    *("method", "walk", "margin", "epsilon", "beta", "step", "tol"),
)


@dataclass(frozen=True)
class Spec:
    run: str  # tells this run's messages and saved state from any other's
    agents: int
    features: int
    weight: float = 0.0  # f_i = weight·Σ loss; 0 asks the token to count the rows and take 1/rows
    columns: str = ""  # a digest of the features' names, where they are known
    loss: str = "squared"
    huber_delta: float = 1.0
    l1: float = 0.01
    l2: float = 0.1
    lower: list[float] = field(default_factory=list)  # none, one for all features, or one each
    upper: list[float] = field(default_factory=list)
    margin: float = 100.0  # how far x* may move for each unit that the private constraints do
    method: str = "stochalm"
    walk: str = "metropolis"
    epsilon: float = 0.01
    beta: float = 1.0
    step: float = 1.0
    solver: str = "auto"
    tol: float = 1e-6
    max_hops: int = 0  # 0: no limit
    seed: int = 0
    link_delay_s: float = 0.0  # what time-outs allow for one message to cross one link
    give_up_s: float | None = None
    snapshot_every: int = 0  # 0: no snapshots

    def penalty(self) -> Penalty:
        if not self.lower and not self.upper:
            return Penalty(self.l1, self.l2)
        zeros = np.zeros(self.features)
        return Penalty(self.l1, self.l2, (zeros + (self.lower or -np.inf), zeros + (self.upper or np.inf)))

    def table(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def agreed(self) -> list[str]:
        """The settings in `AGREED`, in a short form that neighbours can compare and print."""
        return [_brief(getattr(self, name)) for name in AGREED]


def _brief(value: Any) -> str:
    text = repr(float(value) if isinstance(value, float) else value).removesuffix(".0")
    return text if len(text) <= 60 else digest(text)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]
