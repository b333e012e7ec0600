"""Network files. The content decides the format, so the extension does not matter."""

import html
import json
import re
import warnings
from pathlib import Path
from typing import Any

import networkx as nx

from topologies.errors import MAX_FILE_BYTES, TopologyError
from topologies.tables import read_table
from topologies.text.encodings import read_text


def read(path: Path, radius: float | None, form: str | None) -> nx.Graph:
    try:
        if not path.is_file():
            raise TopologyError(f"{path} is not a file; give a network file, or a name such as ring30")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise TopologyError(f"{path} is over the limit of {MAX_FILE_BYTES // 10**6} MB for a network file")
        text = read_text(path)
    except OSError as error:
        raise TopologyError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise TopologyError(f"{path} is not text in a known encoding; unpack it, or save it as UTF-8") from None
    start = text.lstrip()
    if start.startswith("<") and re.match(r"<(\?xml|graphml|!)", start):
        kind, reader = "GraphML", _graphml
    elif start.startswith("{"):
        kind, reader = "node-link JSON", _node_link
    elif re.search(r"^\s*graph\s*\[", text[:100_000], re.MULTILINE):
        kind, reader = "GML", _gml
    else:
        return read_table(text, str(path), radius, form)
    if radius is not None:
        raise TopologyError(f"{path} lists its own links; --radius is for a table of coordinates, so drop it")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return reader(start)
    except Exception as error:  # the parsers do not confine what they raise
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:300]
        raise TopologyError(f"{path} is not valid {kind}: {cause}") from None


def _graphml(text: str) -> nx.Graph:
    return nx.parse_graphml(re.sub(r"^<\?xml[^>]*\?>", "", text), force_multigraph=True)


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
    if len(graph) > len(data["nodes"]):
        raise ValueError(f'a link names the node {list(graph)[len(data["nodes"])]!r}, which "nodes" does not list')
    return graph
