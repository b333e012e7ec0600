"""An agent's place in a spanning tree. An exploration builds one: each agent takes the first to call it as its parent,
calls its other neighbours, and answers with its subtree's size once they all have.
"""

from dataclasses import dataclass, field

from agent.protocol.messages import Call, Echo


@dataclass(slots=True)
class Tree:
    call: Call  # the exploration that built it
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

    @property
    def deepest(self) -> int | None:
        return max(self.children, key=lambda j: self.children[j].height, default=None)
