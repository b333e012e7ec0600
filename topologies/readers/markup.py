"""Networks in GraphML, GEXF, GML and JSON, read by networkx after what it would refuse or drop is put right."""

import html
import io
import json
import re
from typing import Any
from xml.etree import ElementTree

import networkx as nx

# Reals as igraph writes them in GML. networkx would read 5e-05 as 5, and refuses Inf and NaN.
_ODD_REAL = re.compile(
    r'(?P<quoted>"[^"]*")|(?<=\s)(?:(?P<digits>[-+]?[0-9]+)(?P<exponent>[eE][-+]?[0-9]+)'
    r"|(?P<sign>[-+]?)Inf|(?P<nan>NaN))(?=[\s\]])"
)


def _graphml(text: str) -> nx.Graph:
    """networkx drops the nodes of a nested graph, so they are lifted out first."""
    root = ElementTree.fromstring(_undeclared(text))
    graphs = root.findall("{*}graph")
    groups = []
    if len(graphs) != 1:
        raise ValueError(f"it holds {len(graphs)} graphs, where one is needed")
    for holder in [element for element in graphs[0].iter() if element.find("{*}graph") is not None]:
        groups.append(holder.get("id"))
        holder.attrib.pop("yfiles.foldertype", None)
        for inner in holder.findall("{*}graph"):
            holder.remove(inner)
            graphs[0].extend(part for part in inner if part.tag.endswith(("node", "edge")))
    text, mixed = _undirected(ElementTree.tostring(root, "unicode") if groups else _undeclared(text), "directed")
    return _with_defaults(_without_groups(nx.parse_graphml(text, force_multigraph=True), groups), mixed)


def _gexf(text: str) -> nx.Graph:
    text = re.sub(r"https?://(www\.)?gexf\.net/1\.\d(draft)?", "http://www.gexf.net/1.2draft", _undeclared(text))
    text, mixed = _undirected(text, "type")
    graph = nx.read_gexf(io.BytesIO(text.encode()))
    if nx.get_edge_attributes(graph, "weight"):  # Gephi leaves out a weight of 1, which is the format's default
        graph.graph["edge_default"] = {"weight": 1.0} | graph.graph.get("edge_default", {})
    for _, facts in graph.nodes(data=True):
        facts |= {axis: value for axis, value in facts.get("viz", {}).get("position", {}).items() if axis not in facts}
    groups = [group for _, group in graph.nodes(data="pid") if group is not None]
    return _with_defaults(_without_groups(graph, groups), mixed)


def _undirected(text: str, attribute: str) -> tuple[str, bool]:
    """Without the links' own directions, which networkx refuses to mix; and whether any link had one."""
    own = re.compile(rf"""(<(?:\w+:)?edge(?=\s)[^<>]*?)\s{attribute}\s*=\s*["'](\w*)["']""")
    return own.sub(r"\1", text), any(found[2] in ("directed", "true", "1") for found in own.finditer(text))


def _with_defaults(graph: nx.Graph, mixed: bool) -> nx.Graph:
    """networkx leaves the values that a file declares once, for all nodes or links, on the graph."""
    for parts, name in ((graph.nodes, "node_default"), (graph.edges, "edge_default")):
        for *_, facts in parts(data=True) if (defaults := graph.graph.get(name, {})) else ():
            facts.update(defaults | facts)
    if mixed and not graph.is_directed():
        graph.graph["notes"].append("directions are ignored: every link works both ways")
    return graph


def _undeclared(text: str) -> str:
    """The text is decoded already, whatever it says of its encoding."""
    return re.sub(r"^<\?xml[^>]*\?>", "", text)


def _without_groups(graph: nx.Graph, groups: list[Any]) -> nx.Graph:
    idle = [group for group in set(groups) if group in graph and not graph.degree(group)]
    graph.remove_nodes_from(idle)
    left = f"; {len(idle)} that only group others are left out" if idle else ""
    graph.graph["notes"] = [f"nested nodes are agents like the rest{left}"] if groups else []
    return graph


def _gml(text: str) -> nx.Graph:
    # The Topology Zoo repeats edges without declaring a multigraph, and repeats labels.
    text = re.sub(r"^\s*multigraph\s+\d", "", text, flags=re.MULTILINE)
    text = re.sub(r"^\s*graph\s*\[", "graph [ multigraph 1 ", text, count=1, flags=re.MULTILINE)
    text = _ODD_REAL.sub(_gml_real, text)
    graph = nx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label=None)
    for _, facts in graph.nodes(data=True):
        if isinstance(facts.get("label"), str):
            facts["label"] = html.unescape(facts["label"])
    return graph


def _gml_real(found: re.Match[str]) -> str:
    if found["digits"]:
        return f"{found['digits']}.0{found['exponent']}"
    return found[0] if found["quoted"] else "NAN" if found["nan"] else f"{found['sign'] or '+'}INF"


def _node_link(text: str) -> nx.Graph:
    data: dict[str, Any] = json.loads(text)
    if "adjacency" in data:
        return nx.adjacency_graph(data)
    edges = "links" if "links" in data else "edges"
    graph = nx.node_link_graph({**data, "multigraph": True, "graph": {}}, edges=edges)
    graph.graph["geographic"] = isinstance(facts := data.get("graph"), dict) and facts.get("geographic")
    if len(graph) > len(data["nodes"]):
        raise ValueError(f'a link names the node {list(graph)[len(data["nodes"])]!r}, which "nodes" does not list')
    return graph


READERS = {"GraphML": _graphml, "GEXF": _gexf, "GML": _gml, "node-link JSON": _node_link}
