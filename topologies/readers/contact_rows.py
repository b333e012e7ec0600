"""A trace's rows as contacts, whether each row is a whole contact, a sighting, or a link's going up or down."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from topologies.errors import TopologyError
from topologies.readers.contact_columns import FORMS, ONE_LINK, ONE_MESSAGES, STATES, TRUTHS, Layout
from topologies.readers.rows import check_names, doubtful_comma, is_number, to_node, to_number
from topologies.text.cells import Row

WINDOW_S = 20.0  # that a row of SocioPatterns stands for, up to its time


class Contact(NamedTuple):
    line: int
    start: float
    end: float
    source: int | str
    target: int | str


def contacts_of(rows: list[Row], layout: Layout, where: str, notes: list[str]) -> list[Contact]:
    columns = layout.columns
    if not layout.headed:
        notes.append(f"{Path(where).name} has no header, so its columns are taken as {', '.join(layout.order)}")
    elif unused := [f'"{name[:40]}"' for i, name in enumerate(rows[0].cells) if name and i not in columns.values()]:
        notes.append(f"columns not used: {', '.join(unused[:15])}")
    body = rows_of_links(rows, layout, where, notes)
    read = list(_as_written(body, layout, where))
    if "time" not in columns:
        if "state" in columns:
            _refuse_outages(body, columns["state"], where)
        return read
    if "state" in columns:
        return _between_events(read, body, layout, where, notes)
    if layout.order[-1] == "time":  # not SocioPatterns' order, so the window is only borrowed
        notes.append(f"a row has one time, so its link is taken to be up for the {WINDOW_S:g} s before it")
    return [contact._replace(start=contact.end - WINDOW_S) for contact in read]


def rows_of_links(rows: list[Row], layout: Layout, where: str, notes: list[str]) -> list[Row]:
    """Without the header, and without the ONE simulator's events of messages."""
    body = rows[1:] if layout.headed else rows
    if "action" not in layout.columns:
        return body
    kept = []
    for row in body:
        action = row.cells[layout.columns["action"]].upper() if len(row.cells) > 1 else ""
        if action == ONE_LINK:
            kept.append(row)
        elif action not in ONE_MESSAGES:
            raise TopologyError(
                f'{where}, line {row.line}: "{" ".join(row.cells)[:60]}" is no event of the ONE simulator; '
                "write a link's as: time CONN i j up"
            )
    if len(kept) < len(body):
        notes.append(f"skipped {len(body) - len(kept):,} of the ONE simulator's events, which are about messages")
    return kept


def _as_written(body: list[Row], layout: Layout, where: str) -> Iterator[Contact]:
    """A row with one time starts and ends at it."""
    columns = layout.columns
    times = [columns[name] for name in ("start", "end", "time") if name in columns]
    if odd := doubtful_comma(cells[i] for _, cells in body for i in times if i < len(cells)):
        raise TopologyError(f'{where}: the comma in "{odd}" may mark decimals or thousands; write it with a point')
    for line, cells in body:
        if len(cells) <= max(columns.values()) or not all(cells[i] for i in columns.values()):
            raise TopologyError(f'{where}, line {line}: "{" ".join(cells)[:60]}" is not a whole contact; {FORMS}')
        if not layout.headed and "start" in columns and len(cells) > len(body[0].cells):
            raise TopologyError(f"{where}, line {line}: it has more cells than the first; {FORMS}")
        if wrong := [cells[i] for i in times if not is_number(cells[i])]:
            raise TopologyError(f'{where}, line {line}: "{wrong[0][:40]}" is not a number of seconds')
        start = to_number(cells[times[0]]) or 0.0
        end = to_number(cells[times[-1]]) or 0.0
        if end < start:
            raise TopologyError(
                f"{where}, line {line}: the contact ends at {end:.15g} before it starts at {start:.15g}; {FORMS}"
            )
        ends = [cells[columns["source"]], cells[columns["target"]]]
        check_names(ends, where, line)
        yield Contact(line, start, end, *map(to_node, ends))


def _is_up(row: Row, column: int, where: str) -> bool:
    word = row.cells[column]
    is_up = STATES.get(word.lower(), TRUTHS.get(word.lower()))
    if is_up is None:
        raise TopologyError(f'{where}, line {row.line}: "{word[:40]}" is no state of a link; write up or down')
    return is_up


def _refuse_outages(body: list[Row], column: int, where: str) -> None:
    for row in body:
        word = row.cells[column].lower()
        if STATES.get(word, TRUTHS.get(word)) is False:
            raise TopologyError(
                f'{where}, line {row.line}: a row with a start and an end is a contact, and this one says "{word}"; '
                "list only the times when a link is up, and leave that column out"
            )


def _between_events(
    events: list[Contact], body: list[Row], layout: Layout, where: str, notes: list[str]
) -> list[Contact]:
    """A link is up from an up until its next down, or else until the last event."""
    state = layout.columns["state"]
    opened: dict[tuple[object, ...], Contact] = {}
    contacts = []
    idle = 0
    for event, row in sorted(zip(events, body, strict=True), key=lambda pair: pair[0].start):
        interface = row.cells[state + 1 :] if "action" in layout.columns else []  # each of the ONE's has its own events
        link = (frozenset((event.source, event.target)), *interface)
        if _is_up(row, state, where):
            opened.setdefault(link, event)
        elif link in opened:
            contacts.append(opened.pop(link)._replace(end=event.start))
        else:
            idle += 1
            contacts.append(event)  # it takes no time, but its agents belong to the network
    if idle:
        notes.append(f"{idle:,} down events are of a link that was not up")
    if opened:
        last = max(event.start for event in events)
        contacts += [event._replace(end=last) for event in opened.values()]
        notes.append(f"{len(opened):,} links never go down, so they are up until the last event")
    return sorted(contacts, key=lambda contact: contact.line)
