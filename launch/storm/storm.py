"""The fault simulator: the real protocol under seeded faults, then a healed phase that must converge.

Throughout, no certificate may be false, no two results may differ, no message may leave an edge or
cross one that is away, and no agent may visit with a token older than one it has seen, or use a mask twice.
A kill leaves only what the agent last saved, which must hold its result, removals, visits and last pass of the token.
Some schedules have joins, leaves and updates too, and each certificate is then held to its own revision.
"""

import operator
import random
from collections.abc import Callable
from dataclasses import replace
from functools import reduce

from agent.privacy.masks import LEAST_SITES
from agent.problem.agents import NOBODY, Agents
from agent.protocol.messages import Command
from agent.world.timetable import Timetable
from launch.engines.virtual_network import SimulatedAgent, Simulation
from launch.living.orders import described
from launch.settings import Settings
from launch.storm.changes import Changes
from launch.storm.checks import Checked, CheckedInWaves
from launch.storm.decisions import draw_sharing
from launch.storm.kept_decisions import KeptDecisions
from launch.storm.problems import (
    LeastVisited,
    draw_chances,
    draw_conditions,
    draw_problem,
    draw_timing,
    with_survey,
)
from launch.storm.referee import Referee, Violation
from launch.storm.several import CheckedTokens, has_one_copy_each, with_tokens
from launch.storm.truth import has_cvxpy
from launch.world.network import neighbours_of
from topologies import FAMILIES

HEALED_HOPS = 1_000_000  # where links are seldom up, one round of a random walk can take over 100,000
HEALED_S = 1_000_000
LBFGS_SHARE = 0.12
LIVING_SHARE = 0.4  # of the schedules that are not private
SHARING_SHARE = 0.08  # of those that have neither waves nor masks
CHANGE_SHARE = 0.3  # of their faults


