"""However a file is dressed, it gives the clean answer or a refusal that names the cause. Never another answer."""

import os
import random

import networkx as nx
import pytest

import topologies
from agent.errors import InputError
from agent.losses import Squared
from agent.problem.remarks import Remarks
from launch.data.sources import read_data
from launch.settings import TableSettings
from tests.dress import dressed_graph, dressed_table

SEEDS = range(int(os.environ.get("DRESS_SEEDS", 150)))


@pytest.mark.slow
def test_a_table_in_any_dress(tmp_path):
    refused = 0
    for seed in SEEDS:
        rng = random.Random(seed)
        size, digits, towns = 10 ** rng.randint(0, 6), rng.choice([1, 3, 8]), ["köln", "new york", "oslo"]
        rows = [
            [
                round(rng.uniform(-size, size), digits),
                towns[i % 3],
                rng.randint(2, 3000),
                round(rng.gauss(0, 3), digits),
            ]
            for i in range(rng.randint(6, 14))
        ]
        order = rng.sample(range(4), 4)
        header = [["größe", "town", "body mass", "y"][i].replace("ß", "ss") for i in order]
        (tmp_path / "t").write_bytes(dressed_table(rng, header, [[row[i] for i in order] for row in rows]))
        try:
            (table,) = read_data(tmp_path / "t", TableSettings(target="y"), Squared(), Remarks()).values()
        except InputError as error:
            assert "--decimal" in str(error), seed
            refused += 1
            continue
        found = {name.lower(): column.tolist() for name, column in zip(table.names, table.A.T, strict=True)}
        ((reference, *_),) = table.recipe.levels.values()
        dummies = {f"town={town}": [row[1] == town for row in rows] for town in towns if town != reference.lower()}
        assert found == {"grösse": [row[0] for row in rows], "body mass": [row[2] for row in rows], **dummies}, seed
        assert table.y.tolist() == [row[3] for row in rows], seed
    assert refused < len(SEEDS) / 10


def test_a_graph_in_any_dress(tmp_path):
    refused = 0
    for seed in SEEDS:
        rng = random.Random(seed)
        graph = nx.random_labeled_tree(n := rng.randint(4, 9), seed=seed)
        graph.add_edges_from(rng.sample(range(n), 2) for _ in range(rng.randint(0, 5)))
        nx.set_edge_attributes(graph, {link: rng.choice([1, 2, 3.5, 12.25]) for link in graph.edges}, "weight")
        graph = nx.relabel_nodes(graph, rng.choice([int, "Bürö{}".format, "Ward {}".format]))
        data, weighted = dressed_graph(rng, graph)
        (tmp_path / "net").write_bytes(data)
        try:
            found = topologies.load(tmp_path / "net")
        except topologies.TopologyError as error:
            assert "--topology-format" in str(error), seed
            refused += 1
            continue
        names = dict(found.nodes(data="name"))
        links = {frozenset((names[a], names[b])): w for a, b, w in found.edges(data="weight", default=1)}
        clean = {frozenset((str(a), str(b))): w if weighted else 1 for a, b, w in graph.edges(data="weight")}
        assert links == pytest.approx(clean), seed
    assert refused < len(SEEDS) / 10
