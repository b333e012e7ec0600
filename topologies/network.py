"""Any graph → a simple, undirected, connected one on the nodes 0 to n − 1."""

import contextlib
import math
import os
from collections import Counter
from pathlib import Path
from typing import Any

import networkx as nx

from topologies.errors import ADVICE_IF_APART, TopologyError, check_size
from topologies.families import FAMILIES, generate
from topologies.names import loose
from topologies.readers import files
from topologies.readers.edge_lists import columns_for


def load(
    topology: str | os.PathLike[str] | nx.Graph,
    *,
    seed: int = 0,
    radius: float | None = None,
    largest_component: bool = False,
    form: str | None = None,
) -> nx.Graph:
    """Each node has a unique `name`, and `pos` where known. A link has its `weight` and its `length`
    where the file gives them. `graph["notes"]` says what was changed, and `graph["geographic"]` whether `pos` is a
    longitude and a latitude.
    """
    if isinstance(topology, nx.Graph):
        return _checked(topology, "the graph", largest_component)
    name = os.fspath(topology)
    if (graph := generate(name, seed)) is None:
        if not os.path.exists(name):
            names = ", ".join(key + family.sizes for key, family in FAMILIES.items())
            raise TopologyError(f'unknown topology "{name}", and no such file; use a file or one of {names}')
        graph = files.read(Path(name), radius, form)
    return _checked(graph, name, largest_component)


def _checked(given: nx.Graph, what: str, largest_component: bool) -> nx.Graph:
    if not len(given):
        raise TopologyError(f"{what} has no nodes; a network needs at least one agent")
    check_size(what, len(given), listed := given.number_of_edges())
    simple = nx.Graph()
    simple.add_nodes_from(given)
    notes = given.graph.get("notes")
    loops = nx.number_of_selfloops(given)
    notes = list(notes) if isinstance(notes, list) else []
    measures = _measure_columns(given, notes)
    for a, b, facts in given.edges(data=True):
        if a != b:
            simple.add_edge(a, b)
            for name, value in _measures(facts, measures).items() if facts else ():  # of repeated links, the least
                simple[a][b][name] = min(value, simple[a][b].get(name, value))
    repeats = listed - loops - simple.number_of_edges()
    if given.is_directed():
        notes.append("directions are ignored: every link works both ways")
    elif repeats:
        notes.append(f"merged {repeats} repeated link{'s' if repeats > 1 else ''}")
    if loops:
        notes.append(f"dropped {loops} self-loop{'s' if loops > 1 else ''}")

    parts = sorted(nx.connected_components(simple), key=len, reverse=True)
    if len(parts) > 1:
        sizes = ", ".join(str(len(part)) for part in parts[:10]) + (", ..." if len(parts) > 10 else "")
        if not largest_component:
            advice = "link them, or use --largest-component"
            if len(parts) > 5:
                advice += "; if it holds coordinates, give --radius"
            advice = given.graph.get(ADVICE_IF_APART) or advice
            raise TopologyError(f"{what} is not connected: it has {len(parts)} components, of sizes {sizes}; {advice}")
        notes.append(f"kept the largest of {len(parts)} components (sizes {sizes})")
    number = {node: i for i, node in enumerate(node for node in simple if node in parts[0])}
    spellings: dict[str, str] = {}
    for name in map(str, number):
        if (first := spellings.setdefault(loose(name), name)) != name:
            alike = "though they differ only in case, spaces or leading zeros"
            notes.append(f'"{first[:40]}" and "{name[:40]}" are two agents, {alike}')
            break
    if nx.get_edge_attributes(simple, "weight"):
        notes.append("the links' weights count only for --link-delays weights; to steer the walk, use --transitions")
    graph = nx.Graph(notes=notes, geographic=given.graph.get("geographic") is True)
    for (node, i), name in zip(number.items(), _names(given, list(number)), strict=True):
        graph.add_node(i, name=name)
        if place := _place(given.nodes[node]):
            graph.nodes[i]["pos"] = place[:2]
            graph.graph["geographic"] |= place[2]
    links = ((*sorted((number[a], number[b])), facts) for a, b, facts in simple.edges(data=True) if a in number)
    graph.add_edges_from(sorted(links, key=lambda link: link[:2]))
    return graph


def _names(graph: nx.Graph, nodes: list[Any]) -> list[str]:
    facts = graph.nodes
    names = [str(facts[node].get("label") or facts[node].get("name") or node).strip()[:200] for node in nodes]
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name}#{i}" for i, name in enumerate(names)]


def _measure_columns(graph: nx.Graph, notes: list[str]) -> dict[str, str]:
    """The attribute that each measure is taken from. It is the same for all links, so that their units are too."""
    names = list({str(key): None for *_, facts in graph.edges(data=True) for key in facts if _is_finite(facts[key])})
    chosen = {}
    for measure in ("weight", "length"):
        if columns := columns_for(measure, names):
            chosen[measure] = columns[0]
        if len(columns) > 1:
            notes.append(f'a link\'s {measure} is taken from "{columns[0]}", and not from "{columns[1]}"')
    return chosen


def _measures(facts: dict[Any, Any], columns: dict[str, str]) -> dict[str, float]:
    return {measure: float(facts[name]) for measure, name in columns.items() if _is_finite(facts.get(name))}


def _is_finite(value: Any) -> bool:
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        return math.isfinite(float(value))
    return False


def _place(facts: dict[Any, Any]) -> tuple[float, float, bool] | None:
    """Its position, and whether that is on the globe."""
    lower = {str(key).lower(): value for key, value in facts.items()}
    for x, y in (("longitude", "latitude"), ("lon", "lat"), ("x", "y"), ("pos", "pos")):
        if x not in lower:
            continue
        try:
            first, second = lower[x][:2] if x == "pos" else (lower[x], lower[y])
            place = float(first), float(second)
        except (KeyError, TypeError, ValueError, IndexError, OverflowError):
            continue
        if all(abs(value) < 1e100 for value in place) and not math.isnan(sum(place)):
            return *place, x.startswith("lon")
    return None
