"""tvopt's NIDS and PG-EXTRA, each at its best step, to the same true error on the same instance."""

import networkx as nx
import numpy as np
from tvopt import costs, distributed_solvers, networks

from tests import oracle
from tests.benchmarks.harness import Row, alternate, launch, simulated_seconds, timed

STEPS = 0.04 * 1.15 ** np.arange(4, -7, -1)


class Enough(Exception):
    pass


def tvopt_problem(shards):
    n, p = len(shards), shards[0][0].shape[1]
    f = [costs.Quadratic(A.T @ A / n + 0.1 / n * np.eye(p), -A.T @ y / n) for A, y in shards]
    # Both sums are scaled by n, which only rescales the step.
    f = [costs.Quadratic(n * part.A, n * part.b) for part in f]
    g = [costs.Norm_1(p, 0.01) for _ in shards]
    ring = networks.Network(nx.to_numpy_array(nx.cycle_graph(n)))
    return {"f": costs.SeparableCost(f), "g": costs.SeparableCost(g), "network": ring}


def iterations(solver, shards, step, solution, most):
    """Until the agents' mean is within 1e-6, which an oracle tells it for free. None if not within `most`."""
    problem, errors = tvopt_problem(shards), []
    proximal = problem["g"].proximal

    def watched(*arguments, **options):
        x = proximal(*arguments, **options)
        errors.append(oracle.error(x.mean(axis=-1).ravel(), solution))
        if not 1e-6 < errors[-1] < 1e3:
            raise Enough
        return x

    problem["g"].proximal = watched
    try:
        solver(problem, float(step), num_iter=most)
    except Enough:
        return len(errors) if errors[-1] <= 1e-6 else None


def run(scratch):
    ours = launch(scratch, "--method", "accelerated")
    shards, solution = oracle.shards_in(ours["folder"]), oracle.paper_solution(ours["folder"])
    assert oracle.error(ours["x"], solution) <= 1e-6
    best = {}
    for name in ("nids", "pg_extra"):
        found = 12_000, None
        for step in STEPS:
            count = iterations(getattr(distributed_solvers, name), shards, step, solution, found[0])
            if count or found[1]:
                if not count:  # smaller steps are only slower
                    break
                found = count, float(step)
        best[name] = found
        yield Row(f"tvopt {name}: iterations at its best step", found[0], detail=f"step {found[1]:.4f}")
    name = min(best, key=best.get)
    (count, step), problem = best[name], tvopt_problem(shards)
    theirs, real, sim = alternate(
        5,
        lambda: timed(lambda: getattr(distributed_solvers, name)(problem, step, num_iter=count)),
        lambda: launch(scratch, "--method", "accelerated")["seconds"],
        lambda: simulated_seconds(scratch, method="accelerated")[0],
    )
    yield Row("real processes, faster than tvopt", theirs / real, "x", 10, None, f"{real:.2f} s, {theirs:.1f} s")
    yield Row("the sim engine, faster than tvopt", theirs / sim, "x", 40, None, f"{sim:.3f} s")
    sent = (count - (name == "nids")) * 60 * 120 * 8
    yield Row("bytes, fewer than tvopt", sent / ours["bytes"], "x", 20, None, f"{ours['bytes']:,}, {sent:,}")
