"""Where the token goes next: by the walk's transition row, or on a patrol.

A patrol is a depth-first tour of at most 2n hops. It bounds the length of a round, and it finds
out who can be reached. It starts when a round runs long or a neighbour is down. A gathering method
gains nothing by a second visit, so its sweep is one patrol for each round.
"""

import math
from collections.abc import Iterable

from agent.methods import GatheringMethod, load_method
from agent.problem.agents import NOBODY
from agent.problem.plugins import is_own, load_walk, shared_state
from agent.problem.spec import Spec
from agent.protocol.actions import Action, Note
from agent.protocol.links import Links
from agent.token.token import NO_PATROL, NO_TIMES, Header, Token
from agent.walks import Given, Here, Row, Walk
from agent.world.chance import draw, stream

# Up to this many agents, the token carries the history that its walk asks for. Beyond, it
# repeats one depth-first tour, which needs one bit each.
HISTORY_LIMIT = 2048
REST_AFTER_S = 2.0  # of waiting for an agent; by then the others have all but stopped moving

# A patrol crosses each link of its tree twice, so one of 3n hops has lost its way. And a round that is hindered by a
# missing agent is given as long before a patrol takes over.
PATROL_HOPS_EACH = 3
LARGEST_ENTRY = 0xFFFFFFFF  # of the history
ROWS_WATCHED = 3  # at each agent, of a user's walk, for state that it should not keep
SHARED_STATE = "shared-state"  # the event that warns of it
LONG_ROUND = 4  # times n² hops, in which a random walk would have reached everyone on links that stay up
# A token that waits for a link slows down, to save hops, but can still tour four times while one is up.
HOPS_EACH_IN_A_CONTACT = 8
LEAST_PAUSE = 0.5  # of a hop, on average, for such a token
REST_SHARE = 3  # a rest is this many times as long as the wait so far


def history_length(spec: Spec) -> int:
    """How many numbers a token carries for its walk."""
    if spec.agents > HISTORY_LIMIT or spec.walk == "wave":
        return 0
    walk = load_walk(spec.walk)
    return spec.agents * [bool(walk.remembers), _counts(walk)].count(True)


def _counts(walk: Walk) -> bool:
    """A user's class may have that name for something of its own."""
    return walk.counts is True


def _round_hops(token: Token) -> int:
    """Since the token's round opened."""
    return token.header.hop - token.round.opened[2]


