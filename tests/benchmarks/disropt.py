"""Messages to an imbalance and a cost error of 1e-3: ours, a dual subgradient method's, and ADMM's.

The subgradient method is that of Falsone, Margellos, Garatti and Prandini (2017), as DISROPT 0.1.9 has it. It is
written here for all agents and steps at once, since DISROPT needs a process for each agent and a run for each step.
"""

import itertools
import warnings

import numpy as np

from launch import compare
from launch.settings import Settings
from launch.world.network import load_network, neighbours_of
from tests.benchmarks.harness import Row
from tests.decisions import generators, least_cost, vehicles

GOAL = 1e-3
ITERATIONS = 20_000
# Not in units of the true price, for a step that is that price over an agent's share would hold the answer.
STEPS = 2.0 ** np.arange(-16, 6, 0.25)
DECAYS = (0.0, 0.25, 0.5, 0.6, 0.75, 1.0)  # the step at iteration k is over k to this power
NAMES = ("a", "b", "lower", "upper")
IEEE30 = [
    (0.02, 2.0, 0.0, 80.0),
    (0.0175, 1.75, 0.0, 80.0),
    (0.0625, 1.0, 0.0, 50.0),
    (0.00834, 3.25, 0.0, 55.0),
    (0.025, 3.0, 0.0, 30.0),
    (0.025, 3.0, 0.0, 40.0),
]


def metropolis(neighbours):
    weights = np.zeros((len(neighbours),) * 2)
    for i, around in enumerate(neighbours):
        for j in around:
            weights[i, j] = 1 / (1 + max(len(around), len(neighbours[j])))
    return weights + np.diag(1 - weights.sum(axis=1))


def subgradient(shards, demand, weights, steps, decays):
    """Yields the last decisions and their running averages, with a row for each step. It asks Σ u ≥ demand."""
    a, b, lower, upper = (np.array([shard[name] for shard in shards]) for name in NAMES)
    prices = np.zeros((len(steps), len(shards)))
    average = np.zeros_like(prices)
    total = 0.0
    for k in itertools.count(1):
        step = (steps / k**decays)[:, None]
        mixed = prices @ weights
        with np.errstate(divide="ignore"):
            last = np.clip((mixed - b) / (2 * a), lower, upper)
        prices = np.maximum(mixed + step * (demand / len(shards) - last), 0.0)
        total = total + step
        average = average + step / total * (last - average)
        yield last, average


def best_subgradient(shards, demand, neighbours):
    """(messages, how), at the first moment that any step with either recovery is within the goal."""
    least = least_cost(shards, demand)[0]
    a, b = (np.array([shard[name] for shard in shards]) for name in NAMES[:2])
    steps, decays = np.array(list(itertools.product(STEPS, DECAYS))).T
    iterates = itertools.islice(subgradient(shards, demand, metropolis(neighbours), steps, decays), ITERATIONS)
    each = sum(map(len, neighbours))
    for exchanges, recoveries in enumerate(iterates):  # the first mixes zeros, so it is free
        for name, u in zip(("last", "average"), recoveries, strict=True):
            errors = np.maximum(np.abs(u.sum(axis=1) / demand - 1), np.abs((u * u @ a + u @ b) / least - 1))
            if errors[best := errors.argmin()] <= GOAL:
                return exchanges * each, f"step {steps[best]:.3g}/k^{decays[best]:g}, {name}"
    return ITERATIONS * each, "or more: no step got there"


def studied(shards, limit, topology):
    with warnings.catch_warnings(action="ignore"):
        options = {"decision": "quadratic", "topology": topology, "tol": GOAL, **limit}
        summaries = [
            compare(shards, methods=[method], trials=1, hops=hops, **options).summary.iloc[0]
            for method, hops in (("accelerated", 30_000), ("admm", 600), ("relaxed-admm", 600))
        ]
    ours, *rivals = summaries
    return ours, min((rival for rival in rivals if rival.reached), key=lambda rival: rival.hops)


def cases():
    yield "6 generators", [dict(zip(NAMES, row, strict=True)) for row in IEEE30], {"demand": 189.2}, "ring"
    for linear, family in ((False, "ring"), (False, "smallworld"), (True, "smallworld")):
        shards, limit = generators(0, linear)
        yield f"{len(shards)}{' linear' * linear} generators", shards, limit, family
    yield "20 vehicles", *vehicles(0), "ring"


def run(scratch):
    for title, shards, limit, family in cases():
        topology = f"{family}{len(shards)}"
        ours, admm = studied(shards, limit, topology)
        if "demand" in limit:
            neighbours = neighbours_of(load_network(Settings().changed(topology=topology).network, 0))
            theirs, how = best_subgradient(shards, limit["demand"], neighbours)
            detail = f"{theirs:,} ({how}) to {ours.messages:,.0f}"
            yield Row(f"{title}, {family}: subgradient's messages", theirs / ours.messages, "x", 20, None, detail)
        for axis in ("messages", "bytes", "seconds"):
            detail = f"{admm[axis]:,.7g} to {ours[axis]:,.7g}"
            yield Row(f"{title}, {family}: ADMM's {axis}", admm[axis] / ours[axis], "x", detail=detail)
