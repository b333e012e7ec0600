"""Hops to a certificate on real tables, in their own units and standardised, on ring10 with no option changed."""

import itertools
import math

from sklearn import datasets

from launch.data.arrays import from_arrays
from launch.engines.virtual_network import Simulation
from launch.plan.plan import build
from launch.settings import make_settings
from launch.studies.parallel import in_parallel
from launch.world.network import neighbours_of
from tests.benchmarks.harness import Row

PENALTIES = ((0.01, 0.1), (0.01, 1e-4), (0, 0.01), (0, 1e-4))
MOST = 40_000


def table(name):
    A, y = getattr(datasets, f"load_{name}")(return_X_y=True, **{"scaled": False} if name == "diabetes" else {})
    return A, y if name == "diabetes" else y > {"digits": 4}.get(name, 0)


def outcome_of(job):
    name, target_size, options = job
    (A, y), classifies = table(name), options["loss"] in ("logistic", "hinge")
    tables = [from_arrays(A[k::10], target_size * y[k::10], name, classifies) for k in range(10)]
    plan = build(make_settings({"engine": "sim", "max_hops": MOST, "snapshot_every": MOST} | options), tables)
    return Simulation(plan.spec, neighbours_of(plan.graph), plan.shards.__getitem__).solve()


def run(scratch):
    jobs = [
        (name, 1, {"loss": "squared" if name == "diabetes" else "logistic", "standardize": scaled, "l1": l1, "l2": l2})
        for name, scaled, (l1, l2) in itertools.product(
            ("breast_cancer", "digits", "wine", "diabetes"), (False, True), PENALTIES
        )
    ]
    kinked = {"tol": 1e-4, "intercept": True, "max_hops": 15_000}
    jobs += [("wine", 1, {"loss": "hinge", **kinked}), ("diabetes", 1, {"loss": "absolute", **kinked})]
    jobs += [("diabetes", 1e-6, {"loss": "absolute", "standardize": True, **kinked})]
    with in_parallel() as spread:
        for (name, size, options), outcome in zip(jobs, spread(outcome_of, jobs), strict=True):
            what = f"{name}, {options['loss']}{', standardised' * options.get('standardize', False)}"
            detail = f"l1 = {options['l1']}, l2 = {options['l2']}" if "l1" in options else f"target times {size}"
            stated = outcome.status == "converged" or "float64" in outcome.reason
            most = 6000 if options.get("l2") == 1e-4 and name in ("breast_cancer", "digits") else MOST
            why = "" if outcome.status == "converged" else f"; {outcome.reason}"
            yield Row(what, outcome.hops if stated else math.inf, "hops", None, most, detail + why)
