"""What the default logs cost a hop. It is timed in the simulation, since real processes are far too noisy for that."""

import statistics
import time

from agent.runtime.journal import Journal
from tests.benchmarks.harness import Row, launch, new_run
from tests.support import Recording


class Logged(Recording):
    folder = None

    def journal_of(self, agent):
        return self.folder and Journal(agent, {}, self.folder / f"{agent}.log", self.folder / "events.jsonl")


def seconds(folder, **options):
    """From the first hop on."""
    world = Logged(spec={"snapshot_every": 0}, **options)
    world.folder = folder
    for me in range(world.spec.agents):
        world.start(me)
    while not world.agents[0].counters.visits:
        world.run(steps=1)
    began = time.perf_counter()
    world.run()
    return time.perf_counter() - began


def run(scratch):
    for method, count in (("stochalm", 9), ("accelerated", 61)):
        pairs = []
        for _ in range(count):
            (folder := new_run(scratch)).mkdir()
            pairs.append((seconds(folder, method=method), seconds(None, method=method)))
        added = statistics.median(logged - silent for logged, silent in pairs)
        simulated, real = (
            statistics.median(silent for _, silent in pairs),
            launch(scratch, "--method", method)["seconds"],
        )
        yield Row(f"{method}: logs, as a share of a simulated hop", 100 * added / simulated, "%", None, 3)
        yield Row(f"{method}: that time, as a share of a real hop", 100 * added / real, "%", None, 3)
