"""The limit: the least that a hop can do. It receives, unpacks two vectors, solves with numpy, sends and saves, with
no rounds and no recovery. Prints the microseconds for one hop round a ring of processes.
"""

import os
import sys
import tempfile
import time

import msgpack
import numpy as np
import zmq

ROWS, FEATURES, L1, L2 = 3, 120, 0.01, 0.1


def serve(me, agents, laps, folder):
    context, rng = zmq.Context(), np.random.default_rng(me)
    inbox, onward = context.socket(zmq.PULL), context.socket(zmq.PUSH)
    inbox.bind(f"ipc://{folder}/{me}")
    onward.connect(f"ipc://{folder}/{(me + 1) % agents}")
    A, y, g = rng.normal(size=(ROWS, FEATURES)) / agents**0.5, rng.normal(size=ROWS), np.zeros(FEATURES)
    system, state = A @ A.T + L2 * np.eye(ROWS), os.open(f"{folder}/state{me}", os.O_WRONLY | os.O_CREAT)
    if me == 0:
        onward.send(msgpack.packb([g.tobytes()] * 2))
    for lap in range(laps + 1):  # the first lap waits for the connections, and is not timed
        s = np.frombuffer(msgpack.unpackb(inbox.recv())[1]) - g
        if lap == 0:
            start = time.perf_counter()
        g = np.linalg.solve(system, -A @ s - L2 * y) @ A
        x = (np.clip(s + g, -L1, L1) - s - g) / L2
        if me or lap < laps:
            onward.send(message := msgpack.packb([x.tobytes(), (s + g).tobytes()]))
            os.pwrite(state, message + g.tobytes(), 0)
    if me == 0:
        print(1e6 * (time.perf_counter() - start) / (laps * agents), flush=True)
    time.sleep(0.2)  # an exit would take a core from the last lap


if __name__ == "__main__":
    agents, laps = map(int, sys.argv[1:])
    with tempfile.TemporaryDirectory() as folder:
        for me in range(agents):
            if not os.fork():
                serve(me, agents, laps, folder)
                os._exit(0)
        for _ in range(agents):
            os.wait()
