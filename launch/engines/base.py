"""What a run needs from an engine."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from agent.protocol.messages import Command, Reply


class Life(NamedTuple):
    pid: int | None = None
    state: str = "down"  # up, paused or down
    code: int | None = None  # how it last ended: an exit status, or minus a signal
    reason: str = ""  # why, if it ended by itself


class Engine(ABC):
    """The coordinator is the agent numbered `COORDINATOR`."""

    virtual = False  # whether time passes only in `advance`
    # An engine that is held up calls this now and then, and gives up if it returns True.
    halted: Callable[[], bool] = staticmethod(lambda: False)

    @abstractmethod
    def open(self) -> None:
        """Write the agents' configs, and start the coordinator."""

    @abstractmethod
    def start(self, agents: list[int], wipe: bool = False) -> None: ...

    @abstractmethod
    def revise(self, joiner: int | None) -> None:
        """The run's folder has a new revision. Bring the folders of the agents that it touches up to date."""

    @abstractmethod
    def signal(self, agent: int, action: str) -> None:
        """kill, pause or unpause. Returns once it has taken effect."""

    @abstractmethod
    def ask(self, agents: list[int], command: Command, timeout_s: float) -> dict[int, Reply]:
        """The replies that came in time."""

    @abstractmethod
    def changes(self) -> list[tuple[int, Life]]:
        """What has happened to the processes since the last call, in order."""

    @abstractmethod
    def close(self) -> None:
        """End every process, and leave the run's folder complete."""

    def complete_folder(self) -> None:  # noqa: B027
        """Bring to the run's folder whatever has been put off, or is still on other machines."""

    def share_references(self) -> None:  # noqa: B027
        """Bring the centralised solutions to a coordinator that cannot see the run's folder."""

    def now(self) -> float:
        return time.time()

    def advance(self, until: float) -> float:
        """Work towards that time, and return how long the caller should wait instead."""
        return max(0.0, until - self.now())
