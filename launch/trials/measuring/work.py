"""Counts a trial's local work. It wraps a trial's own objects, so a real agent pays nothing for it."""

from collections.abc import Callable
from typing import Any

from agent.arrays import Vector
from agent.data.shard import Shard
from agent.methods.gathering import GatheringMethod
from agent.solvers.base import Local
from agent.solvers.batches import Batches
from agent.solvers.chooser import Chooser


class Work:
    """Of all the agents, so far."""

    def __init__(self) -> None:
        self.gradients = 0  # one for each row in each gradient
        self.solves = 0
        self._is_inside = False  # a counted call, whose own calls are part of it

    @property
    def counts(self) -> tuple[int, int]:
        return self.gradients, self.solves

    def watch(self, local: Any, shard: Shard) -> None:
        """Count what is asked of an agent's private function from now on."""
        if isinstance(local, Local):
            self._count(local, "linearise", gradients=rows_of(shard))
            self._count(local, "gradient", gradients=rows_of(shard))
            if local.batches:
                self.watch_batches(local.batches)
        if isinstance(local, Chooser):
            self._count(local, "best", solves=1)
        elif hasattr(local, "solve"):
            self._count(local, "solve", solves=1)

    def watch_batches(self, batches: Batches) -> None:
        batches._loss = _CountedLoss(batches._loss, self)  # type: ignore[assignment]

    def watch_gathering(self, method: GatheringMethod, rows: Callable[[], int]) -> None:
        """A Hessian is most of the work of a local solve, and counts as one."""
        gather = method.gather

        def counted(token: Any) -> dict[str, Any]:
            self.gradients += rows()
            self.solves += method.forms_hessian
            return gather(token)

        method.gather = counted  # type: ignore[method-assign]

    def _count(self, owner: Any, name: str, gradients: int = 0, solves: int = 0) -> None:
        call = getattr(owner, name)

        def counted(*arguments: Any, **keywords: Any) -> Any:
            if self._is_inside:
                return call(*arguments, **keywords)
            self.gradients += gradients
            self.solves += solves
            self._is_inside = True
            try:
                return call(*arguments, **keywords)
            finally:
                self._is_inside = False

        setattr(owner, name, counted)


class _CountedLoss:
    """It sees the rows themselves, however they were chosen."""

    def __init__(self, loss: Any, work: Work) -> None:
        self._loss = loss
        self._work = work

    def derivative(self, u: Vector, y: Vector) -> Any:
        self._work.gradients += len(y)
        return self._loss.derivative(u, y)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loss, name)


def rows_of(shard: Shard) -> int:
    """An objective has none, and its gradient counts as one."""
    return len(shard.y) if shard.own is None else 1
