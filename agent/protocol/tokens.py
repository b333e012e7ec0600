"""Several tokens: a `Protocol` for each, behind the face of one. Each is routed, watched and reissued by itself.

1. Token 0's messages go as they are, and any other's go `Numbered`.
2. The machines share the agent's method and variables, its removals, and what it knows of busy links.
3. The agent makes one visit at a time, for the token that has been ready the longest.
4. Each token has an equal part of the budget of hops. The run ends once all have ended, and its x is their mean.
   A token that ends for any other cause ends the others.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from agent.data.scaling import revised_shard
from agent.data.shard import Shard
from agent.errors import Cause, InputError
from agent.privacy.masks import Masks
from agent.problem.agents import NOBODY, Agents
from agent.problem.spec import Spec
from agent.protocol.actions import Action, Note, Send
from agent.protocol.ending import Ending
from agent.protocol.links import Links
from agent.protocol.machine import Protocol
from agent.protocol.memory import Memory
from agent.protocol.messages import Decline, Message, Numbered, Outcome, Piece, Receipt, Reply, Sighting, Status
from agent.protocol.rounds.participant import Participant
from agent.protocol.rounds.verdict import Verdict
from agent.protocol.route import SHARED_STATE
from agent.protocol.transit import Transit
from agent.protocol.waves.tree import Tree
from agent.token.token import NO_KEY, Key, Times, Token, X
from agent.walks import Row
from agent.world.chance import stream
from agent.world.timetable import Timetable

SAID_ONCE = ("refused", "target", SHARED_STATE)  # events that every machine would report alike


class Tokens:
    """It is its own `carrier`. `keeper`, `rounds` and `route` are those of the latest visit."""

    waves = None

    def __init__(self, spec: Spec, me: int, neighbours: Row, shard: Shard, boot: int, now: float) -> None:
        self.spec = spec
        self.me = me
        self.out = list[Action]()
        self.machines = [Protocol(_spec_of(spec, k), me, neighbours, shard, boot, now) for k in range(spec.tokens)]
        self._own = Participant(spec, revised_shard(shard, spec.revision), me)
        for machine in self.machines:
            machine.rounds.participant = self._own
        for number, machine in enumerate(self.machines[1:], 1):  # token 0 draws as a single token would
            machine.route.seed = machine.rounds.seed = stream(spec.seed, "token", number)
        self.transit = _SharedTransit(self.machines, self.out)
        self.slowness_s = self.machines[0].slowness_s
        self.ending: Endings | None = None
        self._turn_to(self.machines[0])

    def _turn_to(self, machine: Protocol) -> None:
        self.keeper = machine.keeper
        self.rounds = machine.rounds
        self.route = machine.route

    def follow(self, timetables: Mapping[int, Timetable], now: float) -> None:
        for machine in self.machines:
            machine.follow(timetables, now)

    def take_place(self, tree: Tree) -> None:
        """Only waves need one."""

    @property
    def carrier(self) -> "Tokens":
        return self

    @property
    def links(self) -> Links:
        """A machine that has ended no longer greets."""
        return next((machine for machine in self.machines if not machine.ending), self.machines[0]).links

    @property
    def next_number(self) -> int:
        """Of the token whose visit comes next, if any does."""
        return min(range(len(self.machines)), key=self._ready_at)

    @property
    def token(self) -> Token | None:
        return self.machines[self.next_number].token

    @property
    def last(self) -> Key:
        return self.machines[self.next_number].last

    @property
    def holding(self) -> bool:
        return any(machine.holding for machine in self.machines)

    @property
    def outcome(self) -> Outcome | None:
        return self.ending.outcome if self.ending else None

    @property
    def due(self) -> float:
        return min(machine.due for machine in self.machines)

    @property
    def visit_due(self) -> float:
        return self._ready_at(self.next_number)

    def _ready_at(self, number: int) -> float:
        machine = self.machines[number]
        token = machine.token
        if not (machine.holding and token):
            return math.inf
        if number and not (token.header.weight or self._own.weight or self.machines[0].ending):
            return math.inf  # token 0 counts the rows for all, since two counts could differ by rounding
        return max(machine.carrier.visit_due, machine.keeper.token_at)

    def visit(self, computed_s: float) -> bool:
        number = self.next_number
        machine = self.machines[number]
        token = machine.token
        assert token
        machine.rounds.now = self.rounds.now
        machine.rounds.measures_moves = self.rounds.measures_moves
        self._turn_to(machine)
        token.number = number
        self._align(token)
        if computed_s:
            machine.walking.count_wait()
        machine.walking.visit(computed_s)
        if token.total.any() or np.any(getattr(self._own.made, "share", 0.0)):
            raise InputError(
                f'the method "{self.spec.method}" uses token.total or self.share, which cannot go with --tokens '
                f"{self.spec.tokens}: an agent's share can be in only one total; use keeps and extra, or one token"
            )
        return True

    def _align(self, token: Token) -> None:
        """All tokens are to have one clock and one problem. Where two have counted the rows, the greater count wins."""
        header = token.header
        own = self._own
        header.started_s = min(machine.token.header.started_s for machine in self.machines if machine.token)
        if (header.weight, header.survey) < (own.weight, own.survey):
            header.weight = own.weight
            header.survey = own.survey
            self.rounds.reopen(token)

    def restore(self, memory: Memory, now: float) -> bool:
        if len(memory.each) != len(self.machines):
            return False
        fits = all(machine.restore(own, now) for machine, own in zip(self.machines, memory.each, strict=True))
        self._settle(now)
        return fits

    def memory(self) -> Memory:
        first, *others = (machine.memory() for machine in self.machines)
        vectors = self.rounds.own_vectors
        return first._replace(
            own_x=None if vectors is None else vectors[X],
            others=tuple(other._replace(variables=[]) for other in others),
        )

    def reply(self) -> Reply:
        replies = [machine.reply() for machine in self.machines]
        awaited = NOBODY
        for reply in replies:
            awaited |= NOBODY if reply.outcome else reply.awaited
        sightings = tuple(map(self._sighting, self.machines))
        return replies[self.next_number]._replace(
            holding=self.holding, awaited=awaited, outcome=self.outcome, tokens=sightings
        )

    def _sighting(self, machine: Protocol) -> Sighting:
        sent_to = machine.keeper.custody.to
        agent = self.me if sent_to is None or machine.ending else sent_to
        return Sighting(machine.last, machine.holding, agent, bool(machine.ending))

    def key_shown_by(self, message: Message) -> Key:
        number, message = _unwrapped(message)
        return self.transit.marked(self.machines[number].key_shown_by(message), number)

    def receive(self, sender: int, message: Message, now: float) -> None:
        number, message = _unwrapped(message)
        for machine in self.machines if type(message) is Decline else [self.machines[number]]:
            if type(message) is Status and not message.asked_s:
                _wait_for_busy(machine, sender, message, now)
            machine.receive(sender, message, now)
        self._settle(now)

    def undelivered(self, to: int, message: Message, now: float) -> None:
        number, message = _unwrapped(message)
        self.machines[number].undelivered(to, message, now)
        self._collect()

    def disconnected(self, j: int, now: float) -> None:
        for machine in self.machines:
            machine.disconnected(j, now)
        self._collect()

    def remove(self, agents: Agents, now: float) -> None:
        for machine in self.machines:
            machine.remove(agents, now)
        self._settle(now)

    def stand_in(self, now: float) -> None:
        for machine in self.machines:
            if not machine.ending:
                machine.stand_in(now)
        self._collect()

    def tick(self, now: float) -> None:
        for machine in self.machines:
            machine.tick(now)
        self._settle(now)

    def _settle(self, now: float) -> None:
        """Tell all the machines what one has learnt."""
        if not self.ending:
            self._share_removals(now)
            self._share_failure(now)
        self._collect()
        endings = [machine.ending for machine in self.machines if machine.ending]
        if len(endings) == len(self.machines) and not self.ending:
            self.ending = Endings(endings)
            outcome = self.ending.outcome
            self.out.append(Note(f"{outcome.status} at hop {outcome.hops}: {outcome.reason}"))

    def _share_removals(self, now: float) -> None:
        removed = self.machines[0].links.removed
        if all(machine.links.removed == removed for machine in self.machines):
            return
        for machine in self.machines:
            removed |= machine.links.removed
        for machine in self.machines:
            machine.remove(removed, now)
            if machine.ending:
                machine.links.remove(removed, now)
                machine.ending.untold.difference_update(removed)

    def _share_failure(self, now: float) -> None:
        if failure := _failure([machine.outcome for machine in self.machines]):
            for machine in self.machines:
                if not machine.ending:
                    machine.keeper.conclude(Verdict(failure.cause, failure.reason), now, failure.side)

    def _collect(self) -> None:
        for number, machine in enumerate(self.machines):
            for action in machine.out:
                if type(action) is Send and number:
                    self.out.append(Send(action.to, Numbered(number, action.message)))
                elif type(action) is Note and action.event not in SAID_ONCE:
                    self.out.append(action._replace(text=f"token {number}: {action.text}"))
                elif type(action) is not Note or not number:
                    self.out.append(action)
            machine.out.clear()


class Endings:
    """Of all the tokens, as one."""

    def __init__(self, endings: list[Ending]) -> None:
        self._endings = endings
        self.outcome = _mean_outcome([ending.outcome for ending in endings])

    @property
    def untold(self) -> set[int]:
        return set().union(*(ending.untold for ending in self._endings))

    @property
    def due(self) -> float:
        return min(ending.due for ending in self._endings)


class _SharedTransit(Transit):
    """All tokens use the same connections, so a link that is busy with one is busy for all."""

    def __init__(self, machines: list[Protocol], out: list[Action]) -> None:
        super().__init__(machines[0].links, machines[0].keeper.timing, out)
        self._machines = machines
        self._agents = machines[0].spec.agents

    def marked(self, key: Key, number: int) -> Key:
        """A piece names its token by a multiple of n + 1, added to the issuer."""
        generation, issuer, hop = key
        return key if key == NO_KEY else (generation, issuer + number * (self._agents + 1), hop)

    def vouch(self, key: Key, wait_s: float, now: float) -> None:
        number, issuer = divmod(key[1], self._agents + 1)
        if number < len(self._machines):
            self._machines[number].transit.vouch((key[0], issuer, key[2]), wait_s, now)

    def on_piece(self, sender: int, piece: Piece, now: float) -> bytes | None:
        whole = super().on_piece(sender, piece, now)
        self._share(sender)
        return whole

    def on_receipt(self, sender: int, receipt: Receipt, now: float) -> None:
        super().on_receipt(sender, receipt, now)
        self._share(sender)

    def _share(self, j: int) -> None:
        known, *others = (machine.links.all[j] for machine in self._machines)
        for link in others:
            link.sending_until = known.sending_until
            link.receiving_until = known.receiving_until
            link.piece_s = known.piece_s


Machine: TypeAlias = Protocol | Tokens


def machine_for(
    spec: Spec, me: int, neighbours: Row, shard: Shard, boot: int, now: float, masks: Masks | None
) -> Machine:
    if spec.tokens > 1:
        return Tokens(spec, me, neighbours, shard, boot, now)
    return Protocol(spec, me, neighbours, shard, boot, now, masks)


def _spec_of(spec: Spec, number: int) -> Spec:
    """With that token's part of the budget."""
    each, spare = divmod(spec.max_hops, spec.tokens)
    budget = max(1, each + (number < spare)) if spec.max_hops else 0
    return replace(spec, max_hops=budget)


