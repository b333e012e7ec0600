"""Walks: how a holder turns what it knows of its neighbours into a transition row."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

Row: TypeAlias = list[tuple[int, float]]  # (neighbour, probability); the rest is the chance to stay

# Up to this many agents, a sweeping token carries each one's last visit (4 bytes each). Beyond, it
# repeats one depth-first tour, which needs one bit each.
RECENT_LIMIT = 2048


def metropolis(degree: int, live: dict[int, int], recent: Sequence[int]) -> Row:
    """The paper's walk. `live` maps each reachable neighbour to its degree."""
    return [(j, 1 / max(degree, theirs)) for j, theirs in live.items()]


def uniform(degree: int, live: dict[int, int], recent: Sequence[int]) -> Row:
    return [(j, 1 / len(live)) for j in live]


def sweep(degree: int, live: dict[int, int], recent: Sequence[int]) -> Row:
    """Everything on the neighbour that the token visited least recently."""
    return [(min(live, key=recent.__getitem__) if len(recent) else min(live), 1.0)] if live else []


WALKS: dict[str, Callable[[int, dict[int, int], Sequence[int]], Row]] = {
    "metropolis": metropolis,
    "uniform": uniform,
    "sweep": sweep,
}


def recent_length(walk: str, agents: int) -> int:
    """How many last visits a token carries."""
    return agents if walk == "sweep" and agents <= RECENT_LIMIT else 0


def sample(row: Row, seed: int, hop: int) -> int | None:
    """The next agent, or None to stay."""
    if len(row) == 1 and row[0][1] == 1:
        return row[0][0]
    u = draw(seed, hop)
    for neighbour, probability in row:
        u -= probability
        if u < 0:
            return neighbour
    return None


def draw(seed: int, index: int) -> float:
    """A uniform number in [0, 1) that depends on its arguments alone (the SplitMix64 mixer).

    So a walk is the same on every engine and for every method, and no generator needs saving.
    """
    mask = (1 << 64) - 1
    z = (seed * 0xD1342543DE82EF95 + index * 0x9E3779B97F4A7C15 + 1) & mask
    z = ((z ^ z >> 30) * 0xBF58476D1CE4E5B9) & mask
    z = ((z ^ z >> 27) * 0x94D049BB133111EB) & mask
    return ((z ^ z >> 31) >> 11) / (1 << 53)
