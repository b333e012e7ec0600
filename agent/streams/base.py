"""A user's changing data, and the checks on what it returns."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from agent.data.shard import Shard, checked
from agent.errors import InputError
from agent.losses import Loss
from agent.losses.base import Targets
from agent.problem.plugins import instance, load_class


class Stream(ABC):
    """Each agent builds one, with no arguments. So does whoever measures the error."""

    @abstractmethod
    def rows(self, agent: int, t: float) -> tuple[Any, Any]:
        """(A, y): all the rows that this agent has, t seconds into the run. The same arguments give the same rows."""


def load_stream(name: str) -> Stream:
    kind: type[Stream] = load_class("stream", name, {}, Stream)  # type: ignore[type-abstract]
    return instance("stream", name, kind, ["rows"], lambda *_: "")


def shard_of(stream: Stream, name: str, agent: int, t: float, loss: Loss, columns: int | None) -> Shard:
    """A copy, so that the stream may reuse its arrays."""
    where = f'the stream "{name}", for agent {agent} at t = {t:g}'
    answer = stream.rows(agent, t)
    try:
        A, y = answer
        shard = checked(Shard(_matrix(A), np.asarray(y).astype(float, casting="same_kind")), where)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{where}: rows must return a pair (A, y) of arrays of real numbers") from None
    if columns not in (None, shard.A.shape[1]):
        raise InputError(f"{where}: A has {shard.A.shape[1]} columns, and the run has {columns}")
    return Shard(shard.A, _targets(shard.y, loss, where))


def _matrix(A: Any) -> Any:
    if not hasattr(A, "tocsr"):
        return np.asarray(A).astype(float, casting="same_kind")
    from scipy import sparse

    return sparse.csr_array(A).astype(float, casting="same_kind")


def _targets(y: Any, loss: Loss, where: str) -> Any:
    if loss.classifies:
        if not np.isin(y, (-1, 0, 1)).all():
            raise InputError(f"{where}: y must be 1 for one class, and 0 or -1 for the other")
        return np.where(y > 0, 1.0, -1.0)
    if loss.targets is Targets.COUNTS and (y < 0).any():
        raise InputError(f"{where}: y must be 0 or more under this loss")
    if loss.targets is Targets.AMOUNTS and (y <= 0).any():
        raise InputError(f"{where}: y must be above 0 under this loss")
    return y
