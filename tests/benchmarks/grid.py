"""Hops to certify 1e-6 with no option changed, beside the plain method's, over shapes, penalties and networks."""

import itertools
import math

from agent.data.shard import Shard
from launch.studies.parallel import in_parallel
from tests.benchmarks.harness import Row
from tests.support import Recording

NETWORKS = ("ring30", "star30", "grid5x6", "geometric30", "complete30")
PLAIN_HOPS = 50_000
FORMS = {"as generated": (1, 1), "scaled by 1e-3": (1e-3, 1), "scaled by 1e3": (1e3, 1), "one agent 100x": (1, 100)}


def hops(job):
    form, options = job
    scale, odd = FORMS[form]

    def change(shards):
        factors = [scale * (odd if i == 3 else 1) for i in range(len(shards))]
        return [Shard(k * shard.A, k * shard.y) for k, shard in zip(factors, shards, strict=True)]

    penalties = {"l1": 0.01 * scale**2, "l2": options.get("l2", 0.1) * scale**2}
    outcome = Recording(change, {"snapshot_every": 0}, **options | penalties).solve()
    return outcome.hops if outcome.status == "converged" else math.inf


def run(scratch):
    with in_parallel() as spread:
        for rows, most in ((3, 1100), (6, 1250)):
            jobs = [("as generated", {"method": "accelerated", "rows": rows, "seed": seed}) for seed in range(20)]
            found = list(spread(hops, jobs))
            yield Row(f"ring30, m={rows}: most over 20 seeds", max(found), "hops", None, most, f"least {min(found)}")
        for rows, l2, network in itertools.product((1, 3, 20, 200), (1, 0.1, 0.01), NETWORKS):
            cell = {"rows": rows, "l2": l2, "topology": network}
            jobs = [(form, cell | {"method": "accelerated", "max_hops": 200_000}) for form in FORMS]
            plain, *found = spread(hops, [("as generated", cell | {"max_hops": PLAIN_HOPS}), *jobs])
            others = "; ".join(f"{form} {count}" for form, count in list(zip(FORMS, found, strict=True))[1:])
            detail = f"plain {plain if plain < math.inf else f'over {PLAIN_HOPS}'}; {others}"
            value = found[0] if max(found) < math.inf else math.inf
            yield Row(f"m={rows} l2={l2} {network}", value, "hops", None, 200_000, detail)
