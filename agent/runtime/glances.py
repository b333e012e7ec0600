"""What an agent tells someone who watches the run. It is worked out on request, so a hop pays nothing for it."""

import math
from enum import StrEnum

from agent.protocol.machine import Protocol
from agent.protocol.messages import Command, Glance
from agent.protocol.tokens import Machine, Tokens
from agent.token.token import NO_TIMES, Stage

GLANCE = Command("status", text="glance")


class Doing(StrEnum):
    """With a token."""

    NOTHING = ""
    SENT = "sent"  # and not known to have been passed on
    COMPUTING = "computing"
    QUEUED = "queued"  # behind another token
    WAITING = "waiting"  # for a link or an agent
    LEADING = "leading"  # waves, as their root
    ENDED = "ended"


def glances(protocol: Machine, is_computing: bool, solve_s: float, now: float) -> tuple[Glance, ...]:
    machines = protocol.machines if isinstance(protocol, Tokens) else [protocol]
    next_number = protocol.next_number if isinstance(protocol, Tokens) else 0
    found = []
    for number, machine in enumerate(machines):
        keeper = machine.keeper
        doing = _doing(machine, number == next_number, now)
        sent_to = keeper.custody.to
        agent = sent_to if doing == Doing.SENT and sent_to is not None else machine.me
        glance = Glance(machine.last, agent, doing.value, keeper.token_at, now, NO_TIMES, is_computing, solve_s)
        if token := machine.token:
            glance = glance._replace(started_s=token.header.started_s, times=token.header.times)
        if token and machine.spec.problem.decision:
            imbalance = token.round.record.violation if token.round.number else math.inf
            glance = glance._replace(prices=token.round.candidate, imbalance=imbalance)
        found.append(glance)
    return tuple(found)


def _doing(machine: Protocol, is_next: bool, now: float) -> Doing:
    if machine.ending:
        return Doing.ENDED
    if not (machine.holding and machine.token):
        return Doing.NOTHING if machine.keeper.custody.to is None else Doing.SENT
    if machine.waves and machine.token.header.waves.stage != Stage.WALK:
        return Doing.LEADING
    if machine.carrier.visit_due > now:
        return Doing.WAITING
    return Doing.COMPUTING if is_next else Doing.QUEUED
