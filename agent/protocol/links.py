"""Which neighbours an agent can reach. A link is up once a Hello has made the round trip.

A link that is *away* by its timetable is no fault: it is neither used nor greeted, and it keeps what it knew.
"""

import json
import math
from array import array
from collections.abc import Mapping
from dataclasses import dataclass

from agent.data.outline import Outline
from agent.data.shard import Shard, fingerprint
from agent.errors import InputError
from agent.problem.agents import NOBODY, Agents
from agent.problem.spec import Spec, differences
from agent.protocol.actions import Action, Note, Send
from agent.protocol.messages import Hello, Message
from agent.token.token import NO_KEY, Key
from agent.world.timetable import Timetable

FIRST_RETRY_S = 0.01
LAST_RETRY_S = 0.5
GONE_S = 3.0


@dataclass(slots=True)
class Link:
    up: bool = False
    boot: int = 0
    degree: int = 1
    last: Key = NO_KEY  # as of its latest Hello
    hello_at: float = 0.0
    echoed: int = 0  # the boot that our latest Hello echoed
    retry_s: float = FIRST_RETRY_S
    lost_at: float | None = None
    delay_s: float = 0.0  # its delay, where that has proved longer than declared
    silent: bool = False  # whether it was given up for not answering
    data: int = 0  # its data's fingerprint, which is fixed once we have seen a token
    difference: str = ""  # how its settings differ from ours
    away: bool = False
    left_at: float = 0.0  # when it last went away
    changes_at: float = 0.0  # by its timetable
    sending_until: float = 0.0  # this and the next: until when a large message is known to be on its way
    receiving_until: float = 0.0
    piece_s: float = 0.0  # what was allowed for a piece, when a large message was last slow

    @property
    def busy_until(self) -> float:
        return max(self.sending_until, self.receiving_until)

    def is_busy(self, now: float) -> bool:
        """Then questions or their answers wait behind a large message, and silence proves nothing."""
        return now < self.busy_until


