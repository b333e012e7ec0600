"""What --record has kept, for a notebook."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agent.arrays import Vector
from agent.errors import InputError
from agent.runtime.history import NAME, mapped_records


class AgentHistory(NamedTuple):
    """Each field has an entry, or a row, for each recorded visit. They are read-only, and stay on the disk."""

    hop: np.ndarray
    seconds: Vector  # since the first hop
    revision: np.ndarray
    x: Vector  # this and the next are as in `AgentState`
    g: Vector


class History(Mapping[int, AgentHistory]):
    """By the agent's number. A file is mapped only when it is asked for, since each map keeps one open."""

    def __init__(self, folders: Mapping[int, Path], features: int, records: bool) -> None:
        """Unless the run `records` now, it has only the agents that did so before."""
        self._folders = {agent: home for agent, home in folders.items() if records or (home / NAME).exists()}
        self._features = features

    def __getitem__(self, agent: int) -> AgentHistory:
        try:
            records = mapped_records(self._folders[agent], self._features)
        except OSError as error:
            raise InputError(f"cannot read {self._folders[agent] / NAME}: {error.strerror}") from None
        return AgentHistory(*(records[name] for name in AgentHistory._fields))

    def __iter__(self) -> Iterator[int]:
        return iter(self._folders)

    def __len__(self) -> int:
        return len(self._folders)

    def __repr__(self) -> str:
        return f"<the history of {len(self):,} agents>"
