"""One hop on real processes: against the bare relay, and over tcp."""

import subprocess
import sys

from agent.protocol.messages import Pass
from tests.benchmarks.harness import Row, alternate, hop_us, launch
from tests.support import ROOT, Recording


def run(scratch):
    world = Recording(method="accelerated")
    hops = world.solve().hops
    size = len(world.wire.encode(0, Pass(1 << 47, world.agents[0].protocol.token)))
    relay = [sys.executable, ROOT / "tests/benchmarks/relay.py", "30", str(size), str(hops // 30)]
    bare, ipc, tcp = alternate(
        9,
        lambda: float(subprocess.check_output(relay)),
        lambda: hop_us(launch(scratch, "--method", "accelerated")),
        lambda: hop_us(launch(scratch, "--method", "accelerated", "--transport", "tcp")),
    )
    yield Row("one hop, to a bare relay's", ipc / bare, "x", None, 3.5, f"{ipc:.0f} us, {bare:.0f} us; {size} bytes")
    yield Row("one hop over encrypted tcp, to one over ipc", tcp / ipc, "x", detail=f"{tcp:.0f} us")
