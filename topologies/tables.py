"""Networks written as rows of text: which kind the rows are."""

import networkx as nx

from topologies.adjacency_lists import is_adjacency, read_adjacency
from topologies.census import count_rows
from topologies.coordinates import has_axes, is_plain_header, read_coordinates
from topologies.edge_lists import puts_ends_elsewhere, read_edges
from topologies.errors import TopologyError
from topologies.matrices import read_matrix
from topologies.rows import rows_of, with_commented_header, with_index_named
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
    rows = with_commented_header(rows, text, puts_ends_elsewhere)
    if form == "adjacency" or (not form and not has_axes(rows[0].cells) and is_adjacency(rows, where)):
        return read_adjacency(rows)
    matrix = None if form == "edges" else read_matrix(rows, where, certain=form == "matrix")
    return read_edges(rows, where, certain=form == "edges") if matrix is None else matrix
