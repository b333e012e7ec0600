"""One hop on real processes: against the bare hop, and over tcp. And the bytes that hops take."""

import subprocess
import sys

from tests.benchmarks.harness import Row, alternate, hop_us, launch
from tests.support import ROOT, Recording


def sent(method):
    world = Recording(method=method)
    return world.solve().hops, sum(agent.counters.bytes for agent in world.agents.values())


def run(scratch):
    for method, most_mb, most_hops in (("stochalm", 70, 25_177), ("accelerated", 3.8, 930)):
        hops, size = sent(method)
        yield Row(f"{method}: bytes to the certificate", size / 1e6, "MB", None, most_mb)
        yield Row(f"{method}: hops to the certificate", hops, "hops", None, 1.05 * most_hops)
    for method in ("sgd", "walkman"):
        hops, size = sent(method)
        yield Row(f"{method}: bytes a hop", size / hops / 1e3, "kB", None, 1.4)
    bare, ipc, tcp = alternate(
        15,
        lambda: float(subprocess.check_output([sys.executable, ROOT / "tests/benchmarks/bare_hop.py", "30", "31"])),
        lambda: hop_us(launch(scratch, "--method", "accelerated")),
        lambda: hop_us(launch(scratch, "--method", "accelerated", "--transport", "tcp")),
    )
    yield Row("one hop, to a bare one", ipc / bare, "x", None, 2.5, f"{ipc:.0f} us, {bare:.0f} us")
    yield Row("one hop over encrypted tcp, to one over ipc", tcp / ipc, "x", detail=f"{tcp:.0f} us")
