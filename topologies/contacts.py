"""A trace of contacts: when each link is up."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import networkx as nx

from topologies.edge_lists import in_order
from topologies.errors import TopologyError
from topologies.names import Names
from topologies.network import load
from topologies.rows import (
    doubtful_comma,
    is_number,
    rows_of,
    to_node,
    to_number,
    with_commented_header,
    with_index_named,
)
from topologies.text.cells import Row
from topologies.text.encodings import as_text
from topologies.text.source import Unreadable, open_source

MAX_FILE_BYTES, MAX_CONTACTS = 50_000_000, 1_000_000
WINDOW_S = 20.0  # that a row of SocioPatterns stands for, up to its time
SHORTEST_S, LONGEST_S = 1e-3, 1e9  # of a contact, and of a trace
FORMS = "write rows of start,end,source,target, or of t i j"
_UNIT = r"([ _]?time)?([ _]?\(?(s|sec|secs|seconds)\)?)?"
_HEADINGS = {
    "start": rf"(t_?)?(start|begin|onset){_UNIT}",
    "end": rf"(t_?)?(end|stop|terminus){_UNIT}",
    "time": rf"(t|time|timestamp){_UNIT}",
    "source": r"source|src|from|i|u|a|tail|(node|agent|id)[ _]?[1ai]",
    "target": r"target|dst|dest|destination|to|j|v|b|head|(node|agent|id)[ _]?[2bj]",
}


class Contact(NamedTuple):
    line: int
    start: float
    end: float
    source: int | str
    target: int | str


def load_contacts(path: Path, agents: nx.Graph | None = None, largest_component: bool = False) -> nx.Graph:
    """As `load` gives a network. Each link has `contacts`, their starts and ends in order, from the trace's first.

    `graph["period"]` is the trace's length. With `agents`, a checked network, the trace must be among its nodes.
    """
    try:
        text = as_text(open_source(path, MAX_FILE_BYTES))
        notes = text.notes("if its names look wrong, save it as UTF-8")
        rows = with_commented_header(_limited(rows_of(text), str(path)), text, _is_header)
        contacts = list(_contacts(rows, str(path), notes))
    except Unreadable as error:
        raise TopologyError(str(error)) from None
    kept = [contact for contact in contacts if contact.end > contact.start and contact.source != contact.target]
    if len(kept) < len(contacts):
        notes.append(f"dropped {len(contacts) - len(kept):,} contacts that take no time, or join an agent to itself")
    if not kept:
        raise TopologyError(f"{path} has no contacts; {FORMS}")
    raw = nx.Graph(notes=notes)
    if agents is None:
        raw.add_nodes_from(end for contact in contacts for end in contact[3:])
        raw = in_order(raw)
    else:
        raw.graph["geographic"], kept = agents.graph["geographic"], _numbered(kept, agents, str(path))
        raw.add_nodes_from(agents.nodes(data=True))
        notes.append("the links are those of the contacts, and the topology gives only the agents")
    for contact in kept:
        raw.add_edge(contact.source, contact.target)
        raw.edges[contact.source, contact.target].setdefault("spans", []).append(contact[1:3])
    return _with_times(raw, _connected_part(raw, str(path), largest_component), str(path))


def _limited(rows: Iterator[Row], where: str) -> list[Row]:
    found = [row for _, row in zip(range(MAX_CONTACTS + 2), rows, strict=False)]
    if len(found) > MAX_CONTACTS + 1:
        raise TopologyError(f"{where} has over {MAX_CONTACTS:,} contacts, which is the limit; use a shorter trace")
    return found


def _contacts(rows: list[Row], where: str, notes: list[str]) -> Iterator[Contact]:
    if not rows:
        return
    rows = with_index_named(rows)
    headed, columns = _columns(rows[0], where)
    if not headed:
        notes.append(f"{Path(where).name} has no header, so its columns are taken as {', '.join(columns)}")
    times = [columns[name] for name in ("start", "end", "time") if name in columns]
    if odd := doubtful_comma(cells[i] for _, cells in rows[headed:] for i in times if i < len(cells)):
        raise TopologyError(f'{where}: the comma in "{odd}" may mark decimals or thousands; write it with a point')
    for line, cells in rows[headed:]:
        if len(cells) <= max(columns.values()) or not all(cells[i] for i in columns.values()):
            raise TopologyError(f'{where}, line {line}: "{" ".join(cells)[:60]}" is not a whole contact; {FORMS}')
        if not headed and "start" in columns and len(cells) > len(columns):
            raise TopologyError(f"{where}, line {line}: it has more cells than the first; add a header, and {FORMS}")
        if wrong := [cells[i] for i in times if not is_number(cells[i])]:
            raise TopologyError(f'{where}, line {line}: "{wrong[0][:40]}" is not a number of seconds')
        seconds = [to_number(cells[i]) or 0.0 for i in times]
        start, end = (seconds[0] - WINDOW_S, seconds[0]) if "time" in columns else seconds
        if end < start:
            raise TopologyError(
                f"{where}, line {line}: the contact ends at {end:.15g} before it starts at {start:.15g}; {FORMS}"
            )
        yield Contact(line, start, end, to_node(cells[columns["source"]]), to_node(cells[columns["target"]]))


def _columns(first: Row, where: str) -> tuple[bool, dict[str, int]]:
    """Whether the row is a header, and the column of each field."""
    line, cells = first
    if is_number(cells[0]):
        # SocioPatterns may add each person's group. Five plain numbers could as well be a contact with a weight.
        is_windowed = len(cells) == 3 or (len(cells) == 5 and not all(map(is_number, cells[3:])))
        fields = ("time", "source", "target") if is_windowed else ("start", "end", "source", "target")
        if not is_windowed and len(cells) != len(fields):
            raise TopologyError(f"{where}, line {line}: a row of {len(cells)} cells needs a header; {FORMS}")
        return False, {name: i for i, name in enumerate(fields)}
    found = _named_columns(cells)
    if {"start", "end"} <= found.keys():
        found.pop("time", None)
    elif any(cell.lower().startswith(("duration", "length")) for cell in cells):
        raise TopologyError(f"{where}, line {line}: a contact needs its end, and not its length; {FORMS}")
    if found.keys() not in ({"start", "end", "source", "target"}, {"time", "source", "target"}):
        raise TopologyError(f'{where}, line {line}: "{",".join(cells)[:80]}" is no header of contacts; {FORMS}')
    return True, found


def _named_columns(cells: list[str]) -> dict[str, int]:
    return {
        name: i
        for i, cell in reversed(list(enumerate(cells)))
        for name, pattern in _HEADINGS.items()
        if re.fullmatch(pattern, cell.lower())
    }


def _is_header(cells: list[str]) -> bool:
    """It names a time and both ends, and nothing twice."""
    return len(_named_columns(cells)) == sum(bool(_named_columns([cell])) for cell in cells) > 2


def _numbered(contacts: list[Contact], agents: nx.Graph, where: str) -> list[Contact]:
    names, numbers = Names(name for _, name in agents.nodes(data="name")), dict[int | str, int]()
    for contact in contacts:
        for end in (end for end in contact[3:] if end not in numbers):
            if len(found := names.find(str(end))) != 1:
                raise TopologyError(f'{where}, line {contact.line}: the topology has no one agent "{end!s:.40}"')
            numbers[end] = found[0]
    return [contact._replace(source=numbers[contact.source], target=numbers[contact.target]) for contact in contacts]


def _connected_part(raw: nx.Graph, where: str, largest_component: bool) -> list[int | str]:
    largest = max(nx.connected_components(raw), key=len)
    apart = [f'"{raw.nodes[node].get("name", node)!s:.40}"' for node in raw if node not in largest]
    if apart and not largest_component:
        listed = ", ".join(apart[:12]) + (f" and {len(apart) - 12:,} more" if len(apart) > 12 else "")
        raise TopologyError(
            f"{where} can never connect everyone: no contact joins {listed} to the other {len(largest):,}; "
            "add one, or use --largest-component"
        )
    return [node for node in raw if node in largest]


def _with_times(raw: nx.Graph, nodes: list[int | str], where: str) -> nx.Graph:
    graph, number = load(raw, largest_component=True), {node: i for i, node in enumerate(nodes)}
    spans = {(number[a], number[b]): sorted(found) for a, b, found in raw.edges(data="spans") if a in number}
    first = min(found[0][0] for found in spans.values())
    for link, found in spans.items():
        changes: list[float] = []
        for start, end in ((round(start - first, 6), round(end - first, 6)) for start, end in found):
            if changes and start <= changes[-1]:
                changes[-1] = max(changes[-1], end)
            else:
                changes += [start, end]
        if max(end - start for start, end in zip(changes[::2], changes[1::2], strict=True)) < SHORTEST_S:
            ends = " and ".join(f'"{graph.nodes[i]["name"][:40]}"' for i in link)
            raise TopologyError(f"{where}: every contact of {ends} is under the limit of {SHORTEST_S:g} s")
        graph.edges[link]["contacts"] = changes
    graph.graph["period"] = max(changes[-1] for *_, changes in graph.edges(data="contacts"))
    if graph.graph["period"] > LONGEST_S:
        raise TopologyError(f"{where} spans over {LONGEST_S:g} s, which is the limit; write its times in seconds")
    return graph
