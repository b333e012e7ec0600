"""Which column of a trace of contacts holds what: by its header, or else by what the columns hold."""

import re
from collections import Counter
from functools import cached_property
from typing import NamedTuple

import networkx as nx

from topologies.errors import TopologyError
from topologies.readers.rows import is_fraction, is_number, to_node, to_number
from topologies.text.cells import Row

FORMS = "write rows of start,end,source,target, or of time,source,target, under that header"
STATES = {
    **dict.fromkeys(("up", "on", "connect", "connected", "open", "start", "begin", "add", "+"), True),
    **dict.fromkeys(("down", "off", "disconnect", "disconnected", "close", "closed", "end", "stop", "remove"), False),
    "-": False,
}
TRUTHS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}  # only under a state's heading
ONE_LINK = "CONN"  # the ONE simulator's action for a link
ONE_MESSAGES = ("C", "S", "DE", "A", "DR", "R")  # its other actions

_UNIT = r"([ _]?time)?([ _]?\(?(s|sec|secs|seconds)\)?)?"
_HEADINGS = {
    "start": rf"(t_?)?(start|begin|onset){_UNIT}",
    "end": rf"(t_?)?(end|stop|terminus){_UNIT}",
    "time": rf"(t|ts|time|time[ _]?stamp|unix[ _]?(ts|time)){_UNIT}",
    "source": r"source|src|from|i|u|a|tail|(node|agent|id|host|user|device)[ _]?[1ai]",
    "target": r"target|tgt|dst|dest|destination|to|j|v|b|head|(node|agent|id|host|user|device)[ _]?[2bj]",
}
_STATE_HEADING = r"(link[ _]?)?(state|status|event|action)|(is[ _]?)?(up|active|connected)"

# The orders of a file with no header. Numbers alone are taken with the times first, unless they speak against that.
_SPANS = ("start", "end", "source", "target")
_SPANS_LAST = ("source", "target", "start", "end")
_MOMENTS = ("time", "source", "target")
_MOMENTS_LAST = ("source", "target", "time")
_ORDERS = {3: (_MOMENTS, _MOMENTS_LAST), 4: (_SPANS, _SPANS_LAST)}
_ONE = {"time": 0, "action": 1, "source": 2, "target": 3, "state": 4}
_HAGGLE_WIDTH = 6

Cells = list[list[str]]


class Layout(NamedTuple):
    columns: dict[str, int]  # of each field
    headed: bool = False
    assumed: bool = False  # whether its columns are all numbers, so that times and agents could be mistaken

    @property
    def order(self) -> list[str]:
        return sorted(self.columns, key=self.columns.__getitem__)


class Ends:
    """Two columns, seen as the ends of links. Agents are few and stand in both; times are many, and seldom do."""

    def __init__(self, body: Cells, first: int, second: int) -> None:
        written = {(cells[first], cells[second]) for cells in body}
        nodes = {cell: to_node(cell) for cell in {cell for pair in written for cell in pair}}
        self.links = {(nodes[a], nodes[b]) for a, b in written}
        self.sources = {a for a, _ in self.links}
        self.targets = {b for _, b in self.links}
        self.agents = self.sources | self.targets
        self.overlap = len(self.sources & self.targets) / len(self.agents)

    @cached_property
    def is_connected(self) -> bool:
        return bool(nx.is_connected(nx.Graph(list(self.links))))

    @property
    def are_names(self) -> bool:
        return not any(is_fraction(agent) for agent in self.agents if isinstance(agent, str))

    @property
    def has_loops(self) -> bool:
        return any(a == b for a, b in self.links)

    @property
    def are_counted(self) -> bool:
        """Whether the agents are numbered from 0 or 1 with no gap."""
        return any(self.agents == set(range(first, first + len(self.agents))) for first in (0, 1))


def layout_of(rows: list[Row], where: str) -> Layout:
    if layout := evident_layout(rows):
        return layout
    line, first = rows[0]
    named = _named_columns(first)
    if not is_number(first[0]) and any(cell.lower().startswith(("duration", "length")) for cell in first):
        raise TopologyError(f"{where}, line {line}: a contact needs its end, and not its length; {FORMS}")
    if not any(map(is_number, first)) or (len(named) > 2 and not is_number(first[0])):
        raise TopologyError(f'{where}, line {line}: "{",".join(first)[:80]}" is no header of contacts; {FORMS}')
    body = [cells for _, cells in rows if len(cells) == len(first)]
    state = _state_column(body, set())
    others = [i for i in range(len(first)) if i != state]
    if state is not None and len(others) == len(_MOMENTS):
        layout = _by_content([[cells[i] for i in others] for cells in body], where, ["state"], state)
        columns = {name: others[i] for name, i in layout.columns.items()}
        return layout._replace(columns=columns | {"state": state})
    if state is None and len(first) in _ORDERS:
        return _by_content(body, where, [], 0)
    # SocioPatterns may add each person's group. Five plain numbers could as well be a contact with a weight.
    if state is None and len(first) == 5 and is_number(first[0]) and not all(map(is_number, first[3:])):
        if in_time_order(body, 0, 1) and in_time_order(body, 2, 3):
            raise _needs_header(rows[0], where)
        return Layout(_numbered(_MOMENTS), assumed=all(map(is_number, first[:3])))
    raise _needs_header(rows[0], where)


def evident_layout(rows: list[Row]) -> Layout | None:
    """That of a header, of the ONE simulator or of Haggle: none of them can be anything but a trace."""
    body = [cells for _, cells in rows]
    if columns := _header_columns(body[0]):
        state = _state_column(body[1:], set(columns.values()), body[0])
        return Layout(columns if state is None else columns | {"state": state}, headed=True)
    if is_number(body[0][0]) and any(map(_is_link_of_one, body)):
        return Layout(_ONE)
    if all(map(_is_haggle, body)):
        return Layout(_numbered(_SPANS_LAST))
    return None


