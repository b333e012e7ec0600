"""Rows that change with time. To bring your own, subclass `Stream`."""

from agent.streams.base import Stream

__all__ = ["Stream"]
