"""Networks written as rows of text: which kind the rows are."""

import networkx as nx

from topologies.errors import ADVICE_IF_APART, TopologyError
from topologies.readers.adjacency_lists import is_adjacency, read_adjacency
from topologies.readers.census import count_rows
from topologies.readers.coordinates import has_axes, is_plain_header, read_coordinates
from topologies.readers.edge_lists import puts_ends_elsewhere, read_edges
from topologies.readers.matrices import read_matrix
from topologies.readers.rows import rows_of, with_commented_header, with_index_named
from topologies.readers.traces_as_links import doubt_of_times, read_trace, refuse_times_first
from topologies.text.encodings import Text

FORMS = ("edges", "matrix", "adjacency")


def read_table(text: Text, radius: float | None, form: str | None) -> nx.Graph:
    where = text.source.name
    count_rows(text, lists=form == "adjacency", points=radius is not None)
    rows = list(rows_of(text))
    if not rows:
        raise TopologyError(f"{where} is empty; write one link on each line, such as: 0 1")
    rows = with_index_named(rows)
    if radius is not None:
        return read_coordinates(with_commented_header(rows, text, is_plain_header), where, radius)
    if form in (None, "edges") and (trace := read_trace(rows, text)) is not None:
        return trace
    rows = with_commented_header(rows, text, puts_ends_elsewhere)
    if not form:
        refuse_times_first(rows, where)
    if form == "adjacency" or (not form and not has_axes(rows[0].cells) and is_adjacency(rows, where)):
        return read_adjacency(rows, where)
    matrix = None if form == "edges" else read_matrix(rows, where, certain=form == "matrix")
    if matrix is not None:
        return matrix
    graph = read_edges(rows, where, certain=form == "edges")
    if not form and (doubt := doubt_of_times(rows)):
        graph.graph["notes"].append(f"the first two columns are taken as agents, but {doubt}")
        graph.graph[ADVICE_IF_APART] = doubt
    return graph
