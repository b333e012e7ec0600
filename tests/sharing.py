"""python -m tests.sharing N: that many random problems with shared resources, against CVXPY."""

import sys
from collections import Counter

from launch import solve
from tests.decisions import drawn, fault_of


def main(count):
    causes = Counter()
    for seed in range(count):
        shards, amounts = drawn(seed)
        family = ("ring", "path", "star", "complete")[seed % 4]
        result = solve(shards, decision="quadratic", topology=f"{family}{len(shards)}", engine="sim", **amounts)
        if fault := fault_of(result, shards, **amounts):
            print(f"seed {seed}: {fault}")
        causes["wrong" if fault else result.cause] += 1
    print(dict(causes))
    return 1 if causes["wrong"] else 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1])))
