"""--message-loss and --bandwidth: what a link does to a message besides delaying it, alike on every engine."""

import random
from collections.abc import Hashable


class Imitation:
    def __init__(self, loss: float, bandwidth: float, seed: str) -> None:
        """A `bandwidth` of 0 has no limit."""
        self._loss, self._bandwidth, self._random = loss, bandwidth, random.Random(seed)
        self._free_at: dict[Hashable, float] = {}

    def wait(self, link: Hashable, size: int, now: float) -> float | None:
        """The seconds until the last byte is on this one-way link, behind any earlier message. None if it is lost."""
        wait = 0.0
        if self._bandwidth:
            wait = max(0.0, self._free_at.get(link, now) - now) + size / self._bandwidth
            self._free_at[link] = now + wait
        return None if self._loss and self._random.random() < self._loss else wait
