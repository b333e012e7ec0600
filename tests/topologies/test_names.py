"""Names stay as written and match by one rule, and a link's measures are the ones that its file means."""

import pandas as pd
import pytest

from agent.errors import InputError
from launch.deploy.hosts import places_of
from launch.names import find_agent, find_owner
from launch.plan.keywords import plan_of
from tests.network_files import links, read
from topologies import TopologyError, transition_rows

GEXF = """<gexf xmlns="http://gexf.net/1.3" version="1.3"><graph defaultedgetype="undirected">
<nodes><node id="a"/><node id="b"/><node id="c"/></nodes>
<edges><edge id="0" {} source="a" target="b"/><edge id="1" source="b" target="c" weight="9"/></edges></graph></gexf>"""
GRAPHML = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="k" for="edge" attr.name="weight" attr.type="double"><default>3</default></key>
<graph edgedefault="undirected"><node id="a"/><node id="b"/><node id="c"/><edge source="a" target="b" {}/>
<edge source="b" target="c"><data key="k">9</data></edge></graph></graphml>"""
GML = """graph [ node [ id 0 label "1e-3 Inf" cap Inf ] node [ id 1 cap -Inf ] node [ id 2 cap NaN ]
edge [ source 0 target 1 weight 7e-04 ] edge [ source 1 target 2 weight 9E+0] ]"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Hub,Bay #1\nHub,Bay #2 # the far one\n", [["Bay #1", "Hub"], ["Bay #2", "Hub"]]),
        ("Bay #A;Bay #B\nBay #B;Bay #north-2\n", [["Bay #A", "Bay #B"], ["Bay #B", "Bay #north-2"]]),
        ("a,b # slow, and old\nb,c #backup\n", [["a", "b"], ["b", "c"]]),
        ("a b # slow, and old\nb c # new, too\n", [["a", "b"], ["b", "c"]]),
        ("East Wing #1,West Wing #2\n", [["East Wing #1", "West Wing #2"]]),
        ("a b #1\nb c #2\n", [["a", "b"], ["b", "c"]]),
        ("007 010\n010 1e3\n", [["007", "010"], ["010", "1e3"]]),
        ("1.0 2.000e+00\n2 3\n", [["1", "2"], ["2", "3"]]),
        ("from_state,from_city,to_city\nx,a,b\n", [["a", "b"]]),
        ("origin,origin_zone,destination,destination_zone\na,z,b,z\n", [["a", "b"]]),
        ("start,end,from,to\n1990,1995,a,b\n1990,1999,b,c\n", [["a", "b"], ["b", "c"]]),
    ],
    ids=lambda _: "",
)
def test_the_ends_of_a_link_keep_their_names(tmp_path, text, expected):
    assert links(read(tmp_path, text)) == expected


@pytest.mark.parametrize(
    ("text", "first"),
    [
        (GEXF.format(""), 1),
        (GEXF.format('type="directed"'), 1),
        (GRAPHML.format(""), 3),
        (GRAPHML.format('directed="true"'), 3),
        (GML, 7e-4),
        ("*Vertices 3\n*Edges\n1 2\n2 3 9\n", 1),
        ("from,to,cost,delay_ms\na,b,500,4\nb,c,700,9\n", 4),
    ],
    ids=lambda _: "",
)
def test_a_weight_is_what_the_format_means(tmp_path, text, first):
    graph = read(tmp_path, text)
    assert [weight for *_, weight in graph.edges(data="weight")] == [first, 9]
    assert any('from "delay_ms", and not from "cost"' in note for note in graph.graph["notes"]) == ("cost" in text)
    assert (graph.nodes[0]["name"] == "1e-3 Inf") == (text == GML)


def test_a_matrix_finds_its_rows_by_name_in_any_case(tmp_path):
    graph = read(tmp_path, "oak,elm\nelm,ash\nash,oak\n")
    matrix = pd.DataFrame([[0, 0.9, 0.1], [0.3, 0, 0.7], [0.6, 0.4, 0]], ["ash", "oak", "elm"], ["ASH", "Oak", "Elm"])
    matrix.to_csv(tmp_path / "walk.csv")
    for given in (tmp_path / "walk.csv", matrix.iloc[::-1]):
        assert transition_rows(given, graph)[0] == pytest.approx({1: 0.7, 2: 0.3})
    with pytest.raises(TopologyError, match='"fir", which is no node'):
        transition_rows(pd.DataFrame(matrix.values, columns=["fir", "yew", "box"]), graph)


def test_constraints_sites_and_commands_find_a_padded_name(tmp_path):
    (tmp_path / "net").write_text("03 02\n02 01\n")
    (tmp_path / "sites").mkdir()
    for name, y in (("3", 30), ("01", 10)):
        (tmp_path / f"sites/{name}.csv").write_text(f"a,y\n2,{y}\n")
    for owner in ("01", "1"):
        (tmp_path / "limits").write_text(f"agent,a,relation,limit\n{owner},1,<=,5\n")
        given = {"data": tmp_path / "sites", "target": "y", "constraints": tmp_path / "limits"}
        shards = plan_of(None, given | {"topology": tmp_path / "net"}).shards
        assert [(shard.y.tolist(), bool(shard.constraints)) for shard in shards] == [([10], 1), ([], 0), ([30], 0)]
    names = ["01", "02", "North"]
    assert [find_agent(name, names) for name in ("01", "1", "north")] == [0, 1, 2] and find_owner("2", names) == 1


def test_hosts_may_come_as_a_table(tmp_path):
    (hosts := tmp_path / "hosts").write_text("site;Host;Port\nSt Ann;127.0.0.1;7000\nKew;127.0.0.2;\n")
    assert places_of(str(hosts), [0, 1]) == {0: ("127.0.0.1", 7000), 1: ("127.0.0.2", 24000)}
    hosts.write_text("127.0.0.1 7000\n")
    with pytest.raises(InputError, match='"7000" is not a host'):
        places_of(str(hosts), [0, 1])
