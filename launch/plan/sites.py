"""Which agents there are, and which rows and constraints each one holds."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from agent.data.shard import Constraints
from agent.errors import InputError
from agent.problem.remarks import Remark, Remarks
from launch.data import split
from launch.data.constraints import read_constraints
from launch.data.table import Table
from launch.names import find_owner
from launch.problem.feasibility import joined
from launch.settings import NetworkSettings, TableSettings
from launch.world.network import load_network, names_of


def place_tables(
    network: NetworkSettings,
    settings: TableSettings,
    seed: int,
    read: Callable[[Path], dict[str, Table]],
    remarks: Remarks,
    tables: list[Table] | None,
    given: nx.Graph | None,
) -> tuple[NetworkSettings, nx.Graph, list[Table] | None]:
    """The network, which by default fits the data, and a table for each of its agents if there is any data."""
    graph = load_network(network, seed, given) if network.topology or network.contacts or given is not None else None
    parts: dict[str, Table] = {}
    whole = None
    if tables is None and settings.data:
        path = Path(settings.data)
        parts = read(path)
        remarks.shorten()
        if path.name == "agents" and path.with_name("problem.json").is_file():
            remarks.warn(f"{path} holds a run's shards: if that run scaled them, this model is in the scaled units")
        if not path.is_dir() and next(iter(parts.values())).own is None:  # else it has a row for each agent
            (whole,) = parts.values()
            parts = split.by_group(whole, remarks) if settings.split_by else {}
        elif settings.split_by:
            raise InputError("--split-by is for a single file; a folder already has a file per agent")
    if graph is None:
        network = replace(network, topology=f"ring{len(tables or parts) or 30}")
        graph = load_network(network, seed)
    remarks[:0] = map(Remark, graph.graph["notes"])
    if parts:
        tables, names = split.assign(parts, names_of(graph), remarks)
        nx.set_node_attributes(graph, dict(enumerate(names)), "name")
    elif whole:
        tables = split.deal(whole, len(graph), settings.split, seed)
    if tables is not None and len(tables) != len(graph):
        raise InputError(f"there are {len(tables)} shards for {len(graph)} agents; give one for each")
    return network, graph, tables


def given_constraints(
    file: str | None, given: dict[Any, Constraints], features: list[str], names: list[str]
) -> dict[int, Constraints]:
    """Each agent's, from Python and from --constraints."""
    found = [(find_owner(who, names), part) for who, part in given.items()]
    if file:
        found += read_constraints(Path(file), features, names).items()
    return joined(found, len(features))


def held_constraints(tables: list[Table], given: dict[int, Constraints], constant: bool) -> dict[int, Constraints]:
    """With those that came in the data's files, and a zero for the intercept."""
    found = [(i, table.constraints) for i, table in enumerate(tables) if table.constraints]
    held = joined([*found, *given.items()], len(tables[0].names))
    return {i: replace(part, C=np.pad(part.C, ((0, 0), (0, int(constant))))) for i, part in held.items()}
