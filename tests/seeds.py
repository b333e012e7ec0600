"""The command line of a long seeded check: python -m tests.NAME COUNT [FIRST]."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial


def _verdict(check, seed):
    try:
        return check(seed)
    except Exception as error:
        print(f"seed {seed}: {error!r:.500}", flush=True)
        return "failed"


def main(check):
    """`check` takes a seed, and returns a word for how it came out, or raises."""
    count = int(sys.argv[1])
    first = int(sys.argv[2]) if sys.argv[2:] else 0
    with ProcessPoolExecutor() as pool:
        verdicts = Counter(pool.map(partial(_verdict, check), range(first, first + count), chunksize=5))
    print(dict(verdicts))
    print(f"{count - verdicts['failed']} passed, {verdicts['failed']} failed")
    sys.exit(verdicts["failed"] > 0)