class Storm(Simulation):
    def __init__(
        self, seed: int, narrate: Callable[[str], None] | None = None, waves: bool = False, private: bool = False
    ) -> None:
        """With `waves`, the token is split, as it is in a fifth of the schedules anyway. A tenth are `private`."""
        self._random = rng = random.Random(seed)
        private = private or random.Random(f"private {seed}").random() < 0.1
        family = rng.choice(list(FAMILIES))
        n = max(rng.randint(2, 10), LEAST_SITES if private else 0)
        settings = Settings().changed(
            topology=f"grid{rng.randint(2, 3)}x{rng.randint(2, 3)}" if family == "grid" else f"{family}{n}",
            method=rng.choice(["stochalm", "accelerated"]),
            walk=rng.choice(["", "", "sweep"]),
            epsilon=rng.choice([0.0, 0.01, 0.3]),
            latency=rng.choice([0.01, 0.03, 0.1]),
            give_up=rng.choice([0.0, 0.0, 0.0, 4.0]),
            engine="sim",
            seed=seed,
        )
        more = random.Random(f"more {seed}")  # apart, so that a new kind of problem leaves most schedules as they are
        self._waves = waves = waves or random.Random(f"waves {seed}").random() < 0.2
        if waves:
            settings = settings.changed(method="accelerated", walk="wave")
        elif random.Random(f"counts {seed}").random() < 0.05:
            settings = settings.changed(walk=f"{LeastVisited.__module__}:{LeastVisited.__name__}")
        if private:
            settings = settings.changed(method="newton", private=True, min_count=0, give_up=0.0)
        self._living = living = random.Random(f"living {seed}")
        lives = not private and living.random() < LIVING_SHARE
        settings = settings.changed(standardize=lives and living.random() < 0.3)
        if draws_decisions(seed) and not (waves or private):
            plan = draw_sharing(settings)
        else:
            settings = settings.changed(method="newton") if more.random() < 0.2 else settings
            if random.Random(f"lbfgs {seed}").random() < LBFGS_SHARE:
                settings = settings.changed(method="lbfgs", walk=settings.solving.walk or "sweep")
            plan = draw_problem(settings, rng, more)
        lives = lives and not plan.spec.problem.path
        self._narrate = narrate
        # Some runs count their rows on the token, as a deployment does.
        counts = rng.random() < 0.5 and not (plan.spec.give_up or plan.spec.problem.own_function or lives)
        spec = replace(plan.spec, snapshot_every=0, run=f"storm{seed}")  # its name seeds the dither of masked sums
        spec = replace(spec, problem=replace(spec.problem, weight=0.0)) if counts else spec
        held = fitted = plan.shards
        if counts and more.random() < 0.5:  # and some work out their own scaling too
            spec, held, fitted = with_survey(spec, held, more.random() < 0.5)
        neighbours = neighbours_of(plan.graph)
        links = random.Random(f"links {seed}")
        conditions = draw_conditions(neighbours, spec, links)
        chances = [] if waves else draw_chances(neighbours, links)
        conditions = draw_timing(conditions, neighbours, spec, random.Random(f"world {seed}"))
        spec = conditions.allowed_for(replace(spec, walk="transitions") if chances else spec)
        spec = with_tokens(spec, seed)
        super().__init__(spec, neighbours, held.__getitem__, 0.0, conditions, chances)
        self.referee = Referee(replace(spec, problem=plan.spec.problem), dict(enumerate(fitted)), KeptDecisions(self))
        self._changes = Changes(plan, spec, living, not (chances or conditions.contacts)) if lives else None
        self._links_change = conditions.links_change
        self._timetables: dict[tuple[int, int], Timetable] = {}
        self._loss, self._repeat, self._late = (rng.choice([0, 0, most / 5, most]) for most in (0.3, 0.2, 0.2))
        self._cuts_up = random.Random(f"pieces {seed}").random() < 0.25  # as over tcp
        self._side: set[int] = set()  # one side of a partition
        self._removed = NOBODY
        self.faults = 0
        method = spec.method + (", masked" if private else "")
        method += f", {spec.tokens} tokens" if spec.tokens > 1 else ""
        self.tell(f"{plan.declared.title}, intercept: {plan.declared.intercept}")
        self.tell(f"{settings.network.topology}, {method}, {spec.walk}, {self._loss:.0%} of messages lost")
        changes = "contacts" if conditions.contacts else "lasting"
        if conditions.flaky:
            changes = f"flaky {conditions.flaky}"
        self.tell(f"links: {changes}, jitter {conditions.world.jitter}; visits take {spec.visit_s:.3g} s on average")

    def play(self) -> None:
        """Raises `Violation`."""
        rng = self._random
        n = self.spec.agents
        for me in rng.sample(range(n), n):
            self.start(me)
        for _ in range(rng.randint(3, 25)):
            self._go(self.now + rng.expovariate(1 / rng.choice([0.05, 0.5, 3.0])))
            self._check_disks()
            if self._changes and self._living.random() < CHANGE_SHARE:
                self._change(self._changes)
            else:
                self._strike()
        self.tell("healed")
        self._loss = self._repeat = self._late = 0.0
        self._side = set()
        for me in self.spec.members:
            if me in self.agents:
                self.unpause(me)
            elif me not in self._removed:
                self._revive(me)
        limit = self.referee.visits + HEALED_HOPS
        deadline = self.now + HEALED_S
        goal = "convergence" if self.spec.tokens == 1 else "one live copy of each token"
        self.referee.trails.clear()
        while not self._is_over():
            if self.referee.visits > limit or self.now > deadline:
                raise Violation(f"no {goal} in {self.referee.visits:,} visits and {self.now:.0f} s")
            self._tell_of_change(1.0)
            self._go(self.now + 1 + self.now / 100)
        self._check_disks()
        self.referee.check_still_kept()

    def _is_over(self) -> bool:
        living = Agents.of([me for me in self.agents if not self._has_ended(me)])
        return not living or (self.spec.tokens > 1 and has_one_copy_each(self, self.referee.trails, living))

    def _has_ended(self, me: int) -> bool:
        outcome = self.agents[me].protocol.outcome
        # One that has been given up on is told of no change, so it rests on its old result.
        return me in self.outcomes or bool(outcome and (outcome.side or me in self._gone()))

    def tell(self, text: str) -> None:
        if self._narrate:
            self._narrate(f"{self.now:9.3f}  {text}")

    def make_agent(self, me: int, boot: int) -> SimulatedAgent:
        kind = CheckedInWaves if self._waves else CheckedTokens if self.spec.tokens > 1 else Checked
        agent = kind(self, me, boot, self.referee, self.tell)
        agent.cuts_up = self._cuts_up
        return agent

    def carry(self, sender: int, to: int, data: bytes) -> bool:
        if to in self.spec.left:  # the sender has yet to be told
            return False
        if to not in self.neighbours[sender]:
            raise Violation(f"agent {sender} sent a message to agent {to}, which is no neighbour")
        if self._links_change and self._is_away(sender, to):
            raise Violation(f"agent {sender} sent a message to agent {to} while their link was away")
        rng = self._random
        delay = self.spec.link_delay_s
        if (sender in self._side) != (to in self._side) or rng.random() < self._loss:
            return True
        if rng.random() < self._repeat:
            self.deliver(to, data, delay + rng.expovariate(1.0))
        if rng.random() < self._late:
            return self.deliver(to, data, delay + rng.expovariate(2.0))
        return self.travel(sender, to, data, len(data))

    def _is_away(self, a: int, b: int) -> bool:
        """By a timetable of its own, and for longer than the clock's rounding."""
        if (a, b) not in self._timetables:
            self._timetables[a, b] = self.conditions.timetable(a, b, self.spec.seed)
        return not any(self._timetables[a, b].at(when).is_up for when in (self.now, self.now - 1e-8))

    def _check_disks(self) -> None:
        for agent in self.agents.values():
            assert isinstance(agent, Checked)
            agent.check_saved()

    def _go(self, until: float) -> None:
        while not self.run(until, steps=HEALED_HOPS):
            if len(self._queue) > 10_000:
                raise Violation("messages multiply without end")

    def _gone(self) -> Agents:
        """Those that are removed, as a launcher would learn by asking."""
        known = (agent.protocol.links.removed for agent in self.agents.values())
        return reduce(operator.or_, known, self._removed) - self.spec.left

    def _change(self, changes: Changes) -> None:
        up = [me for me, agent in self.agents.items() if agent.backlog is None]
        hop = max((agent.protocol.last[2] for agent in self.agents.values()), default=0)
        if not (change := changes.draw(hop, self._gone(), up)):
            return
        self.faults += 1
        self.tell(described(change))
        self.referee.expect(*changes.afresh())
        situation = changes.situation
        self.revise(situation.spec, situation.neighbours, situation.shard_of)
        self._removed -= self.spec.left
        if change.action == "leave" and change.agent in self.agents:
            self.kill(change.agent)
        self._tell_of_change(0.6)
        if change.action == "join" and self._living.random() < 0.8:
            self.start(change.agent)

    def _tell_of_change(self, chance: float) -> None:
        """Those that a change has touched, each with that chance. Others only if those cannot spread it."""
        revision = self.spec.revision
        gone = self._gone()
        is_lost = not revision.can_spread(self.neighbours, gone)
        for me, agent in self.agents.items():
            is_behind = agent.spec.revision.number < (revision.number if is_lost else self.own_revision(me).number)
            if is_behind and agent.backlog is None and self._living.random() < chance:
                agent.obey(Command("revise", self._removed, news=revision), self.now)
                self.wake(agent, self.now)

    def _strike(self) -> None:
        rng = self._random
        members = list(self.spec.members)
        n = len(members)
        self._tell_of_change(0.5)
        holders = [me for me, agent in self.agents.items() if agent.protocol.holding]
        # The token is mostly on a link: then its receiver is the one to lose.
        newest = max(self.agents.values(), key=lambda agent: agent.protocol.last, default=None)
        near = holders or ([newest.me, *self.neighbours[newest.me]] if newest else members[:1])
        me = rng.choice(near) if rng.random() < 0.5 else rng.choice(members)
        fault = rng.choices(["kill", "pause", "split", "mend", "crash", "remove"], [8, 3, 2, 6, 0.5, 0.3])[0]
        self.faults += 1
        self.tell(f"{fault} {me}")
        if fault == "split":
            self._side = set(rng.sample(members, rng.randint(0, n // 2)))
        elif fault == "pause" and me in self.agents:
            self.pause(me)
        elif fault in ("kill", "crash"):
            for victim in [me] if fault == "kill" else members:
                if victim in self.agents:
                    self.kill(victim)
        elif fault == "remove":
            self._remove(me)
        elif fault == "mend":
            for other in members:
                if other in self.agents and rng.random() < 0.5:
                    self.unpause(other)
                elif other not in self.agents and other not in self._removed and rng.random() < 0.8:
                    self._revive(other)

    def _revive(self, me: int) -> None:
        # A result that is wiped before anyone has heard it cannot be defended, so spare those disks.
        if not self.referee.has_result and self._random.random() < 0.3:
            self.tell(f"wipe {me}")
            self.referee.kept.wiped[me].append(self.disk.pop(me, b""))
        self.start(me)
        self.agents[me].obey(Command("remove", self._removed), self.now)

    def _remove(self, me: int) -> None:
        """A leaf, so that the rest stay connected; and only once the rows have been counted."""
        spec = self.spec
        has_enough = spec.member_count > 2 and len(spec.members - self._removed) > 1
        may_remove = has_enough and spec.problem.weight and not (spec.private or spec.problem.path)
        if len(self.neighbours[me]) == 1 and may_remove and not self.referee.has_result:
            self._removed = self._removed.plus(me)
            for gone in set(self._removed) & set(self.agents):
                self.kill(gone)
            for agent in self.agents.values():
                agent.obey(Command("remove", self._removed), self.now)
                self.wake(agent, self.now)


def draws_decisions(seed: int) -> bool:
    """Only CVXPY can check them."""
    return random.Random(f"decisions {seed}").random() < SHARING_SHARE and has_cvxpy()


def weather(seed: int, waves: bool = False, private: bool = False) -> tuple[int, int, int, str]:
    """(visits, certificates, faults, what went wrong or nothing)."""
    storm = Storm(seed, None, waves, private)
    wrong = ""
    try:
        storm.play()
    except Violation as violation:
        flags = (" --walk wave" if waves else "") + (" --private" if private else "")
        wrong = f"{violation}; replay it with: storm --replay {seed}{flags}"
    return storm.referee.visits, storm.referee.certificates, storm.faults, wrong
