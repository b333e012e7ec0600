"""Families, and network files as people save them."""

import json

import networkx as nx
import pytest

from tests.network_files import NESTED, links, read
from topologies import FAMILIES, TopologyError, load

SQUARE = [["a", "b"], ["a", "d"], ["b", "c"], ["c", "d"]]
NUMBERED = [["0", "1"], ["0", "3"], ["1", "2"], ["2", "3"]]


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
        ("\n".join(nx.generate_gexf(nx.Graph(SQUARE), version="1.2draft")).replace("1.2draft", "1.3"), SQUARE),
        ("\n".join(nx.generate_pajek(nx.Graph(SQUARE))), SQUARE),
        ("% ring\n*Vertices 4\n1 a\n2 b\n3 c\n4 d\n*Arcs\n*Edgeslist\n1 2 4\n3 2 4\n", SQUARE),
        ("*vertices 4\n1 a\n2 b\n3 c\n4 d\n*matrix\n0 1 0 1\n0 0 1 0\n0 0 0 1\n0 0 0 0\n", SQUARE),
        ("\n".join(nx.generate_adjlist(nx.cycle_graph(4))), NUMBERED),
        ("a b d\nb a c\nc b d\nd c a\n", SQUARE),
        ("0: 1, 3\n2: 1, 3\n", NUMBERED),
        ("a b 1,5\nb c 2,5\nc d 1,0\nd a 0,5\n", SQUARE),
        ("Ward 1,Ward 2\nWard 2,Ward 3\n", [["Ward 1", "Ward 2"], ["Ward 2", "Ward 3"]]),
        ("Rome,+It7 Oslo9 2\nOslo9 Bern,+Ch1 3.5\n", [["Bern,+Ch1", "Oslo9"], ["Oslo9", "Rome,+It7"]]),
        ("1_1 11\n", [["11", "1_1"]]),
        (NESTED, SQUARE),
        ('"from" "to"\n"1" "a" "b"\n"2" "b" "c"\n"4" "c" "d"\n"5" "d" "a"\n', SQUARE),
        (",one,other\n0,0,1\n1,0,3\n2,1,2\n3,2,3\n4,3,0\n", NUMBERED),
        ("id,origin,destination\n1,0,1\n2,0,3\n3,1,2\n4,2,3\n5,3,0\n", NUMBERED),
        ("here,there,km\na,b,1\nb,c,1\nc,d,1\nd,a,1\n", SQUARE),
        ('"","a","b","c","d"\n"1",0,1,0,1\n"2",1,0,1,0\n"3",0,1,0,1\n"4",1,0,1,0\n', SQUARE),
        ("0: [1, 3]\n2: [1, 3]\n", NUMBERED),
    ],
    ids=lambda _: "",
)
def test_every_form_gives_the_same_network(tmp_path, text, expected):
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert links(read(tmp_path, text, encoding)) == expected


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("a b 2.5\nb a 4\n", {"weight": 2.5}),
        ("a b {'colour': 'red', 'weight': 1e-2}\n", {"weight": 0.01}),
        ("from;to;Distance (km);delay;owner\na;b;120,5;3;x\n", {"length": 120.5, "weight": 3}),
        (",a,b\na,0,7\nb,7,0\n", {"weight": 7}),
        ("*Vertices 2\n*Edges\n1 2 0.5\n", {"weight": 0.5}),
        ("graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 dist 9 ] ]", {"length": 9}),
        ("a b\n", {}),
        ('from,to,km\na,b,"1,200"\n', {}),
    ],
    ids=lambda _: "",
)
def test_a_link_keeps_its_weight_and_its_length(tmp_path, text, kept):
    assert read(tmp_path, text).edges[0, 1] == kept


def test_the_format_that_a_message_names_settles_it(tmp_path):
    text = "0 1 3\n1 0 2\n2 1 3\n3 2 0\n"
    with pytest.raises(TopologyError, match="--topology-format adjacency"):
        read(tmp_path, text)
    assert links(read(tmp_path, text, form="adjacency")) == NUMBERED
    assert len(links(read(tmp_path, text, form="edges"))) == 3


