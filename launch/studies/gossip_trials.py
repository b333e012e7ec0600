"""One trial of a gossip method: stopped by an oracle, and charged for its messages as a token is.

Its iterates do not depend on the links' conditions. So unless it draws random numbers, they are worked out once, and
each trial only pays for them.
"""

import math
from functools import partial
from typing import NamedTuple

import msgpack
import numpy as np

from agent.arrays import Vector
from agent.errors import InputError
from agent.formats.wire import VERSION
from agent.problem.plugins import instance, load_class
from agent.problem.spec import digest
from launch.engines.virtual_network import HOP_S
from launch.studies.gossip import Gossip, adjacency
from launch.studies.rival_methods import RIVALS
from launch.studies.trials import Course, Trace, Trial

DIVERGED_ERROR, DIVERGED_ENTRY = 1e6, 1e100
ROUNDING_ERROR = 1e-15  # an error below this is the centralised solution's own


class Iterates(NamedTuple):
    measures: Vector  # as `Course` gives them
    exchanges: Vector  # before each iterate
    is_random: bool

    @property
    def errors(self) -> Vector:
        return self.measures[:, 0]


def make_gossip(trial: Trial) -> Gossip:
    kind = load_class("method", trial.method, RIVALS, Gossip)
    make = partial(kind, trial.spec, trial.shards, trial.neighbours)
    gossip = instance("method", trial.method, make, ("start", "iterate"), lambda *_: "")
    gossip.start()
    return gossip


def iterates_of(trial: Trial) -> Iterates:
    """They are measured at the agents' mean, which no agent knows."""
    course, exchanges, diverged = Course(trial), [], False
    with np.errstate(all="ignore"):
        gossip = make_gossip(trial)
        for _ in range(trial.spec.max_hops):
            gossip.iterate()
            if np.shape(gossip.x) != (shape := (trial.spec.agents, trial.spec.features)):
                raise InputError(f'the method "{trial.method}" must keep x an array of shape {shape}')
            error = course.add(np.mean(gossip.x, axis=0))
            exchanges.append(gossip.exchanges)
            # Copies can swing ever wider about a mean that stays put.
            diverged = not (error < DIVERGED_ERROR and np.abs(gossip.x).max() < DIVERGED_ENTRY)
            if diverged or error < ROUNDING_ERROR or (trial.stops and course.has_reached):
                break
    return Iterates(course.measures(diverged), np.array(exchanges), gossip.is_random)


def pay(trial: Trial, iterates: Iterates) -> Trace:
    """An agent goes on once it has heard from each neighbour. A lost message is sent again a round trip later, with
    no message spent on finding that out.
    """
    spec, links, rng = trial.spec, trial.conditions, np.random.default_rng(trial.spec.seed)
    vector = bytes(8 * spec.features)
    size = len(msgpack.packb((VERSION, digest(spec.run), spec.agents - 1, 0, len(iterates.errors), vector)))
    receivers, senders = adjacency(trial.neighbours).nonzero()
    own = [links.delays_s.get(link, 0.0) for link in zip(senders.tolist(), receivers.tolist(), strict=True)]
    delays = HOP_S + links.latency_s + np.array(own) + (size / links.bandwidth if links.bandwidth else 0.0)
    ready, messages, costs = np.zeros(spec.agents), 0, []
    for iteration, exchanges in enumerate(np.diff(iterates.exchanges, prepend=0), 1):
        for _ in range(exchanges):
            sends = rng.geometric(1 - links.loss, len(senders))
            np.maximum.at(ready, receivers, ready[senders] + (2 * sends - 1) * delays)
            messages += int(sends.sum())
        costs.append((iteration, messages, messages * size, ready.max(), messages * len(vector)))
    fault = f"the method {trial.method} diverged" if iterates.errors[-1] == math.inf else ""
    return Trace.of(np.array(costs), iterates.measures, trial.goal, fault)


def run_gossip(trial: Trial) -> Trace:
    return pay(trial, iterates_of(trial))
