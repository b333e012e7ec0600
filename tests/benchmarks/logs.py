"""What the default logs cost a hop. The simulation's hop is the shortest, so there they weigh the most."""

import statistics
import time

from agent.runtime.journal import Journal
from tests.benchmarks.harness import Row, new_run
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
        ratios = []
        for _ in range(count):
            (folder := new_run(scratch)).mkdir()
            ratios.append(seconds(folder, method=method) / seconds(None, method=method))
        yield Row(f"{method}: a hop with logs, to one without", statistics.median(ratios), "x", None, 1.03)
