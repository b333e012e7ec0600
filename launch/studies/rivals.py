"""A gossip rival at its best: tuned, stopped by an oracle, and charged for its messages as a token is.

Its iterates do not depend on the links' conditions, so they are worked out once, and each trial only pays for them.
"""

import math
from itertools import islice
from typing import Any

import msgpack
import numpy as np

from agent.arrays import Vector
from agent.formats.wire import VERSION, Wire
from agent.solvers import local_of
from coordinator.reference import relative_error
from launch.engines.virtual_network import HOP_S
from launch.problem.step_sizes import smoothness
from launch.studies.gossip import RIVALS, adjacency
from launch.studies.trials import Trace, Trial

MOST_OCTAVES, DIVERGED = 40, 1e6


def errors_of(trial: Trial, value: float, most: int) -> Vector:
    """Of the agents' mean, which no agent knows, after each iteration; up to the goal."""
    problem, errors = trial.spec.problem, []
    agents = [local_of(shard, problem, problem.weight, trial.spec.solver) for shard in trial.shards]
    with np.errstate(all="ignore"):
        for x in islice(RIVALS[trial.method].iterates(agents, problem.f0(), adjacency(trial.neighbours), value), most):
            error = relative_error(x.mean(axis=0), trial.solution) or 0.0
            # Copies can swing ever wider about a mean that stays put.
            errors.append(error if error < DIVERGED and np.abs(x).max() < 1e100 else math.inf)
            if not trial.goal < errors[-1] < math.inf:
                break
    return np.array(errors)


def tune(trial: Trial) -> tuple[dict[str, Any], Vector]:
    """(what was tried, the best one's errors). The grid grows by octaves until its best point is inside, and is then
    refined round that point to an eighth of an octave.
    """
    spec, parameter = trial.spec, RIVALS[trial.method].parameter
    L = 1.0 if spec.problem.objective else smoothness(trial.shards, spec.problem)
    M = L + float(np.max(spec.problem.l2)) or 1.0
    given, runs = getattr(spec, parameter), dict[float, Vector]()
    start = given or (1 / M if parameter == "step" else M / 16)

    def score(octave: float) -> tuple[float, float, float]:
        if octave not in runs:  # there is no need to go on once it has lost
            most = min([spec.max_hops, *(len(errors) for errors in runs.values() if errors[-1] <= trial.goal)])
            runs[octave] = errors_of(trial, start * 2**octave, most)
        last = runs[octave][-1]
        return len(runs[octave]) if last <= trial.goal else math.inf, last, octave if last == math.inf else 0.0

    best = 0.0
    for width in () if given else (1, 1 / 2, 1 / 4, 1 / 8):
        while abs(best) < MOST_OCTAVES and (better := min(best, best - width, best + width, key=score)) != best:
            best = better
    score(best)
    tried = sorted(runs)
    found = {"parameter": parameter, "L": L, "grid": [start * 2**octave for octave in tried], "choice": start * 2**best}
    found["errors"] = [float(runs[octave][-1]) for octave in tried]
    return found | {"iterations": [len(runs[octave]) for octave in tried]}, runs[best]


def pay(trial: Trial, errors: Vector) -> Trace:
    """An agent goes on once it has heard from each neighbour. A lost message is sent again a round trip later, with
    no message spent on finding that out.
    """
    spec, links, rng = trial.spec, trial.conditions, np.random.default_rng(trial.spec.seed)
    size = len(msgpack.packb((VERSION, Wire(spec).tag, spec.agents - 1, 0, len(errors), bytes(8 * spec.features))))
    receivers, senders = adjacency(trial.neighbours).nonzero()
    own = [links.delays_s.get(link, 0.0) for link in zip(senders.tolist(), receivers.tolist(), strict=True)]
    delays = HOP_S + links.latency_s + np.array(own) + (size / links.bandwidth if links.bandwidth else 0.0)
    ready, messages, points = np.zeros(spec.agents), 0, []
    for iteration, error in enumerate(errors, 1):
        points.append((iteration, messages, messages * size, ready.max(), error))
        sends = rng.geometric(1 - links.loss, len(senders))
        np.maximum.at(ready, receivers, ready[senders] + (2 * sends - 1) * delays)
        messages += int(sends.sum())
    return Trace.of(np.array(points), trial.goal, "it diverged" if errors[-1] == math.inf else "")