def is_header(cells: list[str]) -> bool:
    """It names a time and both ends, and nothing twice."""
    named = _named_columns(cells)
    return len(named) > 2 and len(named) == sum(bool(_named_columns([cell])) for cell in cells)


def _header_columns(cells: list[str]) -> dict[str, int]:
    """Empty unless the cells are a whole header."""
    found = {} if is_number(cells[0]) else _named_columns(cells)
    if {"start", "end"} <= found.keys():
        found.pop("time", None)
    elif any(cell.lower().startswith(("duration", "length")) for cell in cells):
        return {}
    return found if found.keys() in (set(_SPANS), set(_MOMENTS)) else {}


def _named_columns(cells: list[str]) -> dict[str, int]:
    return {
        name: i
        for i, cell in reversed(list(enumerate(cells)))
        for name, pattern in _HEADINGS.items()
        if re.fullmatch(pattern, cell.lower())
    }


def _state_column(body: Cells, taken: set[int], header: list[str] | None = None) -> int | None:
    """The one that says in most rows whether the link is up. Any other word in it is refused later, with its line."""
    for i in range(len(header or body[0])):
        if i in taken:
            continue
        is_named = bool(header and re.fullmatch(_STATE_HEADING, header[i].lower()))
        counts = Counter(cells[i].lower() for cells in body if i < len(cells))
        says_no = any(TRUTHS.get(word) is False for word in counts)  # a column of only 1 marks sightings
        known = sum(counts[word] for word in (STATES | TRUTHS if is_named and says_no else STATES))
        is_filler = counts.keys() & STATES.keys() == {"-"}  # as an empty note is written
        if (is_named and known) or (2 * known > len(body) and not is_filler):
            return i
    return None


def _is_link_of_one(cells: list[str]) -> bool:
    return len(cells) >= len(_ONE) and cells[_ONE["action"]].upper() == ONE_LINK


def _is_haggle(cells: list[str]) -> bool:
    """i j start end, then which meeting of the two this is, and the time since their last: 0 at the first."""
    if len(cells) != _HAGGLE_WIDTH or not all(map(is_number, cells)) or any(map(is_fraction, cells[:2])):
        return False
    start, end, meeting, gap = (to_number(cell) or 0.0 for cell in cells[2:])
    is_first = meeting == 1 and gap == 0
    is_later = meeting > 1 and meeting.is_integer()
    return start <= end and (is_first or is_later)


def _by_content(body: Cells, where: str, more: list[str], place: int) -> Layout:
    """Times first or times last. `more` names any column that was taken out at `place`, for the advice."""
    width = len(body[0])
    first, last = _ORDERS[width]
    if not is_number(body[0][0]):
        return Layout(_numbered(last))
    if not all(map(is_number, body[0])):
        return Layout(_numbered(first))
    usual = Ends(body, width - 2, width - 1)
    other = Ends(body, 0, 1)
    could_be_first = usual.are_names and (width == len(_MOMENTS) or in_time_order(body, 0, 1))
    could_be_last = other.are_names and (width == len(_MOMENTS) or in_time_order(body, 2, 3))
    is_sound = could_be_first and usual.is_connected
    if not other.are_names or (is_sound and not could_be_last) or not _speaks_against(usual, other):
        return Layout(_numbered(first), assumed=True)
    is_clear = len(other.agents) < len(usual.agents) and (other.overlap > usual.overlap or not could_be_first)
    if could_be_last and is_clear and not is_sound and not _may_be_weights(body):
        return Layout(_numbered(last), assumed=True)
    orders = [first, last, *([("source", "target", "weight", "time")] if width == len(_SPANS) else [])]
    headers = " or ".join(f'"{" ".join([*order[:place], *more, *order[place:]])}"' for order in orders)
    raise TopologyError(
        f"{where}: cannot tell which columns are times and which are agents; "
        f"give their order in a first line, parted as the rows are: {headers}"
    )


def _speaks_against(usual: Ends, other: Ends) -> bool:
    """Whether the `other` columns look more like agents in some way."""
    if usual.are_counted and not usual.has_loops and not other.are_counted:
        return False
    if other.overlap > usual.overlap or not usual.are_names:
        return True
    if len(other.agents) >= len(usual.agents):
        return False
    if usual.overlap == other.overlap or not usual.is_connected:
        return True
    return len(other.links) > 1 and len(usual.agents) > 2 * len(other.agents)


def _may_be_weights(body: Cells) -> bool:
    """KONECT writes i j weight t. As starts and ends, all those contacts would be under way at once."""
    if len(body[0]) != len(_SPANS):
        return False
    return max(to_number(cells[2]) or 0 for cells in body) < min(to_number(cells[3]) or 0 for cells in body)


def in_time_order(body: Cells, start: int, end: int) -> bool:
    """Whether the two columns could be starts and ends."""
    spans = ((to_number(cells[start]), to_number(cells[end])) for cells in body)
    return all(a is not None and b is not None and a <= b for a, b in spans)


def _numbered(order: tuple[str, ...]) -> dict[str, int]:
    return {name: i for i, name in enumerate(order)}


def _needs_header(row: Row, where: str) -> TopologyError:
    return TopologyError(
        f"{where}, line {row.line}: a row of {len(row.cells)} cells needs a header with a name for each; call the two "
        "agents source and target, the times start and end (or time), a column of ups and downs state, and the rest "
        "other. Haggle's order is source target start end"
    )
