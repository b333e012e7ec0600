"""The network that the settings name."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx

import topologies
from agent.errors import InputError
from agent.walks import Row
from launch.settings import NetworkSettings


def load_network(settings: NetworkSettings, seed: int, graph: nx.Graph | None = None) -> nx.Graph:
    try:
        if settings.contacts:
            has_agents = settings.topology or graph is not None
            agents = load_network(replace(settings, contacts=None), seed, graph) if has_agents else None
            return topologies.load_contacts(Path(settings.contacts), agents, settings.largest_component)
        return topologies.load(
            settings.topology or "ring30" if graph is None else graph,
            seed=seed,
            radius=settings.radius,
            largest_component=settings.largest_component,
            form=settings.topology_format,
        )
    except topologies.TopologyError as error:
        raise InputError(str(error)) from None


def add_transitions(graph: nx.Graph, given: Any) -> None:
    """Each node gets its row as `chances`, in a form that network.json can hold."""
    try:
        rows = topologies.transition_rows(given, graph)
    except topologies.TopologyError as error:
        raise InputError(str(error)) from None
    nx.set_node_attributes(graph, {i: sorted(row.items()) for i, row in enumerate(rows)}, "chances")


def chances_of(nodes: Iterable[dict[str, Any]]) -> list[Row]:
    return [dict(node["chances"]) for node in nodes]


def neighbours_of(graph: nx.Graph) -> list[list[int]]:
    return [sorted(graph[i]) for i in graph]


def links_of(neighbours: list[list[int]]) -> list[tuple[int, int]]:
    """Each once, with the lesser agent first."""
    return [(a, b) for a, around in enumerate(neighbours) for b in around if a < b]


def names_of(graph: nx.Graph) -> list[str]:
    return [name for _, name in graph.nodes(data="name")]