@pytest.mark.parametrize(
    "text",
    [
        "".join(f"{i} {i + 1}\n" for i in range(900)),
        "\n".join([" ".join("1" * 60)] * 60),
        "<graphml>" + "<edge />" * 900,
        "graph [" + " edge [ ]" * 900,
        "*Vertices 9\n*Edges\n" + "1 2\n" * 900,
    ],
    ids=lambda _: "",
)
def test_a_file_past_the_limit_of_links_is_refused_as_it_streams_by(tmp_path, monkeypatch, text):
    monkeypatch.setattr("topologies.errors.MAX_LINKS", 899)
    monkeypatch.setattr("topologies.readers.census.SMALL_BYTES", 0)
    with pytest.raises(TopologyError, match=r"has at least [\d,]+ links"):
        read(tmp_path, text)


def test_gml_as_the_topology_zoo_ships_it(tmp_path):
    nodes = [f'node [ id {i} label "{name}" Longitude {i}.5 Latitude 50 ]' for i, name in enumerate(["Köln", "X", "X"])]
    edges = [f"edge [ source {a} target {b} ]" for a, b in [(0, 1), (1, 0), (1, 2), (2, 2)]]
    graph = read(tmp_path, "\n".join(["graph [", *nodes, *edges, "]"]), "cp1252")
    assert links(graph) == [["Köln", "X#1"], ["X#1", "X#2"]] and graph.nodes[1]["pos"] == (1.5, 50)
    assert graph.graph["notes"][1:] == ["merged 1 repeated link", "dropped 1 self-loop"]


def test_coordinates_are_linked_within_the_radius(tmp_path):
    assert links(read(tmp_path, "name,x,y\na,0,0\nb,1,0\nc,1,1\nd,0,1\n", radius=1.2)) == SQUARE
    assert links(read(tmp_path, "0.0 0.0\n1.0 0.0\n1.0 1.0\n0.0 1.0\n", radius=1)) == NUMBERED
    assert links(read(tmp_path, "id Y_pos xCoord\n0 0 0\n1 1 0\n2 1 1\n3 0 1\n", radius=1)) == NUMBERED
    assert links(read(tmp_path, "who east north\na 0 0\nb 1 0\nc 1 1\nd 0 1\n", radius=1)) == SQUARE
    cities = "city,latitude,longitude\nLisbon,38.72,-9.14\nMadrid,40.42,-3.70\nPorto,41.15,-8.61\n"
    for text in (cities, cities.replace("latitude,longitude", "stop_lat,stop_lon")):
        assert links(read(tmp_path, text, radius=450)) == [["Lisbon", "Porto"], ["Madrid", "Porto"]]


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
        ("From;To\n", "no links"),
        ("line,one,other\n1,0,1\n2,0,3\n3,1,2\n4,2,3\n", "source and target"),
        ("name pos_x pos_y\n1 2 3\n2 3 1\n3 1 1\n4 2 2\n", "--radius"),
        ("a 1 2\nb 1 3\nc 1 4\nd 1 1\n", "--radius"),
        ("// ours\ndigraph net {\n graph [rankdir=LR]\n a -> b\n}", "DOT.*gv2gml"),
        ("*Vertices 2\n*Edges\n1 3\n", 'line 3: "3"'),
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


@pytest.mark.parametrize(
    ("header", "rows", "radius"),
    [
        ("weight source target", "2 1 2\n3 2 3\n4 3 1\n", None),
        ("lat,lon", "50,8\n50.1,8.2\n50.3,8\n", 30),
        ("name y x", "a 0 0\nb 1 0\nc 1 1\n", 1),
    ],
)
def test_a_header_in_a_comment_is_read_as_a_header(header, rows, radius, tmp_path):
    (tmp_path / "plain").write_text(f"{header}\n{rows}")
    (tmp_path / "commented").write_text(f"# a network\n# {header}\n{rows}")
    plain, commented = (load(tmp_path / name, radius=radius) for name in ("plain", "commented"))
    assert nx.utils.graphs_equal(plain, commented)


@pytest.mark.parametrize(
    ("comment", "radius"), [("source -> target", None), ("source to target", None), ("u v km", None), ("x and y", 9)]
)
def test_prose_in_a_comment_is_no_header(comment, radius, tmp_path):
    (tmp_path / "bare").write_text(rows := "1 2 5\n2 3 6\n3 1 7\n4 1 7\n")
    (tmp_path / "commented").write_text(f"# {comment}\n{rows}")
    bare, commented = (load(tmp_path / name, radius=radius) for name in ("bare", "commented"))
    assert nx.utils.graphs_equal(bare, commented)
