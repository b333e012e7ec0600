"""The cost model of docs/results/benchmarks.md, against the simulation."""

from agent.protocol.route import HISTORY_LIMIT
from tests.benchmarks.harness import Row
from tests.support import Recording

ROUNDS = 30  # of the accelerated method, on the paper's problem


def run(scratch):
    cases = [("ring30", 30, 0.05), ("ring30", 30, 0.15), ("grid10x30", 300, 0.05), ("grid50x60", 3000, 0.05)]
    for topology, n, delay in cases:
        world = Recording(spec={"snapshot_every": 0}, method="accelerated", topology=topology, latency=delay)
        outcome = world.solve()
        hops = ROUNDS * n * (1 if n <= HISTORY_LIMIT else 2)
        size = 28 * 120 + 400 + (4 * n if n <= HISTORY_LIMIT else n / 4)
        sent = sum(agent.counters.bytes for agent in world.agents.values())
        case = f"{topology}, {1000 * delay:.0f} ms"
        yield Row(
            f"{case}: seconds, to the model's", outcome.seconds / (hops * delay), "x", detail=f"{outcome.seconds:.0f} s"
        )
        yield Row(f"{case}: bytes, to the model's", sent / (hops * size), "x", detail=f"{sent / 1e6:.0f} MB")
