"""A pause counts as waiting. Agents cannot tell one from a slow link or a death, so the launcher records it."""

from collections.abc import Iterable
from typing import Any

from agent.token.token import Times

WAITED = "waited"  # the event


def with_pauses(times: Times, seconds: float, events: Iterable[dict[str, Any]]) -> Times:
    """An event's `stuck_s` would otherwise be travelling, and its `given_up_s` recovering."""
    waits = [event for event in events if event["event"] == WAITED]
    stuck_s = min(sum(event.get("stuck_s", 0.0) for event in waits), max(0.0, seconds - sum(times)))
    given_up_s = min(sum(event.get("given_up_s", 0.0) for event in waits), times.recovering_s)
    return Times(times.computing_s, times.waiting_s + stuck_s + given_up_s, times.recovering_s - given_up_s)
