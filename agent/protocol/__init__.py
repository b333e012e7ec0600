"""The protocol: events in, actions out. It has no socket, clock or disk, so every engine runs this same code."""

from agent.protocol.actions import Action, Note, Save, Send, Visited
from agent.protocol.machine import Protocol
from agent.protocol.memory import Memory
from agent.protocol.waves.root import Waves

__all__ = ["Action", "Memory", "Note", "Protocol", "Save", "Send", "Visited", "protocol_for"]


def protocol_for(walk: str) -> type[Protocol]:
    return Waves if walk == "wave" else Protocol
