"""Waves against one token and against tuned ADMM, in link delays and bytes; and on real processes.

NETWORKS, in the environment, may name more networks to try.
"""

import os
import shutil

import networkx as nx

import topologies
from launch import compare, solve
from launch.engines.virtual_network import HOP_S
from launch.studies.parallel import in_parallel
from tests import oracle
from tests.benchmarks.harness import Row, alternate, new_run
from tests.support import Recording, random_shards

DELAY_S = 0.01
ADMM = "relaxed-admm(alpha=0.95)"  # to tune both on 1,000 agents would take a quarter of an hour
FOR_RADII = ["ring30", "star300", "tree100", "geometric100", "smallworld1000", "grid25x40"]


def delays(options):
    """(link delays from the first token to the certificate, bytes), with no time for a solve."""
    world = Recording(spec={"snapshot_every": 0}, **{"method": "accelerated", "latency": DELAY_S} | options)
    outcome = world.solve()
    assert outcome.status == "converged"
    if "loss" not in options:
        assert oracle.error(outcome.x, oracle.minimise(world.pairs, 1 / len(world.pairs))) <= 1e-6
    return outcome.seconds / (DELAY_S + HOP_S), sum(agent.counters.bytes for agent in world.agents.values())


def run(scratch):
    networks = ["grid25x40", "smallworld1000", "star300", *os.environ.get("NETWORKS", "").split()]
    newton = {"topology": "grid25x40", "walk": "wave", "method": "newton", "features": 20, "loss": "logistic"}
    with in_parallel() as spread:
        jobs = [{"topology": network, "walk": walk} for network in networks for walk in ("wave", "sweep")]
        *found, (rounds, _) = spread(delays, [*jobs, newton])
    (waves, sent), *_ = found
    yield Row("grid25x40: link delays with waves", waves, "", None, 3000)
    for network, (waves, _), (one, _) in zip(networks, found[::2], found[1::2], strict=True):
        name = f"{os.path.basename(network)}: fewer link delays than one token"
        yield Row(name, one / waves, "x", 5, None, f"{waves:,.0f}, {one:,.0f}")
    yield Row("grid25x40, newton, logistic: link delays", rounds, "", None, 1000)

    found = compare(topology="grid25x40", methods=[ADMM], trials=1, hops=1000, tol=1e-6, latency=DELAY_S).summary
    theirs = float(found["bytes"].iloc[0])
    detail = f"{sent / 1e6:,.0f} MB, {theirs / 1e6:,.0f} MB in {found['hops'].iloc[0]:,.0f} iterations"
    yield Row("grid25x40: fewer bytes than tuned ADMM", theirs / sent, "x", 10, None, detail)
    yield from in_radii([*FOR_RADII, *networks[3:]])
    yield from in_tours(["tree100", "geometric100", *networks[3:]])
    yield from under_crashes()
    yield on_a_star(scratch)


def in_radii(networks):
    with in_parallel() as spread:
        found = spread(delays, [{"topology": network, "walk": "wave", "method": "newton"} for network in networks])
        for network, (taken, _) in zip(networks, found, strict=True):
            radius = nx.radius(topologies.load(network, seed=0), usebounds=True)
            yield Row(f"{os.path.basename(network)}, newton: radii", taken / radius, "", None, 5, f"{taken:.0f} delays")


def in_tours(networks):
    for network in networks:
        world = Recording(topology=network, method="newton")
        hops = world.solve().hops / 2  # one round solves the paper's problem, and one proves it
        name = f"{os.path.basename(network)}, newton, one token: hops a round, over the agents"
        yield Row(name, hops / len(world.pairs), "", None, 2, f"{hops:.0f} hops")


def under_crashes():
    world = {"features": 20, "latency": 0.01, "compute": 0.01, "tol": 1e-6, "trials": 5, "hops": 30000}
    for network in ("ring10", "grid3x4"):
        study = compare(topology=network, methods=["accelerated@wave"], vary={"chaos": [0, 4]}, **world)
        calm, crashing = study.summary["seconds"]
        detail = f"{crashing:.1f} s, {calm:.1f} s"
        yield Row(f"{network}: four crashes a second, against calm", crashing / calm, "x", None, 2.5, detail)


def on_a_star(scratch):
    shards = random_shards(0, 8, 200_000, 20, labels=True)

    def seconds(walk):
        options = {"topology": "star8", "loss": "logistic", "l1": 0, "l2": 0, "method": "newton", "walk": walk}
        result = solve(shards, out=(out := new_run(scratch)), **options)
        shutil.rmtree(out)
        assert result.status == "converged"
        return result.seconds

    waves, one = alternate(5, lambda: seconds("wave"), lambda: seconds("sweep"))
    return Row(
        "star8, newton, real processes: faster than one token",
        one / waves,
        "x",
        1.5,
        None,
        f"{waves:.2f} s, {one:.2f} s",
    )
