"""Where the token goes next: by the walk's transition row, or on a patrol.

A patrol is a depth-first tour of at most 2n hops. It bounds the length of a round, and it is
the census of who can be reached. It starts only when a round runs long or a neighbour is down.
"""

import math

from agent.methods.token import Token
from agent.problem.agents import NOBODY, Agents
from agent.problem.plugins import load_walk
from agent.problem.spec import Spec
from agent.protocol.links import Links
from agent.walks import Given, Here, Row

# Up to this many agents, the token of a walk that remembers carries each one's last visit. Beyond, it
# repeats one depth-first tour, which needs one bit each.
RECENT_LIMIT = 2048
REST_AFTER_S = 2.0  # of waiting for an agent; by then the others have all but stopped moving


def recent_length(spec: Spec) -> int:
    """How many last visits a token carries."""
    return spec.agents * (spec.agents <= RECENT_LIMIT and spec.walk != "wave" and load_walk(spec.walk).remembers)


class Route:
    def __init__(self, spec: Spec, me: int, links: Links, chances: Row) -> None:
        self._spec, self._me, self._links, self._walk = spec, me, links, load_walk(spec.walk)
        if isinstance(self._walk, Given):
            self._walk.chances = chances
        self._sweeps = spec.walk == "sweep"
        self.tours = self._walk.remembers and not recent_length(spec)
        self._longest_round = self._walk.longest_round(spec.agents)
        self._patrol = 0  # the patrol that `_parent` belongs to
        self._began, self._began_at = 0, 0.0  # the last one that began here
        self._parent: int | None = None
        self.census = NOBODY  # who was reached, just after a patrol has ended here
        self._rest: tuple[int | None, float] = None, 0.0  # for which neighbour, and until when

    def plan_rest(self, token: Token, most_s: float, now: float) -> None:
        """Once in a patrol, the token waits beside a lost agent, where that agent's return wakes it at once."""
        self._rest = None, 0.0
        if token.waited_s > REST_AFTER_S and token.patrol not in (0, token.rested) and self._me not in token.lost:
            rest_s = min(3 * token.waited_s, most_s, (self._spec.give_up or math.inf) - token.waited_s)
            for j in self._links.down:
                if j in token.lost:
                    token.rested, self._rest = token.patrol, (j, now + rest_s)

    @property
    def rests_until(self) -> float:
        return self._rest[1] if self._rest[0] in self._links.down else 0.0

    def row(self, token: Token) -> Row:
        links = self._links
        if not links.live:
            return {}
        return self._walk.row(Here(self._me, len(links.all), links.live, token.hop, token.recent))

    def choose(self, token: Token, whence: int | None, now: float) -> int | None:
        """The next holder, or None to stay."""
        self.census = NOBODY
        if len(token.recent):
            token.recent[self._me] = token.hop & 0xFFFFFFFF
        tours = self.tours
        if token.opened_hop == token.hop:  # a round has just opened
            token.awaited, token.lost, token.waited_s = NOBODY, NOBODY, 0.0
            token.patrol = token.patrol if tours else 0
        if token.patrol and (step := self._step(token, whence, now)) is not None:
            return step
        down = self._links.down
        # A neighbour that is down may have had its visit, and still hide agents that have not.
        # And a given matrix may reach some agents only through one that has been removed.
        hindered = down or (token.removed is not NOBODY and token.removed and isinstance(self._walk, Given))
        overlong = token.hop - token.opened_hop > (3 * self._spec.agents if hindered else self._longest_round)
        if (
            tours
            or overlong
            or (token.awaited is not NOBODY and token.awaited)
            or (down and any(j not in token.visited for j in down))
        ):
            token.patrol, token.trail = token.hop, NOBODY
            self._began, self._began_at = token.hop, now
            return self._step(token, None, now)
        if self._sweeps:  # the usual walk, without the objects that a row takes
            return min(self._links.live, key=token.recent.__getitem__, default=None)
        whither = sample(self.row(token), self._spec.seed, token.hop)
        return None if whither is None or whither == self._me else int(whither)

    def _step(self, token: Token, whence: int | None, now: float) -> int | None:
        """Go on with the patrol, or end it and return None."""
        live, me = self._links.live, self._me
        if me not in token.trail:
            token.trail = token.trail.plus(me)
            self._patrol, self._parent = token.patrol, whence
            if me in token.lost:
                token.awaited, token.lost = token.awaited.minus(me), token.lost.minus(me)
        for j in live:
            if j not in token.trail:
                return j
        if self._patrol == token.patrol and token.hop - token.patrol <= 3 * self._spec.agents:
            if self._parent in live:
                return self._parent
            if self._began == token.patrol:
                self._count(token, now)
        token.patrol = 0
        return None

    def _count(self, token: Token, now: float) -> None:
        self.census = token.trail
        token.awaited = Agents.first(self._spec.agents) - token.trail - token.removed
        if token.lost & token.awaited:
            token.lost &= token.awaited
            token.waited_s += now - self._began_at
        else:
            token.lost, token.waited_s = token.awaited, 0.0


def sample(row: Row, seed: int, hop: int) -> int | None:
    """The next agent, or None to stay."""
    u = None
    for neighbour, probability in row.items():
        if probability == 1:
            return neighbour
        u = (draw(seed, hop) if u is None else u) - probability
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
