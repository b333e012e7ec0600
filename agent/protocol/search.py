"""Is a token alive anywhere? Beacons say so; a search asks, and elects the freshest copy if none answers.

A needless reissue is safe, but puts a stale token in place of a good one. So nobody reissues without a search.
"""

import math

from agent.problem.agents import NOBODY, Agents
from agent.protocol.actions import Send
from agent.protocol.links import Links
from agent.protocol.messages import Beacon, Hello, Query
from agent.protocol.timing import Timing
from agent.token.token import NO_KEY, Key

LOSSY_COPIES = 3  # a flood must cross every link of a long path


class Search:
    def __init__(self, me: int, links: Links, timing: Timing, jitter: float, now: float) -> None:
        self._me = me
        self._links = links
        self._timing = timing
        self._jitter_s = jitter * timing.least_beacon_s
        self.newest = Beacon(NO_KEY, 0, 0)
        self._newest_at = -math.inf  # when that came
        self.has_heard = False  # of a token, since this agent started
        self.beacon_at = now + timing.beacon_s  # when a holder owes the next beacon
        self.watchdog_at = self._watchdog_after(now) + timing.grace_s
        self.ends_at = math.inf  # of this agent's own search
        self.overdue = False  # whether that search is the watchdog's
        self._leader = (NO_KEY, 0)
        self._leads_until = now
        self._queries: dict[int, float] = {}

    def alive(self, now: float) -> None:
        self.has_heard = True
        self._links.heard_at = now
        self.watchdog_at = self._watchdog_after(now)
        self.ends_at = math.inf

    def restart(self, was_holding: bool, now: float) -> None:
        """With a saved copy of the token. One that this agent was holding has died with it."""
        self.watchdog_at = now + self._timing.probe_s if was_holding else self._watchdog_after(now)

    def on_hello(self, hello: Hello, last: Key, now: float) -> None:
        """An agent that has just started counts the silence from when its neighbours do.

        Else, while agents keep crashing, none might live for long enough to search.
        """
        heard_at = now - hello.silent_s
        if self.has_heard or heard_at >= self._links.heard_at:
            return
        self._links.heard_at = heard_at
        has_begun = last != NO_KEY or hello.last != NO_KEY
        if has_begun and not self._queries:  # a search that it has heard of has set the watchdog already
            linked_at = now + self._timing.probe_s  # by when its other links should be up
            self.watchdog_at = min(self.watchdog_at, max(self._watchdog_after(heard_at), linked_at))

    def announce(self, key: Key, now: float, resting: bool = False) -> None:
        """As the holder. At rest it spares every other beacon, which the watchdog allows on links that lose none."""
        beacon = Beacon(key, self.newest.serial + 1, self._me)
        spared = resting and not self._timing.lossy
        self.newest = max(self.newest, beacon)
        self.beacon_at = now + (2 if spared else 1) * self._timing.beacon_s
        self._newest_at = now
        self._spread(beacon, None)

    def on_beacon(self, sender: int, beacon: Beacon, last: Key, now: float) -> bool:
        """Return whether it is news."""
        if beacon[:3] <= self.newest[:3]:
            return False
        self.newest = beacon
        self.beacon_at = now + self._timing.beacon_s
        self._newest_at = now
        self._spread(beacon, sender)
        if beacon.key >= last:
            self.alive(now)
        return True

    def news_for(self, j: int) -> list[Send]:
        """What a neighbour has missed while its link was away."""
        return [Send(j, self.newest._replace(told=NOBODY))] if self._newest_at >= self._links.all[j].left_at else []

    def begin(self, last: Key, overdue: bool, now: float) -> None:
        self.overdue = overdue
        self.ends_at = now + self._timing.search_s
        self.watchdog_at = self._watchdog_after(self.ends_at)
        self._queries[self._me] = now
        self._relay(None, Query(last, self._me, now, overdue), now)

    def on_query(self, sender: int, query: Query, last: Key, holding: bool, now: float) -> None:
        if query.sent_s <= self._queries.get(query.origin, -math.inf):
            return
        self._queries[query.origin] = query.sent_s
        self.beacon_at = now  # answer as soon as the token is here
        rank = query.key, query.origin
        if holding or (rank < self._leader and now < self._leads_until):
            return
        if query.key > last or (query.key == last and query.origin > self._me):
            self.watchdog_at = self._watchdog_after(now + self._timing.search_s)
            self.ends_at = math.inf
        elif query.overdue and self.ends_at == math.inf:
            return self.begin(last, True, now)
        self._relay(sender, query, now)

    def _spread(self, news: Beacon | Query, sender: int | None) -> None:
        if self._timing.crowd_s:  # there are paths enough
            told = news.told | Agents.of([self._me, *self._links.live])
            return self._links.flood(news._replace(told=told), spared=news.told)
        for _ in range(LOSSY_COPIES if self._timing.lossy else 1):
            self._links.flood(news, but=sender)

    def _watchdog_after(self, sign_at: float) -> float:
        return sign_at + self._timing.silence_s + self._jitter_s

    def _relay(self, sender: int | None, query: Query, now: float) -> None:
        self._leader = (query.key, query.origin)
        self._leads_until = now + self._timing.search_s / 2
        self._spread(query, sender)
