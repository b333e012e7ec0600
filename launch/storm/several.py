"""Schedules with several tokens. Nothing is certified there, so once healed each must have exactly one live copy."""

import random
from dataclasses import replace

from agent.methods import Method, why_not
from agent.problem.agents import NOBODY, Agents
from agent.problem.rules import uses_of_problem, uses_of_settings
from agent.problem.spec import Spec
from agent.protocol.tokens import Tokens
from agent.token.token import NO_KEY, Token
from launch.engines.virtual_network import SimulatedAgent, Simulation
from launch.storm.checks import Checked
from launch.storm.referee import Trail, Violation

TOKENS_SHARE = 0.1  # of the schedules whose settings and problem allow it
MOST_TOKENS = 4
TRAIL_HOPS_EACH = 10  # for each agent, in an unbroken trail that shows a token to be alone


class Marking(Method):
    """Each token carries its own number, so that it cannot pass for another."""

    extra = 1

    def visit(self, token: Token) -> None:
        mark = token.number + 1
        if token.extra[0, 0] not in (0, mark):
            token.x = float("inf")  # which stops the run, and no schedule may stop
        token.extra[0, 0] = mark


def with_tokens(spec: Spec, seed: int) -> Spec:
    rng = random.Random(f"tokens {seed}")
    if rng.random() >= TOKENS_SHARE:
        return spec
    method = f"{Marking.__module__}:{Marking.__name__}"
    several = replace(spec, method=method, tokens=rng.randint(2, MOST_TOKENS))
    return spec if why_not(method, uses_of_settings(several) | uses_of_problem(spec.problem)) else several


class CheckedTokens(Checked):
    def visit(self, now: float) -> None:
        protocol = self.protocol
        assert isinstance(protocol, Tokens)
        number = protocol.next_number
        token = protocol.machines[number].token
        assert token
        life = self.me, protocol.links.boot, number
        if token.key < (newest := self._referee.taken.get(life, NO_KEY)):
            raise Violation(f"agent {self.me} took token {number} at {token.key} after {newest}")
        before = token.key
        SimulatedAgent.visit(self, now)
        self._referee.taken[life] = token.key
        self._referee.visits += 1
        trail = self._referee.trails.get(number)
        revision = self.spec.revision.number
        if not trail or (trail.revision, trail.key) != (revision, before):
            trail = Trail(revision, before, NOBODY, 0)
        self._referee.trails[number] = Trail(revision, token.key, trail.visited.plus(self.me), trail.hops + 1)


def has_one_copy_each(simulation: Simulation, trails: dict[int, Trail], living: Agents) -> bool:
    """Whether each token has been to all those agents in one unbroken trail, and nobody holds another copy."""
    spec = simulation.spec
    for me in living:
        protocol = simulation.agents[me].protocol
        assert isinstance(protocol, Tokens)
        for number, machine in enumerate(protocol.machines):
            trail = trails.get(number)
            if not trail or trail.revision != spec.revision.number or me not in trail.visited:
                return False
            if trail.hops < TRAIL_HOPS_EACH * spec.agents or (machine.holding and machine.last != trail.key):
                return False
    return True
