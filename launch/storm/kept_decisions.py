"""Finding the decision that an agent has kept for a result: in its memory, or else on its disk."""

from collections import defaultdict

from agent.arrays import Vector
from agent.formats.state import Codec, revision_in
from agent.methods.sharing.kept import certified_choice
from agent.protocol.messages import Outcome
from launch.engines.virtual_network import Simulation


class KeptDecisions:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        # So that a wipe excuses only the loss of what it really took.
        self.wiped: dict[int, list[bytes]] = defaultdict(list)

    def of(self, me: int, revision: int, outcome: Outcome) -> Vector | None:
        states = [self._present(me), *map(self._on_disk, reversed(self.wiped[me]))]
        for number, variables in states:
            if number == revision and (choice := certified_choice(variables, outcome.allocation)):
                return choice.u
        return None

    def has_moved_on(self, me: int, revision: int) -> bool:
        """To a later revision, in which that one's result no longer stands."""
        states = [self._present(me), *map(self._on_disk, self.wiped[me])]
        return any(number > revision for number, _ in states)

    def _present(self, me: int) -> tuple[int, list[Vector]]:
        if agent := self._simulation.agents.get(me):
            return agent.spec.revision.number, agent.protocol.rounds.participant.variables()
        return self._on_disk(self._simulation.disk.get(me, b""))

    def _on_disk(self, body: bytes) -> tuple[int, list[Vector]]:
        """Its revision, and its method's variables."""
        if not body:
            return 0, []
        spec = self._simulation.spec.revised(revision_in(body))
        memory, _ = Codec(spec, self._simulation.wire_for(spec)).unpack(body)
        return spec.revision.number, memory.variables
