"""python -m tests.slow_link: a private fit with robust errors, deployed on hosts whose links are slow. It needs root.

The hosts are network namespaces of its own. It exits 1 unless every site has the pooled fit, after at most one reissue.
"""

import argparse
import contextlib
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from tests import namespaces
from tests.sites import by_name, exchange_keys, must
from tests.support import background, events_of, result_of

ROWS_EACH = 1500
MOST_REISSUES = 1


def options():
    parser = argparse.ArgumentParser(prog="python -m tests.slow_link", description=__doc__)
    parser.add_argument("--kbit", type=int, default=2000, help="a second, each way, at each host")
    parser.add_argument("--queue-ms", type=int, default=400, help="the longest that a packet may wait")
    parser.add_argument("--features", type=int, default=149)
    parser.add_argument("--sites", type=int, default=3)
    parser.add_argument("--family", default="ring", help="of the network")
    parser.add_argument("--dial-out", action="store_true", help="only the first site has an address; for a star")
    parser.add_argument("--walk", default="sweep")
    parser.add_argument("--seconds", type=float, default=600, help="after which it has failed")
    parser.add_argument("--out", type=Path, help="keep the sites' folders there")
    return parser.parse_args()


def deploy(given, addresses, out):
    """Return the sites' folders, and the pooled fit by name."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(given.sites * ROWS_EACH, given.features))
    y = A @ rng.normal(size=given.features) + rng.normal(size=len(A))
    features = pd.DataFrame(A).add_prefix("f")
    hosts = [addresses[0], *["-"] * (given.sites - 1)] if given.dial_out else addresses
    network = ["--topology", f"{given.family}{given.sites}", "--hosts", ",".join(hosts), "--walk", given.walk]
    must("deploy", *network, "--private", "--errors", "robust", "--target", "y", "--l1", 0, "--l2", 0, "--out", out)
    homes = [next(out.glob(f"*/{i}")) for i in range(given.sites)]
    for i, home in enumerate(homes):
        features.assign(y=y)[i :: given.sites].to_csv(home / "ours.csv", index=False)
        must("site", home, "--data", home / "ours.csv")
    exchange_keys(homes, out / "post")
    return homes, dict(zip(features.columns, np.linalg.lstsq(A, y)[0], strict=True))


def main():
    given = options()
    with tempfile.TemporaryDirectory() as scratch, namespaces.hosts(given.sites) as hosts:
        homes, pooled = deploy(given, hosts.addresses, given.out or Path(scratch))
        for k in range(given.sites):
            hosts.shape(k, given.kbit, given.queue_ms)
        started = time.monotonic()
        with contextlib.ExitStack() as stack:
            commands = [[*hosts.within(k), sys.executable, "-m", "agent", home] for k, home in enumerate(homes)]
            agents = [stack.enter_context(background(command)) for command in commands]
            while any(agent.poll() is None for agent in agents) and time.monotonic() < started + given.seconds:
                time.sleep(0.1)
            statuses = [agent.poll() for agent in agents]
        logged = [home for home in homes if (home / "events.jsonl").exists()]
        reissues = sum(len(events_of(home, "reissue")) for home in logged)
        print(f"{time.monotonic() - started:.0f} s, {reissues} reissues, exit statuses {statuses}")
        if statuses != [0] * given.sites:
            return 1
        error = max(abs(by_name(result_of(home))[name] - pooled[name]) for home in homes for name in pooled)
        print(f"{result_of(homes[0])['hops']} hops, and at most {error:.1e} from the pooled fit")
    return int(reissues > MOST_REISSUES or error > 1e-5)


if __name__ == "__main__":
    sys.exit(main())
