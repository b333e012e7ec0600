"""Pajek's .net files. networkx's reader needs every vertex listed, and knows no lists of neighbours."""

import networkx as nx

from topologies.errors import TopologyError, check_size
from topologies.readers.census import count_pajek
from topologies.readers.rows import to_number
from topologies.text.cells import SPACE, split, tidy
from topologies.text.encodings import Text

_SECTIONS = ("*vertices", "*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")


def read_pajek(text: Text) -> nx.Graph:
    where = text.source.name
    section = ""
    count_pajek(text)
    graph = nx.MultiGraph()
    matrix_rows = 0
    directed = False
    with text.open() as file:
        for line, cells in tidy(split(("" if line.lstrip()[:1] == "%" else line for line in file), SPACE, where)):
            here = f"{where}, line {line}"
            if cells[0].startswith("*"):
                section = cells[0].lower()
                if section == "*vertices":
                    if graph:
                        raise TopologyError(f"{here}: a second network or partition starts here; keep only the first")
                    size = _vertex("".join(cells[1:2]), 10**18, here)
                    check_size(where, size)
                    graph.add_nodes_from(range(1, size + 1))
                elif section not in (*_SECTIONS, "*network"):
                    raise TopologyError(f'{here}: Pajek\'s section "{cells[0][:40]}" is not read; take it out')
            elif section == "*vertices":
                place = [to_number(cell) for cell in cells[2:4]]
                graph.add_node(_vertex(cells[0], len(graph), here), label="".join(cells[1:2]), pos=place)
            elif section == "*matrix":
                matrix_rows += 1
                weights = [to_number(cell) for cell in cells]
                if len(weights) != len(graph) or None in weights or matrix_rows > len(graph):
                    raise TopologyError(f"{here}: the matrix needs {len(graph)} rows of {len(graph)} numbers")
                graph.add_edges_from((matrix_rows, j, {"weight": w}) for j, w in enumerate(weights, 1) if w)
            elif section.endswith("list"):
                node, *others = (_vertex(cell, len(graph), here) for cell in cells)
                graph.add_edges_from((node, other) for other in others)
            else:
                a, b = (_vertex(cell, len(graph), here) for cell in [*cells, ""][:2])
                graph.add_edge(a, b, weight=to_number("".join(cells[2:3])))
            directed |= section.startswith("*arcs") and not cells[0].startswith("*")
    links = [facts for *_, facts in graph.edges(data=True)]
    if any(facts.get("weight") is not None for facts in links):  # the others have the format's default
        for facts in (facts for facts in links if facts.get("weight") is None):
            facts["weight"] = 1.0
    graph.graph["notes"] = ["directions are ignored: every link works both ways"] if directed else []
    return graph


def _vertex(cell: str, most: int, here: str) -> int:
    if not (cell.isascii() and cell.isdigit() and len(cell) < 19 and 1 <= int(cell) <= most):
        raise TopologyError(f'{here}: "{cell[:40]}" is not the number of a vertex; check the file\'s *Vertices line')
    return int(cell)
