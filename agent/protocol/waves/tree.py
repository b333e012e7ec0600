"""An agent's place in a spanning tree. Whoever wrote the configs has given it one, from the network's centre.

Where that tree fails, an exploration builds another: each agent takes the first to call it as its parent, calls its
other neighbours, and answers with its subtree's size once they all have.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from agent.protocol.messages import Call, Echo

GIVEN: Call = (0, 0, 0, 0)  # stands for the given tree, where another has the exploration that built it


@dataclass(slots=True)
class Tree:
    call: Call
    parent: int | None
    children: dict[int, Echo] = field(default_factory=dict)
    waves: int = 0  # that have passed here

    @property
    def size(self) -> int:
        return 1 + sum(child.size for child in self.children.values())

    @property
    def height(self) -> int:
        return max((child.height + 1 for child in self.children.values()), default=0)

    @property
    def spread(self) -> float:
        below = self.size - 1
        return 1 + sum(child.spread * below / child.size for child in self.children.values())


def given_tree(parent: int | None, branches: Mapping[int, Sequence[float]]) -> Tree:
    """`branches` has the size, the height and the spread of each child's subtree."""
    children = {j: Echo(GIVEN, int(size), int(height), spread, False) for j, (size, height, spread) in branches.items()}
    return Tree(GIVEN, parent, children)
