"""Coverage-guided fuzzing of what reads bytes from outside. Each reader may raise only its own error.

pip install atheris
python -m tests.fuzz wire -max_total_time=600    # or another name in TARGETS; the rest is libFuzzer's
"""

import contextlib
import random
import struct
import sys
import tempfile
import zlib
from pathlib import Path

STORED = Path(__file__).parent / "launch/stored"
SCRATCH = tempfile.TemporaryDirectory()


def wire():
    from agent.formats.wire import BadMessage
    from tests.messages import ENCODED, WIRE

    def read(data):
        with contextlib.suppress(BadMessage):
            WIRE.encode(*WIRE.decode(data))

    return read, ENCODED


def private():
    """A private run's messages. A token that is read is also taken, and its round closed."""
    from agent.formats.wire import BadMessage
    from agent.protocol.messages import Down, Pass
    from tests.wiretap import Wiretap, private_messages, tables

    (codec, encoded), world = private_messages(), Wiretap(tables(False, {2}), set())
    world.start(0)
    rounds = world.agents[0].protocol.rounds

    def read(data):
        with contextlib.suppress(BadMessage):
            message = codec.decode(data)[1]
            codec.encode(0, message)
            if isinstance(message, Pass | Down):
                rounds.derive_x(token := message[-1])
                rounds.work(token, True, 1.0)
                rounds.close(token)

    return read, encoded


def state():
    """A slot of either version. The checksum is also put right, or nothing would get past it."""
    from agent.data.shard import load_shard
    from agent.formats.state import Unusable, read_slot
    from launch.engines.virtual_network import Simulation
    from launch.folder.run_folder import RunFolder

    folder = RunFolder(STORED / "format1/finished")
    shard = load_shard(folder.of(0) / "data.npz")

    def started(body):
        world = Simulation(folder.spec, folder.neighbours, lambda _: shard)
        world.disk[0] = body
        world.start(0)
        return world.agents[0].packed()

    def read(data):
        header = struct.pack("<4sIQQ", b"SLM\0", 2, 1, len(data))
        for slot in (data, header + struct.pack("<I", zlib.crc32(header + data)) + data):
            with contextlib.suppress(Unusable):
                body = read_slot(slot)[1]
                folder._codec.unpack(body)
                started(body)

    slots = [path.read_bytes() for path in folder.path.glob("agents/0/state.*")]
    bodies = [read_slot(slot)[1] for slot in slots]
    return read, [*slots, *bodies, *map(started, bodies)]


def scratch_file(data):
    (path := Path(SCRATCH.name, "file")).write_bytes(data)
    return path


def table():
    """The first byte chooses the options."""
    from agent.errors import InputError
    from agent.losses import LOSSES
    from agent.problem.remarks import Remarks
    from launch.data.constraints import read_constraints
    from launch.data.sources import read_data
    from launch.settings import TableSettings
    from tests.dress import dressed_table
    from tests.table_files import FORMS

    def read(data):
        bits, path = [bool(sum(data[:1]) >> k & 1) for k in range(8)], scratch_file(data[1:])
        loss = LOSSES["logistic" if bits[6] else "poisson" if bits[7] else "squared"]()
        settings = TableSettings(
            target="2" if bits[0] else "y",
            drop_missing=bits[1],
            split_by="1" if bits[2] else None,
            categorical=["1"] if bits[3] else None,
            decimal="comma" if bits[4] else None,
            header=0 if bits[5] else None,
        )
        with contextlib.suppress(InputError):
            read_constraints(path, ["a"], ["0"]) if all(bits[6:]) else read_data(path, settings, loss, Remarks())

    rows = [[1.5, "yes", 3], [2000.25, "no", 4], [3, "no", 1]]
    seeds = [text.encode()[:2000] for text, _ in FORMS.values()] + [b"1 1:2 3:4\n-1 2:1\n"]
    seeds += [dressed_table(random.Random(seed), ["a", "b", "y"], rows) for seed in range(30)]
    return read, [b"\xc0agent,a,relation,limit\n0,1,<=,2\n", *(b"\0" + seed for seed in seeds)]


def network():
    import networkx as nx

    import topologies
    from tests.dress import dressed_graph
    from tests.network_files import NESTED

    def read(data):
        first = sum(data[:1])
        form = [None, *topologies.FORMS][first % 4]
        with contextlib.suppress(topologies.TopologyError):
            topologies.load(scratch_file(data[1:]), radius=2.0 if first > 200 else None, form=form)

    graph = nx.Graph([(a, (a + 1) % 4, {"weight": 1.5}) for a in range(4)])
    seeds = [NESTED.encode(), *(dressed_graph(random.Random(seed), graph)[0] for seed in range(60))]
    return read, [b"\xfcname,lon,lat\na,0,0\nb,0,0.01\n", *(b"\0" + seed for seed in seeds)]


TARGETS = {"wire": wire, "private": private, "state": state, "table": table, "network": network}

if __name__ == "__main__":
    import atheris
    import numpy as np

    np.seterr(all="ignore")
    with atheris.instrument_imports(include=["agent", "launch", "topologies"]):
        read, seeds = TARGETS[sys.argv[1]]()
    with tempfile.TemporaryDirectory() as corpus:
        for i, seed in enumerate(seeds):
            Path(corpus, str(i)).write_bytes(seed)
        limits = ["-rss_limit_mb=800", "-malloc_limit_mb=200", "-timeout=20", "-max_len=8192"]
        atheris.Setup([sys.argv[0], corpus, *limits, *sys.argv[2:]], read)
        atheris.Fuzz()
