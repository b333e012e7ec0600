"""Networks in GraphML, GEXF, GML and JSON, read by networkx after what it would refuse or drop is put right."""

import html
import io
import json
import re
from typing import Any
from xml.etree import ElementTree

import networkx as nx


def _graphml(text: str) -> nx.Graph:
    """networkx drops the nodes of a nested graph, so they are lifted out first."""
    root = ElementTree.fromstring(_undeclared(text))
    graphs, groups = root.findall("{*}graph"), []
    if len(graphs) != 1:
        raise ValueError(f"it holds {len(graphs)} graphs, where one is needed")
    for holder in [element for element in graphs[0].iter() if element.find("{*}graph") is not None]:
        groups.append(holder.get("id"))
        holder.attrib.pop("yfiles.foldertype", None)
        for inner in holder.findall("{*}graph"):
            holder.remove(inner)
            graphs[0].extend(part for part in inner if part.tag.endswith(("node", "edge")))
    graph = nx.parse_graphml(
        ElementTree.tostring(root, "unicode") if groups else _undeclared(text), force_multigraph=True
    )
    return _without_groups(graph, groups)


def _gexf(text: str) -> nx.Graph:
    text = re.sub(r"https?://(www\.)?gexf\.net/1\.\d(draft)?", "http://www.gexf.net/1.2draft", _undeclared(text))
    graph = nx.read_gexf(io.BytesIO(text.encode()))
    for _, facts in graph.nodes(data=True):
        facts |= {axis: value for axis, value in facts.get("viz", {}).get("position", {}).items() if axis not in facts}
    return _without_groups(graph, [group for _, group in graph.nodes(data="pid") if group is not None])


def _undeclared(text: str) -> str:
    """The text is decoded already, whatever it says of its encoding."""
    return re.sub(r"^<\?xml[^>]*\?>", "", text)


def _without_groups(graph: nx.Graph, groups: list[Any]) -> nx.Graph:
    idle = [group for group in set(groups) if group in graph and not graph.degree(group)]
    graph.remove_nodes_from(idle)
    left = f"; {len(idle)} that only group others are left out" * bool(idle)
    graph.graph["notes"] = [f"nested nodes are agents like the rest{left}"] * bool(groups)
    return graph


def _gml(text: str) -> nx.Graph:
    # The Topology Zoo repeats edges without declaring a multigraph, and repeats labels.
    text = re.sub(r"^\s*multigraph\s+\d", "", text, flags=re.MULTILINE)
    text = re.sub(r"^\s*graph\s*\[", "graph [ multigraph 1 ", text, count=1, flags=re.MULTILINE)
    graph = nx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label=None)
    for _, facts in graph.nodes(data=True):
        if isinstance(facts.get("label"), str):
            facts["label"] = html.unescape(facts["label"])
    return graph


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
