"""The revisions that a schedule's joins, leaves and updates make. They are worked out once, before any trial."""

from typing import NamedTuple

from agent.data.scaling import Scaling, revised_shard
from agent.data.shard import Shard
from agent.problem.declared import Problem
from agent.problem.revision import Revision
from launch.living.situation import Situation
from launch.problem.declaration import Change


class Stage(NamedTuple):
    """A trial's problem and network, from one change until the next."""

    change: Change
    revision: Revision
    problem: Problem
    neighbours: list[list[int]]
    stored: dict[int, Shard]  # of each member
    scaling: Scaling

    @classmethod
    def of(cls, situation: Situation) -> "Stage":
        spec = situation.spec
        declared = situation.declared
        stored = {i: situation.shard_of(i) for i in spec.members}
        return cls(declared.changes[-1], spec.revision, spec.problem, situation.neighbours, stored, declared.scaling)

    def fitted(self, agent: int) -> Shard:
        return revised_shard(self.stored[agent], self.revision)


def every_link(first: list[list[int]], stages: list[Stage]) -> list[list[int]]:
    """The neighbours that each agent has at some time. A link is there for as long as both its ends are members."""
    neighbours = [list(around) for around in first]
    for change in (stage.change for stage in stages if stage.change.action == "join"):
        neighbours.append(list(change.links))
        for j in change.links:
            neighbours[j].append(change.agent)
    return neighbours