def _unwrapped(message: Message) -> tuple[int, Message]:
    return (message.number, message.message) if type(message) is Numbered else (0, message)


def _wait_for_busy(machine: Protocol, sender: int, status: Status, now: float) -> None:
    """That neighbour is in a long visit for another token, so this one lies unread in its inbox. Stand in for it."""
    keeper = machine.keeper
    is_unread = status.last < keeper.last and status.boot == keeper.links.all[sender].boot
    if sender == keeper.custody.to and is_unread and not keeper.ending:
        keeper.custody.wait(now)
        keeper.search.alive(now)
        if now >= keeper.search.beacon_at:
            keeper.search.announce(keeper.last, now)


def _failure(outcomes: Sequence[Outcome | None]) -> Outcome | None:
    return next((outcome for outcome in outcomes if outcome and outcome.cause != Cause.HOPS), None)


def mean_times(times: Sequence[Times]) -> Times:
    return Times(*np.mean(times, axis=0).tolist())


def _mean_outcome(outcomes: list[Outcome]) -> Outcome:
    hops = sum(outcome.hops for outcome in outcomes)
    removed = NOBODY
    for outcome in outcomes:
        removed |= outcome.removed
    told = _failure(outcomes) or outcomes[0]._replace(reason=f"the budget of hops ran out at hop {hops:,}")
    return told._replace(
        x=np.mean([outcome.x for outcome in outcomes], axis=0),
        hops=hops,
        generation=sum(outcome.generation for outcome in outcomes),
        seconds=max(outcome.seconds for outcome in outcomes),
        removed=removed,
        survey=max(outcome.survey for outcome in outcomes),
        times=mean_times([outcome.times for outcome in outcomes]),
    )
