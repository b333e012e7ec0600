"""A trace of contacts: when each link is up."""

from collections.abc import Iterator
from pathlib import Path

import networkx as nx

from topologies.errors import TopologyError
from topologies.names import Names
from topologies.network import load
from topologies.readers.contact_columns import FORMS, Layout, is_header, layout_of
from topologies.readers.contact_rows import Contact, contacts_of
from topologies.readers.edge_lists import in_order
from topologies.readers.rows import rows_of, with_commented_header, with_index_named
from topologies.text.cells import Row
from topologies.text.encodings import as_text
from topologies.text.source import Unreadable, open_source

MAX_FILE_BYTES = 50_000_000
MAX_CONTACTS = 1_000_000
SHORTEST_S = 1e-3  # of a contact
LONGEST_S = 1e9  # of a trace


def load_contacts(path: Path, agents: nx.Graph | None = None, largest_component: bool = False) -> nx.Graph:
    """As `load` gives a network. Each link has `contacts`, their starts and ends in order, from the trace's first.

    `graph["period"]` is the trace's length. With `agents`, a checked network, the trace must be among its nodes.
    """
    try:
        text = as_text(open_source(path, MAX_FILE_BYTES))
        notes = text.notes("if its names look wrong, save it as UTF-8")
        rows = with_commented_header(_limited(rows_of(text), str(path)), text, is_header)
    except Unreadable as error:
        raise TopologyError(str(error)) from None
    if not rows:
        raise TopologyError(f"{path} has no contacts; {FORMS}")
    rows = with_index_named(rows)
    layout = layout_of(rows, str(path))
    contacts = contacts_of(rows, layout, str(path), notes)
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
        raw.graph["geographic"] = agents.graph["geographic"]
        kept = _numbered(kept, agents, str(path))
        raw.add_nodes_from(agents.nodes(data=True))
        notes.append("the links are those of the contacts, and the topology gives only the agents")
    for contact in kept:
        raw.add_edge(contact.source, contact.target)
        raw.edges[contact.source, contact.target].setdefault("spans", []).append(contact[1:3])
    has_instants = any(contact.end == contact.start for contact in contacts)
    nodes = _connected_part(raw, layout, str(path), largest_component, has_instants)
    return _with_times(raw, nodes, str(path))


def _limited(rows: Iterator[Row], where: str) -> list[Row]:
    found = [row for _, row in zip(range(MAX_CONTACTS + 2), rows, strict=False)]
    if len(found) > MAX_CONTACTS + 1:
        raise TopologyError(f"{where} has over {MAX_CONTACTS:,} contacts, which is the limit; use a shorter trace")
    return found


def _numbered(contacts: list[Contact], agents: nx.Graph, where: str) -> list[Contact]:
    names = Names(name for _, name in agents.nodes(data="name"))
    numbers = dict[int | str, int]()
    for contact in contacts:
        for end in (end for end in contact[3:] if end not in numbers):
            if len(found := names.find(str(end))) != 1:
                raise TopologyError(f'{where}, line {contact.line}: the topology has no one agent "{end!s:.40}"')
            numbers[end] = found[0]
    return [contact._replace(source=numbers[contact.source], target=numbers[contact.target]) for contact in contacts]


def _connected_part(
    raw: nx.Graph, layout: Layout, where: str, largest_component: bool, has_instants: bool
) -> list[int | str]:
    largest = max(nx.connected_components(raw), key=len)
    apart = [f'"{raw.nodes[node].get("name", node)!s:.40}"' for node in raw if node not in largest]
    if apart and not largest_component:
        listed = ", ".join(apart[:12]) + (f" and {len(apart) - 12:,} more" if len(apart) > 12 else "")
        advice = "add one, or use --largest-component"
        if has_instants:  # as where a device was seen in one scan only
            advice = "contacts that end as they start carry nothing, so give those a length, such as that of one scan"
        if layout.assumed:  # the largest part could be one of times
            advice = f"its columns were taken as {', '.join(layout.order)}, so first name them in a header"
        raise TopologyError(
            f"{where} can never connect everyone: no contact joins {listed} to the other {len(largest):,}; {advice}"
        )
    return [node for node in raw if node in largest]


def _with_times(raw: nx.Graph, nodes: list[int | str], where: str) -> nx.Graph:
    graph = load(raw, largest_component=True)
    number = {node: i for i, node in enumerate(nodes)}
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
