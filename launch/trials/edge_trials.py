"""One trial of async-admm, event by event.

An agent that has solved exchanges x with a random neighbour that has too, and both then solve again. Finding that
neighbour is free. An iteration is n solves, as many as one of a synchronous method.

Agents that have nothing more to tell each other rest, as a token does, and so spend no budget on a long wait.
"""

import heapq
import math
from collections.abc import Set

import numpy as np

from agent.world.chance import draw, stream
from launch.rivals.edge_admm import EdgeADMM
from launch.trials.outages import Lineup
from launch.trials.rival_trials import Progress, Renewal, make_rival
from launch.trials.rival_world import RivalWorld
from launch.trials.trial import WAITS_FOR_EVER, Trace, Trial

NEWS = 1e-4  # of the distance to the solution; an exchange that moves less has told nothing
QUIET_ITERATIONS = 10  # with no news, after which the agents rest


class _Rest:
    """Once there has been no news for long, only the links that have not been used since are worth using."""

    def __init__(self, links: int, iteration: int) -> None:
        self._links = links
        self._news_at = iteration
        self._quiet = set[frozenset[int]]()

    def note(self, a: int, b: int, has_news: bool, iteration: int) -> None:
        if has_news:
            self._news_at = iteration
            self._quiet.clear()
        else:
            self._quiet.add(frozenset((a, b)))

    def idle_links(self, iteration: int) -> Set[frozenset[int]]:
        """None if all are quiet: then nobody is missing, and the method is only slow."""
        is_resting = iteration > self._news_at + QUIET_ITERATIONS and len(self._quiet) < self._links
        return self._quiet if is_resting else frozenset()


class _Pairing:
    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._world = RivalWorld(trial)
        self._progress = Progress(trial)
        self._way_of = {way: k for k, way in enumerate(self._world.ways)}
        self._rival = make_rival(trial, EdgeADMM)
        self._renewal = Renewal(trial) if trial.spec.problem.is_moving else None
        self._lineup = Lineup.first(trial)
        self._place = {agent: agent for agent in range(trial.spec.agents)}  # in the rival's arrays
        self._solving: list[tuple[float, int]] = []  # a heap of when each solve ends
        self._ready: set[int] = set()
        self._partner: dict[int, int] = {}  # each agent's last
        self._seed = stream(trial.spec.seed, "pairs")
        self._draws = 0
        self._solves = 0
        self._members = trial.spec.agents
        self._changes_at = math.inf  # the next time that a link or an agent which holds up a pair may be back
        self._rest = self._new_rest()

    def run(self) -> Trace:
        everyone = np.arange(self._trial.spec.agents)
        self._start_solving(everyone, np.zeros(len(everyone)))
        while not self._progress.is_over:
            now = min(self._solving[0][0] if self._solving else math.inf, self._changes_at)
            now = math.inf if self._progress.is_resting else now
            if self._world.outages and (changed := self._world.outages.next_lineup(self._lineup, now)):
                now = self._line_up(changed)
            elif now == math.inf:
                return self._progress.trace(WAITS_FOR_EVER)
            asking = self._finish_solving(now)
            if now >= self._changes_at:
                asking = sorted(self._ready)
                self._changes_at = math.inf
            for agent in sorted(asking, key=lambda _: self._draw()):
                if agent in self._ready:
                    self._pair(agent, now)
        return self._progress.trace()

    def _draw(self) -> float:
        self._draws += 1
        return draw(self._seed, self._draws)

    def _start_solving(self, agents: np.ndarray, ready_at: np.ndarray) -> None:
        for ends_at, agent in zip(self._world.step_ends(agents, ready_at).tolist(), agents.tolist(), strict=True):
            heapq.heappush(self._solving, (ends_at, agent))

    def _finish_solving(self, now: float) -> list[int]:
        done = []
        while (
            self._solving and self._solving[0][0] <= now and not (self._progress.is_over or self._progress.is_resting)
        ):
            if (agent := heapq.heappop(self._solving)[1]) in self._place:
                if self._renewal:
                    self._renewal.renew(self._rival, self._place[agent], agent, now)
                self._rival.solve_at(self._place[agent])
                done.append(agent)
                self._solves += 1
                if self._solves % self._members == 0:
                    self._progress.add(self._rival, self._world, now, self._lineup.removed)
        self._ready.update(done)
        return done

    def _pair(self, agent: int, now: float) -> None:
        around = [j for j in self._trial.every_link[agent] if self._lineup.has_link(agent, j)]
        if not around:
            self._ready.discard(agent)
            return self._start_solving(np.array([agent]), np.array([now]))
        # Two that have just met would else keep meeting, since they are ready at the same moment.
        fresh = [
            j for j in around if len(self._place) == 2 or (self._partner.get(agent), self._partner.get(j)) != (j, agent)
        ]
        idle = self._rest.idle_links(iteration := self._progress.iterations)
        wanted = [j for j in fresh if j in self._ready and frozenset((agent, j)) not in idle]
        if free := [j for j in wanted if self._can_meet(agent, j, now)]:
            other = free[int(self._draw() * len(free))]
            self._ready -= {agent, other}
            self._partner |= {agent: other, other: agent}
            moved = self._rival.exchange(self._place[agent], self._place[other])
            if idle:  # this may end the rest, so all ask again
                self._changes_at = now
            has_news = bool(self._renewal) or moved > NEWS * self._progress.distance  # new rows may come at any time
            self._rest.note(agent, other, has_news, iteration)
            ways = np.array([self._way_of[other, agent], self._way_of[agent, other]])
            self._start_solving(np.array([agent, other]), self._world.arrivals(ways, np.full(2, now)))

    def _can_meet(self, a: int, b: int, now: float) -> bool:
        states = self._world.link(self._way_of[a, b], now), self._world.agent(a, now), self._world.agent(b, now)
        if out_until := [until for is_up, until in states if not is_up]:
            self._changes_at = min(self._changes_at, max(out_until))
        return not out_until

    def _line_up(self, lineup: Lineup) -> float:
        self._rival = make_rival(self._trial, EdgeADMM, lineup, (self._rival, self._lineup))
        agents = lineup.agents(self._trial)
        starting = [i for i in agents if i not in self._place]
        if self._progress.is_resting:
            self._solving.clear()
            self._ready.clear()
            starting = agents
        self._start_solving(np.array(starting, int), np.full(len(starting), lineup.since))
        self._progress.line_up(lineup, self._world)
        self._members = len(self._trial.members(lineup.revision))
        self._place = {agent: k for k, agent in enumerate(agents)}
        self._lineup = lineup
        self._changes_at = lineup.since
        self._ready &= set(self._place)
        self._rest = self._new_rest()
        return lineup.since

    def _new_rest(self) -> _Rest:
        return _Rest(sum(self._lineup.has_link(*way) for way in self._world.ways) // 2, self._progress.iterations)


def run_by_edges(trial: Trial) -> Trace:
    with np.errstate(all="ignore"):
        return _Pairing(trial).run()