class Route:
    def __init__(self, spec: Spec, me: int, links: Links, chances: Row, out: list[Action]) -> None:
        self._spec = spec
        self._me = me
        self.seed = spec.seed  # of the walk's draws
        self._links = links
        self._walk = load_walk(spec.walk)
        if isinstance(self._walk, Given):
            self._walk.chances = chances
        self._remembers = bool(self._walk.remembers)
        self._counts = _counts(self._walk)
        self.tours = (self._remembers or self._counts) and not history_length(spec)
        self._only_gathers = spec.walk in ("sweep", "wave") and issubclass(load_method(spec.method), GatheringMethod)
        self._longest_round = self._walk.longest_round(spec.agents)
        # Where links come and go, the token pauses after the first of these, and waits for an agent after the second.
        self._long_round, self._very_long_round = sorted((self._longest_round, LONG_ROUND * spec.agents**2))
        self.last_row: Row | None = None  # for the log
        self._out = out
        self._rows_to_watch = ROWS_WATCHED if is_own(spec.walk) else 0
        self._patrol = 0  # the patrol that `_parent` belongs to
        # Of the last patrol that began here.
        self._began = 0
        self._began_at = 0.0
        self._began_times = NO_TIMES
        self._parent: int | None = None
        self.reached = NOBODY  # by the patrol that has just ended here
        self._rest: tuple[int | None, float] = None, 0.0  # for which neighbour, and until when

    def plan_rest(self, header: Header, most_s: float, now: float) -> None:
        """Once in a patrol, the token waits beside a lost agent, where that agent's return wakes it at once."""
        self._rest = (None, 0.0)
        patrol = header.patrol
        if patrol.waited_s > REST_AFTER_S and patrol.began not in (0, patrol.rested) and self._me not in patrol.lost:
            rest_s = min(REST_SHARE * patrol.waited_s, most_s, (self._spec.give_up or math.inf) - patrol.waited_s)
            for j in self._links.down:
                if j in patrol.lost:
                    header.patrol = patrol._replace(rested=patrol.began)
                    self._rest = (j, now + rest_s)

    @property
    def rests_until(self) -> float:
        return self._rest[1] if self._rest[0] in self._links.down else 0.0

    def pause_s(self, token: Token) -> float:
        """Where links come and go, how long the token stays after its visit, as the links now stand."""
        live = self._links.live
        spec = self._spec
        header = token.header
        ways = [j for j in live if self._walk.chances[j]] if isinstance(self._walk, Given) else live
        if not ways and (self._links.away or self._links.down):
            return math.inf
        if self._sought(token, self._links.away) and not self._sought(token, live):
            return math.inf
        if _round_hops(token) <= self._long_round or any(j not in header.visited for j in ways):
            return 0.0
        hop_s = spec.link_delay_s + spec.visit_s
        mean_s = max(spec.contact_s / (HOPS_EACH_IN_A_CONTACT * spec.agents) - hop_s, hop_s * LEAST_PAUSE)
        # It is random, or else a walk could fall into step with contacts that repeat, and miss an agent for ever.
        return -mean_s * math.log1p(-draw(stream(self.seed, "pause"), header.hop))

    def _sought(self, token: Token, neighbours: Iterable[int]) -> list[int]:
        """Those of them that a very long round still lacks. The token waits for one, and then goes straight there.

        Else it could always be elsewhere, or shut in, during a short contact that repeats.
        """
        if _round_hops(token) <= self._very_long_round:
            return []
        return [j for j in neighbours if j not in token.header.visited]

    def _row(self, header: Header) -> Row:
        links = self._links
        history = header.history
        n = self._spec.agents
        if not links.live:
            return {}
        here = Here(self._me, len(links.all), links.live, header.hop, history[:-n] if self._counts else history)
        if self._counts:
            here.visits = history[-n:]
        self.last_row = self._watched_row(here) if self._rows_to_watch else self._walk.row(here)
        return self.last_row

    def _watched_row(self, here: Here) -> Row:
        before = shared_state(self._walk)
        row = self._walk.row(here)
        self._rows_to_watch -= 1
        if changed := [name for name, value in shared_state(self._walk).items() if before.get(name) != value]:
            text = (
                f'warning: the walk "{self._spec.walk}" keeps "{changed[0]}" on its class or in its module. '
                "The agents of a simulation share that, and processes do not, so they walk differently; "
                "keep it on self, or use remembers or counts"
            )
            self._out.append(Note(text, SHARED_STATE))
            self._rows_to_watch = 0
        return row

    def choose(self, token: Token, whence: int | None, now: float) -> int | None:
        """The next holder, or None to stay."""
        header = token.header
        self.reached = NOBODY
        if header.history:
            if self._remembers:
                header.history[self._me] = header.hop & LARGEST_ENTRY
            if self._counts:
                place = self._me - self._spec.agents
                header.history[place] = min(header.history[place] + 1, LARGEST_ENTRY)
        if self._links.timetables and (sought := self._sought(token, self._links.live)):
            header.patrol = header.patrol._replace(began=0)
            return sought[0]
        round_hops = _round_hops(token)
        tours_each_round = self._only_gathers and not self._links.timetables
        if tours_each_round and not round_hops:  # the closer has yet to add to the new round
            header.patrol = NO_PATROL
            return None
        tours = self.tours or tours_each_round
        may_patrol = header.patrol is not NO_PATROL or self._links.down or header.removed is not NOBODY or tours
        if may_patrol or round_hops > self._longest_round:
            if not round_hops:  # a round has just opened, so nobody is missing
                began, _, reached, *_ = header.patrol
                header.patrol = NO_PATROL._replace(began=began, reached=reached) if self.tours else NO_PATROL
            if header.patrol.began and (step := self._step(header, whence, now)) is not None:
                return step
            if self._needs_patrol(header, round_hops):
                header.patrol = header.patrol._replace(began=header.hop, reached=NOBODY)
                self._began = header.hop
                self._began_at = now
                self._began_times = header.times
                return self._step(header, None, now)
        whither = sample(self._row(header), self.seed, header.hop)
        return None if whither is None or whither == self._me else int(whither)

    def _needs_patrol(self, header: Header, round_hops: int) -> bool:
        if self._links.timetables:  # a tour cannot tell who is missing, and only helps a walk that is stuck
            return round_hops > self._longest_round
        down = self._links.down
        if self.tours or self._only_gathers or header.patrol.awaited or any(j not in header.visited for j in down):
            return True
        # A neighbour that is down may have had its visit, and still hide agents that have not.
        # And a given matrix may reach some agents only through one that has been removed.
        hindered = down or (header.removed and isinstance(self._walk, Given))
        return round_hops > (PATROL_HOPS_EACH * self._spec.agents if hindered else self._longest_round)

    def _step(self, header: Header, whence: int | None, now: float) -> int | None:
        """Go on with the patrol, or end it and return None."""
        live = self._links.live
        me = self._me
        patrol = header.patrol
        if me not in patrol.reached:
            self._patrol = patrol.began
            self._parent = whence
            if me in patrol.lost:
                patrol = patrol._replace(awaited=patrol.awaited.minus(me), lost=patrol.lost.minus(me))
            header.patrol = patrol = patrol._replace(reached=patrol.reached.plus(me))
        for j in live:
            if j not in patrol.reached:
                return j
        if self._patrol == patrol.began and header.hop - patrol.began <= PATROL_HOPS_EACH * self._spec.agents:
            if self._parent in live:
                return self._parent
            if self._began == patrol.began and not self._links.timetables:
                self._count_missing(header, now)
        header.patrol = header.patrol._replace(began=0)
        return None

    def _count_missing(self, header: Header, now: float) -> None:
        patrol = header.patrol
        self.reached = patrol.reached
        awaited = self._spec.members - patrol.reached - header.removed
        lost = patrol.lost & awaited
        waited_s = patrol.waited_s + now - self._began_at if lost else 0.0
        header.patrol = patrol._replace(awaited=awaited, lost=lost or awaited, waited_s=waited_s)
        if awaited:  # then the whole tour was spent waiting, but for any recovery on the way
            recovering_s = header.times.recovering_s - self._began_times.recovering_s
            header.times = self._began_times.plus(0.0, now - self._began_at - recovering_s, recovering_s)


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
