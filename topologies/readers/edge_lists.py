"""Lists of links: two names on a line, perhaps with a weight, perhaps under a header."""

import re

import networkx as nx

from topologies.errors import TopologyError, check_size
from topologies.readers.coordinates import has_axes
from topologies.readers.rows import check_names, counts_rows, doubtful_comma, is_fraction, is_number, to_node, to_number
from topologies.text.cells import Row

_END_NAMES = re.compile(r"(source|src|from|target|dst|dest|destination|to|start|end|node|u|v)([ _]?([12ab]|id|node))?")
_LOOSE_END_NAMES = re.compile(r"origin|orig|sender|receiver|(source|src|from|target|dst|to|origin|destination)[ _.].*")
# The pairs of words for a link's ends. Where a header has several, the first here wins: start and end are often times.
_END_PAIRS = (
    ("source|src", "target|dst|dest|destination"),
    ("from", "to"),
    ("origin|orig", "destination|dest"),
    ("sender", "receiver"),
    ("node[ _]?[1a]|u", "node[ _]?[2b]|v"),
)
# The names of each measure. Where a link has several, the first here wins.
_MEASURES = {
    "weight": tuple(map(re.compile, ("weights?|w", r"(delay|latency)([ _]?\(?ms\)?)?", "cost", "value"))),
    "length": (re.compile(r"(length|distance|dist)([ _]?\(?km\)?)?|km"),),
}


def measure_named(name: str) -> str | None:
    """Whether a column or an attribute of this name is a link's weight or its length."""
    return next((measure for measure in _MEASURES if columns_for(measure, [name])), None)


def columns_for(measure: str, names: list[str]) -> list[str]:
    """Those that could hold it, with the best first."""
    return [name for pattern in _MEASURES[measure] for name in names if pattern.fullmatch(name.lower())]


def names_an_end(name: str) -> bool:
    return not re.fullmatch(r"V\d+", name) and any(
        names.fullmatch(name.lower()) for names in (_END_NAMES, _LOOSE_END_NAMES)
    )


def puts_ends_elsewhere(cells: list[str]) -> bool:
    """Whether they are a link's two ends and its measures, and the ends do not come first."""
    ends = _paired_ends([cell.lower() for cell in cells])
    return ends not in ([], [0, 1]) and all(i in ends or measure_named(cell) for i, cell in enumerate(cells))


def read_edges(rows: list[Row], where: str, certain: bool) -> nx.Graph:
    """`certain` says that the user has called the rows a list of links."""
    headed, (first, second) = find_ends(rows)
    if not certain:
        _refuse_other_kinds(rows, headed, where)
    head = rows[0].cells
    may_count = headed and len(head) > 2 and not first and not (names_an_end(head[0]) or measure_named(head[2]))
    if may_count and len(rows) > 3 and counts_rows([row.cells[0] for row in rows[1:]]):
        raise TopologyError(
            f'{where}: the column "{head[0][:40]}" may number the links, or be one of their ends; '
            "call the two ends source and target in the header"
        )
    if headed and len(rows) == 1:
        raise TopologyError(f"{where} has a header and no links; write one on each line below it")
    others = {i: cell for i, cell in enumerate(rows[0].cells) if i not in (first, second) and cell} if headed else {}
    kept = {i: name for i, name in others.items() if measure_named(name)} if headed else {2: "weight"}
    graph = nx.MultiGraph(notes=[])
    for i in list(kept):
        column = [cells[i] for _, cells in rows[headed:] if i < len(cells) and cells[i]]
        if odd := doubtful_comma(column) or next((cell for cell in column if not is_number(cell)), ""):
            graph.graph["notes"].append(f'the column "{kept.pop(i)}" is not kept, as "{odd[:40]}" is no plain number')
    for line, cells in rows[headed:]:
        if len(cells) <= second or not (cells[first] and cells[second]):
            raise TopologyError(f'{where}, line {line}: "{" ".join(cells)[:60]}" is not a link; write two names')
        if not headed and any(to_number(cell) is None for cell in cells[2:]):
            raise TopologyError(
                f"{where}, line {line}: expected two names and perhaps a weight; quote names that hold spaces or "
                "commas, start comments with #, and give further columns a header that has source and target"
                + (
                    "; for lists of neighbours, use --topology-format adjacency"
                    if set(cells[1:3]) <= {row.cells[0] for row in rows}
                    else ""
                )
            )
        check_names([cells[first], cells[second]], where, line)
        facts = {name: to_number(cells[i]) for i, name in kept.items() if i < len(cells)}
        graph.add_edge(to_node(cells[first]), to_node(cells[second]), **facts)
    check_size(where, len(graph))
    fractions = [is_fraction(str(node)) for node in graph]
    if not certain and (all(fractions) or (any(fractions) and not nx.is_connected(graph))):
        raise _holds_coordinates(where)
    if unused := [f'"{name[:40]}"' for i, name in others.items() if not measure_named(name)]:
        graph.graph["notes"].append(f"columns not used: {', '.join(unused[:15])}")
    elif not headed and any(len(row.cells) > 3 for row in rows):
        graph.graph["notes"].append("the columns after the third are not used")
    return in_order(graph)


