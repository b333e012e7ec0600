"""Where each of several tokens is, by what the agents say of them."""

from collections.abc import Container, Iterable
from typing import Any

from agent.protocol.messages import Reply, Sighting
from agent.token.token import NO_KEY


class Whereabouts:
    def __init__(self, replies: Iterable[Reply] = ()) -> None:
        self.newest: dict[int, Sighting] = {}  # by the token's number; empty where there is only one token
        for reply in replies:
            self.hear(reply)

    def hear(self, reply: Reply) -> None:
        for number, sighting in enumerate(reply.tokens):
            known = self.newest.get(number, sighting)
            newer = sighting if sighting[:2] >= known[:2] else known
            self.newest[number] = newer._replace(has_ended=sighting.has_ended or known.has_ended)

    @property
    def hops(self) -> int:
        return sum(max(0, sighting.key[2]) for sighting in self.newest.values())

    def holder_among(self, agents: Container[int]) -> int | None:
        """Whom `holder` means: the one with the token that has been reissued least, so that kills go round them all."""
        found = [
            (sighting.key[0], number, sighting.agent)
            for number, sighting in self.newest.items()
            if sighting.agent in agents and sighting.key != NO_KEY and not sighting.has_ended
        ]
        return min(found)[2] if found else None

    def held_by(self, agent: int) -> list[int]:
        return [number for number, sighting in self.newest.items() if sighting.holding and sighting.agent == agent]

    def table(self) -> list[dict[str, Any]]:
        """For a status. `agent` holds the token, or was sent it."""
        return [
            {"number": number, "agent": agent, "hop": key[2], "generation": key[0], "ended": has_ended}
            for number, (key, _, agent, has_ended) in self.newest.items()
            if key != NO_KEY
        ]
