"""The accelerated method."""

from agent.methods.accelerated.method import Accelerated

__all__ = ["Accelerated"]