def find_ends(rows: list[Row]) -> tuple[bool, list[int]]:
    """Whether the first row is a header, and the two columns that hold a link's ends."""
    head = [cell.lower() for cell in rows[0].cells]
    below = _names_below(rows)
    ends = _paired_ends(head) or [i for i, cell in enumerate(head) if _END_NAMES.fullmatch(cell)][:2]
    if len(ends) < 2:
        ends = [i for i, cell in enumerate(head) if names_an_end(cell)][:2]
    words_over_numbers = bool(below) and all(map(is_number, below)) and not any(map(is_number, head[:2]))
    stems = {cell.lower().rstrip("0123456789") for cell in below}  # node1 is a node, beside node3
    names_ends = len(ends) == 2 and not stems & {head[i].rstrip("0123456789") for i in ends}
    if len(rows) == 1 and re.fullmatch(r"u|node.*", head[0]):  # one link between two agents so named
        names_ends = False
    indexed = len(head) > 2 and not head[0]
    headed = words_over_numbers or names_ends or indexed or (len(head) > 2 and bool(measure_named(head[2])))
    return headed, ends if headed and len(ends) == 2 else [1, 2] if indexed else [0, 1]


def _paired_ends(head: list[str]) -> list[int]:
    """Two columns named as a pair: by the bare words, or else with one ending, as from_city and to_city have."""
    for ending in (r"([ _.]?(?:id|node|name))?", r"([ _.].*)"):
        for pair in _END_PAIRS:
            first, second = (
                {found[1]: i for i, cell in enumerate(head) if (found := re.fullmatch(f"(?:{words}){ending}", cell))}
                for words in pair
            )
            if shared := [key for key in first if key in second]:
                key = None if None in shared else shared[0]
                return sorted((first[key], second[key]))
    return []


def in_order(graph: nx.Graph) -> nx.Graph:
    """Numbered nodes go by their numbers."""
    if not all(isinstance(node, int) or (is_number(node) and not is_fraction(node)) for node in graph):
        return graph
    ordered = type(graph)(**graph.graph)
    ordered.add_nodes_from(sorted(graph, key=lambda node: to_number(str(node)) or 0))
    ordered.add_edges_from(graph.edges(data=True))
    return ordered


def _refuse_other_kinds(rows: list[Row], headed: bool, where: str) -> None:
    head = rows[0].cells
    body = [row.cells for row in rows[headed:]]
    if headed and sum(map(names_an_end, head)) > 1 and not has_axes([cell for cell in head if not names_an_end(cell)]):
        return
    if has_axes(head) and is_number(rows[-1].cells[-1]):
        raise _holds_coordinates(where)
    if len(rows) > 3 and head == [str(len(_names_below(rows))), str(len(rows) - 1)]:
        raise TopologyError(
            f"{where}, line {rows[0].line}: this may count the nodes and links; "
            "start it with #, or use --topology-format edges"
        )
    if len(body) > 2 and all(len(cells) == 3 and is_number(cells[1]) for cells in body):
        names = {cells[0] for cells in body}
        lists_nodes = headed and head[0].lower() in ("id", "name", "label")
        if len(names) == len(body) and (lists_nodes or not any(map(is_number, names))):
            raise _holds_coordinates(where)


def _holds_coordinates(where: str) -> TopologyError:
    return TopologyError(
        f"{where} seems to hold coordinates; give --radius to link the agents that are that near, "
        "or --topology-format edges if it lists links"
    )


def _names_below(rows: list[Row]) -> set[str]:
    return {cell for row in rows[1:] for cell in row.cells[:2]}
