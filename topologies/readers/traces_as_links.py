"""A trace of contacts that is given as a network. Its links count, and its times must never become agents."""

from itertools import pairwise

import networkx as nx

from topologies.errors import TopologyError
from topologies.readers.contact_columns import Cells, Ends, evident_layout, in_time_order, is_header
from topologies.readers.contact_rows import WINDOW_S, rows_of_links
from topologies.readers.edge_lists import find_ends, read_edges
from topologies.readers.rows import is_number, to_number, with_commented_header
from topologies.text.cells import Row
from topologies.text.encodings import Text

TIMES_UNUSED = "this is a trace of contacts, and its links are taken as always up; --contacts follows its times"
LEAST_OVERLAP = 0.25  # of two columns' values, for them to pass as agents
_NAME_COLUMNS = (
    'name its columns in a first line, parted as the rows are: "source target weight" for a list of links; '
    '"time source target" or "start end source target" for a trace, which --contacts reads'
)


def read_trace(rows: list[Row], text: Text) -> nx.Graph | None:
    """None unless the rows are evidently a trace, and the reader of links would not find its agents."""
    named = with_commented_header(rows, text, is_header)
    layout = evident_layout(named)
    if layout is None:
        return None
    ends = [layout.columns["source"], layout.columns["target"]]
    is_headed = layout.headed and len(named) == len(rows)
    if layout.headed and find_ends(rows) == (is_headed, sorted(ends)):
        return None  # that reader keeps the weights too
    where = text.source.name
    notes = [TIMES_UNUSED]
    links = [Row(rows[0].line, ["source", "target"])]
    for line, cells in rows_of_links(named, layout, where, notes):
        links.append(Row(line, [cells[i] for i in ends if i < len(cells)]))
    graph = read_edges(links, where, certain=True)
    graph.graph["notes"] += notes
    return graph


def refuse_times_first(rows: list[Row], where: str) -> None:
    """Where the rows have no header, and the later columns look far more like agents than the first two."""
    body = _with_numbers_first(rows)
    if not body:
        return
    as_links = Ends(body, 0, 1)
    layout = ""
    if _could_be_moments(as_links) and _are_better_agents(Ends(body, 1, 2), as_links):
        layout = "t i j"
    elif _could_be_spans(body) and _are_better_agents(Ends(body, 2, 3), as_links):
        layout = "start end i j"
    elif _is_in_windows(body, as_links):
        layout = "t i j"
    if layout:
        raise TopologyError(f"{where} seems to be a trace of contacts, with rows of {layout}; {_NAME_COLUMNS}")


def doubt_of_times(rows: list[Row]) -> str:
    """Advice for rows that pass as links and could also start with times. Else empty."""
    body = _with_numbers_first(rows)
    if not body or not Ends(body, 1, 2).are_names:
        return ""
    as_links = Ends(body, 0, 1)
    if as_links.are_counted and as_links.is_connected:
        return ""
    if _could_be_moments(as_links) or _could_be_spans(body):
        return f"the first column may hold times, so {_NAME_COLUMNS}"
    return ""


def _with_numbers_first(rows: list[Row]) -> Cells:
    """The cells, if all rows have as many, at least three, and a number first. Else nothing."""
    width = len(rows[0].cells)
    if width < 3 or any(len(cells) != width or not is_number(cells[0]) for _, cells in rows):
        return []
    return [cells for _, cells in rows]


def _could_be_moments(as_links: Ends) -> bool:
    """An agent of the first column would, as a rule, stand in the second too."""
    recurring = as_links.sources & as_links.targets
    return len(as_links.sources) > 1 and 2 * len(recurring) < len(as_links.sources)


def _could_be_spans(body: Cells) -> bool:
    return len(body[0]) > 3 and in_time_order(body, 0, 1)


def _are_better_agents(later: Ends, as_links: Ends) -> bool:
    if not later.are_names or later.has_loops or len(later.agents) > len(as_links.agents):
        return False
    if as_links.are_counted and as_links.is_connected:
        return False
    return later.overlap >= LEAST_OVERLAP and later.overlap > as_links.overlap


def _is_in_windows(body: Cells, as_links: Ends) -> bool:
    """SocioPatterns' times rise by whole windows."""
    if len(as_links.sources) < 3 or not _could_be_moments(as_links):
        return False
    steps = [b - a for a, b in pairwise(to_number(cells[0]) or 0.0 for cells in body)]
    is_on_grid = all(step >= 0 and step % WINDOW_S == 0 for step in steps)
    return is_on_grid and WINDOW_S in steps and Ends(body, 1, 2).are_names