class Links:
    def __init__(
        self, spec: Spec, neighbours: list[int], boot: int, shard: Shard, crowd_s: float, out: list[Action], now: float
    ) -> None:
        self.all = {j: Link(hello_at=now) for j in sorted(neighbours)}
        self.boot = boot
        self.data = fingerprint(shard)
        self.removed = NOBODY
        self._places = {j: place for place, j in enumerate(self.all)}
        self.fingerprints = array("I", [0]) * len(self.all)  # each link's `data`, ready to be saved at every visit
        self.live: dict[int, int] = {}  # each reachable member's degree
        self.away: list[int] = []  # the members whose links are away
        self.down = list(self.all)  # the other members
        self.timetables: Mapping[int, Timetable] = {}
        self.changes_at = math.inf  # when `follow_timetables` is next due
        self.isolated_at = now if self.down else math.inf  # when the last live link went
        self.due = now
        self.heard_at = now  # the last sign of a token, which `Search` keeps and a Hello tells
        self._agreed = spec.agreed_json
        self._revision = spec.revision
        self._out = out
        self._outline = Outline.of(spec.recipe, None if spec.private else shard).text
        self._last_retry_s = LAST_RETRY_S + crowd_s
        self._answer_s = 2 * spec.link_delay_s + crowd_s + 0.05  # for a Hello that has left to be answered

    def restore(self, fingerprints: "array[int]") -> None:
        for place, (link, data) in enumerate(zip(self.all.values(), fingerprints, strict=False)):
            link.data = self.fingerprints[place] = data

    def follow_timetables(self, now: float) -> list[int]:
        """Return the neighbours whose links have come back."""
        back = []
        for j, timetable in self.timetables.items():
            if now >= (link := self.all[j]).changes_at:
                is_up, link.changes_at = timetable.at(now)
                if is_up and link.away:
                    back.append(j)
                    self._hurry(link, now)
                elif not (is_up or link.away):
                    link.left_at = now
                link.away = not is_up
        self.changes_at = min((link.changes_at for link in self.all.values()), default=math.inf)
        self._sort(now)
        return [j for j in back if j not in self.removed]

    def tick(self, last: Key, now: float) -> None:
        self.due = math.inf
        for j in self.down:
            link = self.all[j]
            if now >= link.hello_at and link.is_busy(now):
                link.hello_at = now + self._last_retry_s
            elif now >= link.hello_at:
                self.greet(j, last, now)
            self.due = min(self.due, link.hello_at)

    def try_again(self, j: int, now: float) -> None:
        """A Hello could not leave, so there is no answer to wait for."""
        link = self.all[j]
        gone = link.lost_at is not None and now > link.lost_at + GONE_S  # if it restarts, it will greet us
        link.echoed = 0
        link.hello_at = now + link.retry_s * (2 if gone else 0.5) + 2e-4 * len(self.down)
        self.due = min(self.due, link.hello_at)

    def greet(self, j: int, last: Key, now: float) -> None:
        link = self.all[j]
        link.hello_at = now + link.retry_s + self._answer_s
        link.retry_s = min(2 * link.retry_s, self._last_retry_s)
        link.echoed = link.boot
        asks = not (link.up or link.difference or j in self.removed)
        hello = Hello(
            boot=self.boot,
            echo=link.boot,
            asks=asks,
            degree=len(self.all),
            last=last,
            removed=self.removed,
            agreed=self._agreed,
            data=self.data,
            yours=link.data if last != NO_KEY else 0,
            outline=self._outline,
            silent_s=max(0.0, now - self.heard_at),
            revision=self._revision,
        )
        self._out.append(Send(j, hello))

    def check_own_data(self, j: int, theirs: int) -> None:
        """Rounds and results already hold this agent's terms, so other data would make them false."""
        if theirs not in (0, self.data):
            raise InputError(
                f"the data has changed since agent {j} joined this run; put the old data back, "
                "or start afresh by deleting state.0 and state.1 of every agent"
            )

    def on_hello(self, j: int, hello: Hello, last: Key, now: float) -> None:
        link = self.all[j]
        if hello.boot != link.boot:
            self.lose(j, "it has restarted", now)
            link.boot = hello.boot
            link.silent = False
            link.difference = ""
            link.sending_until = 0.0
            link.receiving_until = 0.0
            self._hurry(link, now + FIRST_RETRY_S + self._answer_s)
            if hello.outline != self._outline:
                for doubt in Outline.read(self._outline).doubts(Outline.read(hello.outline)):
                    self._out.append(Note(f"warning: {doubt}", "target", j))
        link.degree = hello.degree
        link.last = hello.last
        if found := (hello.agreed != self._agreed or hello.outline != self._outline) and self._differences(hello):
            self.refuse(j, found)
        else:
            self.check_own_data(j, hello.yours)
            link.data = link.data if link.data and last != NO_KEY else hello.data
            self.fingerprints[self._places[j]] = link.data & 0xFFFFFFFF
        if not found and hello.echo == self.boot and not link.up and j not in self.removed:
            link.up = True
            self._sort(now)
            if link.lost_at is not None:
                away = now - link.lost_at
                self._out.append(Note(f"the link to {{peer}} is back after {away:.2f} s", "link-up", j, away))
            elif link.echoed == hello.boot:  # our answer has crossed its question; if that is lost, it asks again
                return
        if hello.asks:
            self.greet(j, last, now)

    def lose(self, j: int, why: str, now: float) -> None:
        link = self.all[j]
        if link.up:
            link.up = False
            link.lost_at = now
            self._hurry(link, now)
            self._sort(now)
            self._out.append(Note(f"lost the link to {{peer}}: {why}", "link-down", j))

    def remove(self, agents: Agents, now: float) -> None:
        self.removed |= agents
        for j, link in self.all.items():
            link.up = link.up and j not in self.removed
        self._sort(now)

    def flood(self, message: Message, but: int | None = None, spared: Agents = NOBODY) -> None:
        self._out.extend(Send(j, message) for j in self.live if j != but and j not in spared)

    def refuse(self, j: int, difference: str) -> None:
        if not (self.all[j].difference or self.all[j].up):
            self.all[j].difference = difference
            self._out.append(Note(f"refused {{peer}}: {difference}", "refused", j))

    def _differences(self, hello: Hello) -> str:
        ours = Outline.read(self._outline)
        theirs = Outline.read(hello.outline)
        try:
            agreed = [dict(json.loads(text)) for text in (self._agreed, hello.agreed)]
        except (ValueError, TypeError, RecursionError):
            return "its settings cannot be read"
        columns = list(ours.other_columns(theirs)) if differences(*agreed) else []
        for side in agreed if columns else ():  # their digests would say no more
            side.pop("columns", None)
            side.pop("guessed_levels", None)
        clashes = [*ours.clashing_units(theirs), *ours.clashing_expressions(theirs)]
        return "; ".join(filter(None, [*columns, *clashes, differences(*agreed)]))

    def _hurry(self, link: Link, when: float) -> None:
        link.hello_at = when
        link.retry_s = FIRST_RETRY_S
        self.due = min(self.due, when)

    def _sort(self, now: float) -> None:
        self.live = {j: link.degree for j, link in self.all.items() if link.up and not link.away}
        self.away = [j for j, link in self.all.items() if link.away and j not in self.removed]
        self.down = [j for j, link in self.all.items() if not (link.up or link.away or j in self.removed)]
        self.isolated_at = min(self.isolated_at, now) if self.down and not self.live else math.inf
