"""Four tokens on ring30: their virtual time against one token's, and real kills."""

import random

from launch import Cluster, solve
from tests.benchmarks.harness import Row, new_run
from tests.support import events_of, wait_for

TOKENS = 4
KILLS = 100
WORLDS = {"10 ms links": {"latency": 0.01}, "10 ms links and visits": {"latency": 0.01, "compute": 0.01}}


def time_ratio(scratch, world):
    one, several = (
        solve(topology="ring30", method="sgd", tokens=k, max_hops=8000, engine="sim", out=new_run(scratch), **world)
        for k in (1, TOKENS)
    )
    assert one.hops == several.hops
    return several.seconds / one.seconds


def moving(cluster, hops):
    """Wait until every token has made that many more hops in one generation, and return how many did."""
    since = {}

    def advanced():
        found = 0
        for token in cluster.status()["tokens"]:
            first = since.setdefault((token["number"], token["generation"]), token["hop"])
            found += token["hop"] >= first + hops
        return found == TOKENS and found

    return wait_for(advanced, 120)


def kills(out):
    """Every other victim holds a token, and the rest are drawn at random. Each is restarted at once."""
    rng = random.Random(0)
    with Cluster(topology="ring30", method="sgd", tokens=TOKENS, latency=0.005, max_hops=10**9, out=out) as cluster:
        moving(cluster, 1)
        for count in range(KILLS):
            victim = rng.randrange(30) if count % 2 else "holder"
            cluster.kill(victim)
            cluster.restart(victim)
        alive = moving(cluster, 500)
        generations = [token["generation"] for token in cluster.status()["tokens"]]
    yield Row("real kills", len(events_of(out, "kill")), "", KILLS)
    detail = f"{len(events_of(out, 'reissue'))} reissues; generations {generations}"
    yield Row("tokens that then make 500 more hops", alive, "", TOKENS, TOKENS, detail)


def run(scratch):
    for name, world in WORLDS.items():
        yield Row(f"four tokens' time against one's, {name}", time_ratio(scratch, world), "x", None, 0.4)
    yield from kills(new_run(scratch))
