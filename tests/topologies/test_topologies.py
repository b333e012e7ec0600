"""Families, and network files as people save them."""

import json

import networkx as nx
import pytest

from topologies import FAMILIES, TopologyError, load

SQUARE = [["a", "b"], ["a", "d"], ["b", "c"], ["c", "d"]]
NUMBERED = [["0", "1"], ["0", "3"], ["1", "2"], ["2", "3"]]


def links(graph):
    names = dict(graph.nodes(data="name"))
    return sorted(sorted((names[a], names[b])) for a, b in graph.edges)


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "net").write_bytes(text.encode(encoding))
    return load(tmp_path / "net", **options)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("n", [1, 2, 3, 7, 40])
def test_a_family_is_connected_and_follows_its_seed(family, n):
    name = f"grid1x{n}" if family == "grid" else f"{family}{n}"
    graph = load(name, seed=3)
    assert list(graph) == list(range(n)) and nx.is_connected(graph) and not nx.number_of_selfloops(graph)
    assert links(graph) == links(load(name, seed=3))
    if n == 40 and family in ("tree", "geometric", "erdos", "smallworld"):
        assert links(graph) != links(load(name, seed=4))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a b\nb c\nc d\nd a\n", SQUARE),
        ("# links\r\na\tb\t1.5\r\n\r\nb\tc\t2 # slow\r\nc\td\t1\r\nd\ta\t1\r\n", SQUARE),
        ("Our links\nSource;Target;Weight\na;b;1,5\nb;c;2\nc;d;1\nd;a;1\n", SQUARE),
        (",source,target\n0,a,b\n1,b,c\n2,c,d\n3,d,a\n", SQUARE),
        ("a b {'weight': 3}\nb c {}\nc d {}\nd a {}\nb a {}\na a {}\n", SQUARE),
        ("3 2\n0 1\n1 2\n3 0\n", NUMBERED),
        ("0 1 0 1\n1 0 1 0\n0 1 0 1\n1 0 1 0\n", NUMBERED),
        ("0,2.5,0,1\n0,0,7,0\n0,0,0,1\n0,0,0,0\n", NUMBERED),
        (",a,b,c,d\na,0,1,0,1\nb,1,0,1,0\nc,0,1,0,1\nd,1,0,1,0\n", SQUARE),
        ("a,b,c,d\n0,1,0,1\n1,0,1,0\n0,1,0,1\n1,0,1,0\n", SQUARE),
        (json.dumps(nx.node_link_data(nx.DiGraph(SQUARE), edges="links")), SQUARE),
        (json.dumps(nx.node_link_data(nx.Graph(SQUARE), edges="edges")), SQUARE),
        ("\n".join(nx.generate_graphml(nx.MultiGraph([*SQUARE, "ab", "cc"]))), SQUARE),
        ("\n".join(nx.generate_gml(nx.Graph(SQUARE))), SQUARE),
    ],
    ids=range(14),
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_form_gives_the_same_network(tmp_path, text, expected, encoding):
    assert links(read(tmp_path, text, encoding)) == expected


def test_gml_as_the_topology_zoo_ships_it(tmp_path):
    nodes = [f'node [ id {i} label "{name}" Longitude {i}.5 Latitude 50 ]' for i, name in enumerate(["Köln", "X", "X"])]
    edges = [f"edge [ source {a} target {b} ]" for a, b in [(0, 1), (1, 0), (1, 2), (2, 2)]]
    graph = read(tmp_path, "\n".join(["graph [", *nodes, *edges, "]"]), "cp1252")
    assert links(graph) == [["Köln", "X#1"], ["X#1", "X#2"]] and graph.nodes[1]["pos"] == (1.5, 50)
    assert graph.graph["notes"] == ["merged 1 repeated link", "dropped 1 self-loop"]


def test_coordinates_are_linked_within_the_radius(tmp_path):
    assert links(read(tmp_path, "name,x,y\na,0,0\nb,1,0\nc,1,1\nd,0,1\n", radius=1.2)) == SQUARE
    assert links(read(tmp_path, "0.0 0.0\n1.0 0.0\n1.0 1.0\n0.0 1.0\n", radius=1)) == NUMBERED
    cities = "city,latitude,longitude\nLisbon,38.72,-9.14\nMadrid,40.42,-3.70\nPorto,41.15,-8.61\n"
    assert links(read(tmp_path, cities, radius=450)) == [["Lisbon", "Porto"], ["Madrid", "Porto"]]


def test_the_largest_component_can_be_kept(tmp_path):
    assert links(read(tmp_path, "x y\na b\nb c\nc d\nd a\n", largest_component=True)) == SQUARE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("p q\na b\nb c\n", "sizes 3, 2.*--largest-component"),
        ("", "empty"),
        ("a b\nb\nb c\n", "line 2"),
        ("New York Boston\n", "line 1.*quote"),
        ("0.5 0.25\n0.75 0.1\n0.3 0.2\n", "--radius"),
        ("1 2 5 5\n2 3 5 5\n3 4 5 5\n4 1 5 5\n", "--topology-format"),
        ("1 2 3\n2 3 4\n3 4 5\n", "--topology-format"),
        ("0 1 0 1\n1 0 x 0\n0 1 0 1\n1 0 1 0\n", "line 2"),
        ("4 3\n0 1\n1 2\n2 3\n", "count the nodes"),
        ("node1 node2\nnode3 node4\nnode4 node5\n", "not connected"),
        ("graph [ node [ id 0 ", "not valid GML"),
        ("<?xml version='1.0'?><graphml><graph", "not valid GraphML"),
        ('{"nodes": [{"id": 1}], "links": [{"source": 1, "target": 2}]}', "does not list"),
        ("\0\0\1\2" * 9, "not text"),
    ],
    ids=lambda _: "",
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(TopologyError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("name", ["ring1000000000", "grid100000x100000", "complete90000"])
def test_a_network_past_the_limits_is_refused_before_it_is_built(name):
    with pytest.raises(TopologyError, match="limit"):
        load(name)
