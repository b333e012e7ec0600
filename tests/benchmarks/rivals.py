"""The strongest ADMM, and what it would cost simply to send all rows to one agent."""

import networkx as nx

from launch import compare
from launch.engines.virtual_network import HOP_S
from tests.benchmarks.harness import Row
from tests.support import Recording

DELAY_S = 1.0


def run(scratch):
    found = compare(topology="ring30", methods=["relaxed-admm"], trials=1, tol=1e-6, latency=DELAY_S).summary
    yield Row("ring30: link delays of relaxed-admm", found["seconds"][0] / (DELAY_S + HOP_S), "", None, 490)
    for topology in ("ring30", "smallworld100"):
        yield pooled(topology, 3, 120)
        yield pooled(topology, 1000, 20)


def pooled(topology, rows, features):
    """Along the shortest paths to the centre. As for every method, the answer need not come back."""
    world = Recording(topology=topology, rows=rows, features=features)
    graph = world.problem.graph
    sizes = [A.nbytes + y.nbytes for A, y in world.pairs]
    paths = (nx.shortest_path_length(graph, centre) for centre in nx.center(graph))
    payload = min(sum(size * links[i] for i, size in enumerate(sizes)) for links in paths)
    name = f"{topology}, {rows} x {features} an agent: all rows to one"
    return Row(name, payload / 1e6, "MB", None, None, f"{nx.radius(graph)} link delays")
