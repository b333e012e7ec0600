"""The moments of a replay, evenly spaced in time, and who had each token at them.

A row of the trace is written as a visit ends. So the token's holder is the agent of its *next* row, provided that no
hop is missing between the two. Where the trace does not show the holder, none is named.
"""

import bisect
import math
import re
from typing import Any, NamedTuple

import numpy as np

from coordinator.trace import Row
from launch.folder.run_folder import RunFolder

MOMENTS_EACH_ROW = 4
FEWEST_MOMENTS = 100
MOST_MOMENTS = 1000


class Moment(NamedTuple):
    seconds: float
    hop: int
    holders: list[tuple[int, int]]  # each token's number, and the agent that holds it or was sent it


class Stay(NamedTuple):
    until_s: float
    from_s: float
    agent: int


def moments(folder: RunFolder, rows: list[Row]) -> list[Moment]:
    if len(rows) < 2:
        return []
    rows = sorted(rows, key=lambda row: row.seconds)
    if folder.spec.snapshot_every > 1 and folder.spec.walk != "wave":  # only the recorded visits are known
        return [_at_visit(row) for row in rows[::-1][:: len(rows) // MOST_MOMENTS + 1][::-1]]
    stays = _stays(folder, rows)
    ends_s = [row.seconds for row in rows]
    count = min(max(MOMENTS_EACH_ROW * len(rows), FEWEST_MOMENTS), MOST_MOMENTS)
    found = []
    for seconds in np.linspace(ends_s[0], ends_s[-1], count)[:-1].tolist():
        holders = [(number, stay.agent) for number, own in sorted(stays.items()) if (stay := _stay_at(own, seconds))]
        found.append(Moment(seconds, rows[bisect.bisect_right(ends_s, seconds) - 1].hop, holders))
    return [*found, _at_visit(rows[-1])]


def _at_visit(row: Row) -> Moment:
    return Moment(row.seconds, row.hop, [(row.token or 0, row.agent)])


def _stay_at(stays: list[Stay], seconds: float) -> Stay | None:
    place = bisect.bisect_right(stays, (seconds, math.inf))
    return stays[place] if place < len(stays) and stays[place].from_s <= seconds else None


def _stays(folder: RunFolder, rows: list[Row]) -> dict[int, list[Stay]]:
    """By the token's number, in order of time."""
    conditions = folder.conditions
    compute_s = folder.mean_compute_s
    has_waves = folder.spec.walk == "wave"
    stays: dict[int, list[Stay]] = {}
    latest: dict[int, Row] = {}  # of each token, with no hop missing since
    for before, row in zip(rows[:1] + rows, rows, strict=False):
        number = row.token or 0
        is_same_root = has_waves and row.agent == before.agent
        if row.hop != before.hop + 1 and not is_same_root:
            latest.clear()
        last = latest.get(number)
        latest[number] = row
        own = stays.setdefault(number, [])
        from_s = max(before.seconds, row.seconds - compute_s(row.agent))
        if last and (row.generation, row.revision) == (before.generation, before.revision):
            from_s = last.seconds
            if conditions.links_change:  # it may have waited for the link
                left_s = row.seconds - compute_s(row.agent) - conditions.delay_s(last.agent, row.agent)
                from_s = max(from_s, left_s)
                own.append(Stay(from_s, last.seconds, last.agent))
        own.append(Stay(row.seconds, from_s, row.agent))
    return stays


def removals(events: list[dict[str, Any]], left_out: list[int]) -> list[tuple[int, float]]:
    """Each agent that the run went on without, and when: by an order, or because the others gave up on it."""
    removed_s: dict[int, float] = {}
    given_up_s = 0.0  # an event lists only the first few
    for event in events:
        if event["event"] == "remove":
            removed_s.setdefault(event["agent"], event["at"])
        elif event["event"] == "give-up":
            given_up_s = event["at"]
            listed = event["text"].partition("gave up on")[2].partition(" and ")[0]
            for agent in re.findall(r"\d+", listed):
                removed_s.setdefault(int(agent), given_up_s)
    return [(agent, removed_s.get(agent, given_up_s)) for agent in left_out]
