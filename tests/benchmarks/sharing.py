"""Rounds until shared resources are certified to 1e-6: the most over some seeds."""

from launch import solve
from tests import decisions
from tests.benchmarks.harness import Row

SEEDS = range(10)


def run(scratch):
    units = [{"power": 10.0 ** (3 * (seed % 3 - 1)), "money": 10.0 ** (4 * (seed % 4 - 2))} for seed in SEEDS]
    cases = {
        "50 to 70 generators, in any units": ([decisions.generators(s, **units[s]) for s in SEEDS], 60),
        "the same with linear costs": ([decisions.generators(s, True, **units[s]) for s in SEEDS], 60),
        "20 vehicles over 24 hours": ([decisions.vehicles(s) for s in SEEDS], 60),
        "the same with linear costs only": ([decisions.vehicles(s, True) for s in SEEDS], None),
    }
    for name, (problems, most) in cases.items():
        rounds = [_rounds(*problem) for problem in problems]
        yield Row(f"{name}: rounds", max(rounds), "", None, most, f"from {min(rounds)}")


def _rounds(shards, amounts):
    result = solve(shards, decision="quadratic", engine="sim", **amounts)
    assert not decisions.fault_of(result, shards, **amounts)
    return -(-result.hops // len(shards))
