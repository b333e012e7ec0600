"""The protocol: events in, actions out. It has no socket, clock or disk, so every engine runs this same code."""

from agent.protocol.actions import Action, Note, Save, Send, Visited
from agent.protocol.machine import Protocol
from agent.protocol.memory import Memory

__all__ = ["Action", "Memory", "Note", "Protocol", "Save", "Send", "Visited"]
