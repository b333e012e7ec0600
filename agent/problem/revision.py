"""A revision: the members of a run, and which rows each has. Every change of those makes the next one."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from agent.problem.agents import Agents


@dataclass(frozen=True)
class Revision:
    """All that an agent needs to know of it, beside its own rows and links. Neighbours tell each other."""

    number: int = 0  # changes so far
    joined: int = 0  # how many agents have. Each takes the next number that was never used
    left: list[int] = field(default_factory=list)
    founder: int = 0  # who makes its first token
    hop: int = 0  # that the run had reached
    links: int = 0  # in the whole network
    weight: float = 0.0  # of each row, where the loss is a mean; 0 if that is as the run began
    first_weight: float = 0.0  # which is then this
    # For each agent whose rows or links have changed, by its number: the last revision that changed them.
    touched: dict[str, int] = field(default_factory=dict)
    # Agents store their rows as the run first scaled them. These are the packed moments of all those, and which of
    # "standardize", "intercept" and "shifts" a `Scaler` is to do with them. Empty if the rows are fitted as they are.
    moments: list[float] = field(default_factory=list)
    prepare: list[str] = field(default_factory=list)
    constant: float = 0.0  # in the intercept's column, if there is one
    x0: list[float] = field(default_factory=list)  # where the first revision starts, if not at zero

    @classmethod
    def from_table(cls, table: Any) -> "Revision":
        """Raises TypeError if it is damaged."""
        revision = cls(**table)
        for item in fields(cls):
            if not _fits(getattr(revision, item.name), item.type):
                raise TypeError(f"{item.name} is not of the right form")
        return revision

    @classmethod
    def from_bytes(cls, data: bytes) -> "Revision":
        """Raises TypeError or ValueError if it is damaged."""
        return cls.from_table(json.loads(data)) if data else FIRST

    def table(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value}

    def to_bytes(self) -> bytes:
        return json.dumps(self.table(), separators=(",", ":")).encode() if self.number else b""

    @property
    def starts_warm(self) -> bool:
        return bool(self.number or self.x0)

    def can_spread(self, neighbours: Sequence[Sequence[int]], removed: Agents) -> bool:
        """Whether some agent that it touches is left, with a neighbour to tell. Else a launcher tells everyone."""
        tellers = (agent for agent in self.newly_touched if agent not in removed)
        return any(j not in removed for agent in tellers for j in neighbours[agent])

    @property
    def newly_touched(self) -> list[int]:
        """By the change that made this revision."""
        return [int(agent) for agent, number in self.touched.items() if number == self.number]

    def to_take_up(self, agent: int, own: "Revision") -> "Revision | None":
        """The newer of this and the `own` one, for which the agent has been given its rows and links.

        None if those are out of date. An agent must never add its old rows to a revision that has changed them.
        """
        newest = self if self.number > own.number else own
        is_ready = newest.touched.get(str(agent), 0) <= own.number and agent not in newest.left
        return newest if is_ready else None


FIRST = Revision()


def _fits(value: Any, hint: Any) -> bool:
    if hint is int:
        return type(value) is int and 0 <= value < 1 << 62
    if hint is float:
        return type(value) is float and math.isfinite(value)
    if hint is str:
        return type(value) is str
    items = value.values() if type(value) is dict else value
    return type(value) is hint.__origin__ and all(_fits(item, hint.__args__[-1]) for item in items)
