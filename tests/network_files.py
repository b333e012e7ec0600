"""Reading a network from the text of a file."""

from topologies import load

NESTED = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><graph edgedefault="undirected">
<node id="a"/><node id="west"><graph><node id="b"/><node id="rack"><graph><node id="c"/><node id="d"/>
<edge source="c" target="d"/></graph></node></graph></node>
<edge source="a" target="b"/><edge source="b" target="c"/><edge source="d" target="a"/></graph></graphml>"""


def links(graph):
    names = dict(graph.nodes(data="name"))
    return sorted(sorted((names[a], names[b])) for a, b in graph.edges)


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "net").write_bytes(text.encode(encoding))
    return load(tmp_path / "net", **options)
