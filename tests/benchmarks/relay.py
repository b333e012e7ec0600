"""The limit: a bare ZeroMQ relay round a ring of processes. Prints the microseconds for one hop."""

import os
import sys
import tempfile
import time

import zmq


def serve(me, agents, size, laps, folder):
    context = zmq.Context()
    inbox, onward = context.socket(zmq.PULL), context.socket(zmq.PUSH)
    inbox.bind(f"ipc://{folder}/{me}")
    onward.connect(f"ipc://{folder}/{(me + 1) % agents}")
    token, start = bytes(size), 0.0
    for lap in range(laps + 1):  # the first lap waits for the connections, and is not timed
        if lap == 1:
            start = time.perf_counter()
        if me == 0:
            onward.send(token)
            token = inbox.recv()
        else:
            onward.send(inbox.recv())
    if me == 0:
        print(1e6 * (time.perf_counter() - start) / (laps * agents), flush=True)
    time.sleep(0.2)  # an exit would take a core from the last lap


if __name__ == "__main__":
    agents, size, laps = map(int, sys.argv[1:])
    with tempfile.TemporaryDirectory() as folder:
        for me in range(agents):
            if not os.fork():
                serve(me, agents, size, laps, folder)
                os._exit(0)
        for _ in range(agents):
            os.wait()
