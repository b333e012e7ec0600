import subprocess
import sys

import numpy as np

from tests.support import ROOT

# Each collection hands over to the other thread, which is what shows Python 3.11's fault.
TWO_READERS = """
import gc, sys, time
from concurrent.futures import ThreadPoolExecutor
from agent.data.shard import read_arrays

def read(depth):
    return read(depth - 1) if depth else read_arrays(sys.argv[1])["y"].sum()

gc.callbacks.append(lambda *_: time.sleep(1e-5))
gc.set_threshold(1, 10**6, 10**6)
with ThreadPoolExecutor(2) as threads:
    print(sum(threads.map(read, list(range(0, 50, 5)) * 60)))
"""


def test_two_threads_can_read_shards_at_once(tmp_path):
    np.savez(path := tmp_path / "data.npz", A=np.eye(2), y=np.ones(2))
    done = subprocess.run([sys.executable, "-c", TWO_READERS, path], cwd=ROOT, capture_output=True, text=True)
    assert (done.stdout.strip(), done.stderr) == ("1200.0", "")
