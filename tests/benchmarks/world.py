"""Real processes beside the simulation, in worlds with compute times, stragglers and jitter."""

from concurrent.futures import ThreadPoolExecutor

from launch import solve
from tests.benchmarks.harness import Row

BASE = {"topology": "ring10", "features": 10, "method": "accelerated", "latency": 0.02}
WORLDS = {
    "compute": {"compute": 0.02},
    "stragglers": {"compute": 0.02, "stragglers": "0.2:5"},
    "jitter": {"jitter": 1.0},
    "all three": {"compute": 0.02, "stragglers": "0.2:5", "jitter": 1.0},
    "all three, in waves": {"compute": 0.02, "stragglers": "0.2:5", "jitter": 1.0, "walk": "wave"},
}


def run(scratch):
    simulated = [solve(**BASE, **world, engine="sim") for world in WORLDS.values()]
    with ThreadPoolExecutor(3) as pool:  # these runs mostly wait
        real = list(pool.map(lambda world: solve(**BASE, **world), WORLDS.values()))
    for name, ours, theirs in zip(WORLDS, real, simulated, strict=True):
        assert ours.status == theirs.status == "converged"
        detail = f"{ours.seconds:.1f} s, {theirs.seconds:.1f} s"
        yield Row(f"{name}: real seconds, to simulated", ours.seconds / theirs.seconds, "x", 0.85, 1.15, detail)
