"""Which rows go to which agent."""

from dataclasses import replace
from typing import Any

import numpy as np

from agent.errors import InputError
from agent.problem.remarks import Remarks, listing
from launch.data.table import Table, distinct_targets
from launch.names import natural_order
from launch.settings import dirichlet_alpha
from topologies.names import Names, folded

TARGET_BINS = 10  # of a target with more values than this


def deal(table: Table, agents: int, how: str, seed: int) -> list[Table]:
    """Agent 0 takes the table's constraints."""
    parts = [table.take(rows) for rows in _with_whole_clusters(_dealt(table, agents, how, seed), table)]
    return [replace(parts[0], constraints=table.constraints), *parts[1:]]


def _with_whole_clusters(dealt: list[Any], table: Table) -> list[Any]:
    """Each row goes where the first of its cluster has gone."""
    if table.cluster is None:
        return dealt
    owner = np.empty(len(table.y), np.intp)
    for agent, rows in enumerate(dealt):
        owner[rows] = agent
    _, first, which = np.unique(table.cluster, return_index=True, return_inverse=True)
    owner = owner[first][which]
    return np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner, minlength=len(dealt)))[:-1])


def _dealt(table: Table, agents: int, how: str, seed: int) -> list[Any]:
    """Each agent's rows."""
    rng = np.random.default_rng(seed)
    m = len(table.y)
    if alpha := dirichlet_alpha(how):
        return list(_by_dirichlet(table.y, agents, alpha, rng))
    ends = np.cumsum([0] + [m // agents + (i < m % agents) for i in range(agents)])
    blocks = [slice(ends[i], ends[i + 1]) for i in range(agents)]
    if how == "even":
        return blocks
    order = rng.permutation(m) if how == "random" else np.argsort(table.y, kind="stable")
    return [order[block] for block in blocks]


def _by_dirichlet(y: np.ndarray, agents: int, alpha: float, rng: np.random.Generator) -> list[np.ndarray]:
    """Each agent's rows. Each class, or each tenth of the targets, is shared out by a draw of its own."""
    values, classes = distinct_targets(y)
    if len(values) > TARGET_BINS and y.dtype != object:
        classes = np.searchsorted(np.quantile(y, np.arange(1, TARGET_BINS) / TARGET_BINS), y)
    owner = np.empty(len(y), dtype=np.intp)
    for one in np.unique(classes):
        rows = rng.permutation(np.flatnonzero(classes == one))
        ends = np.cumsum(rng.dirichlet(np.full(agents, alpha)))[:-1]
        owner[rows] = np.searchsorted(ends, (np.arange(len(rows)) + rng.random()) / len(rows))
    return np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner, minlength=agents))[:-1])


def by_group(table: Table, remarks: Remarks) -> dict[str, Table]:
    """Names that differ only in letter case or spaces are one site, under the first spelling."""
    assert table.groups is not None
    spellings: dict[str, list[str]] = {}
    for written in dict.fromkeys(table.groups):
        spellings.setdefault(folded(written), []).append(written)
    sites = sorted(spellings.values(), key=lambda same: natural_order(same[0]))
    for same in [same for same in sites if len(same) > 1][:20]:
        remarks.note(f"{listing(same)} are taken as one site")
    place = {written: i for i, same in enumerate(sites) for written in same}
    which = np.fromiter(map(place.__getitem__, table.groups), np.intp, len(table.groups))
    rows = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    return {same[0]: table.take(part) for same, part in zip(sites, rows, strict=False)}


def assign(sites: dict[str, Table], names: list[str], remarks: Remarks) -> tuple[list[Table], list[str]]:
    """Each agent's table and name. By name where every site is named for a node; else in order, and then nodes
    that have only their numbers take the sites' names. Agents left over only relay.
    """
    if len(sites) > len(names):
        raise InputError(
            f"the data has {len(sites)} parts and the network only {len(names)} agents; "
            f"use a network such as ring{len(sites)}"
        )
    if len(sites) < len(names) and next(iter(sites.values())).own is not None:
        raise InputError(f"the data has {len(sites)} parts for {len(names)} agents; it needs one for each")
    empty = next(iter(sites.values())).take(slice(0, 0))
    if len(sites) < len(names):
        remarks.note(f"the data has {len(sites)} parts for {len(names)} agents; the others only relay")
    nodes = Names(names)
    if agents := nodes.match(list(sites)):
        by_agent = dict(zip(agents, sites.values(), strict=True))
        return [by_agent.get(i) or replace(empty) for i in range(len(names))], names
    tables = [*sites.values(), *(replace(empty) for _ in names[len(sites) :])]
    # A name that is a number would stand for another agent in commands and constraints.
    if names == [str(i) for i in range(len(names))] and not any(site.isdigit() for site in sites):
        return tables, [*sites, *names[len(sites) :]]
    shown = ", ".join(f"{site} to {i}" for i, site in enumerate(list(sites)[:3]))
    in_order = f"so they go in order: {shown}{', ...' if len(sites) > 3 else ''}"
    strangers = [site for site in sites if len(nodes.find(site)) != 1]
    if 0 < len(strangers) < len(sites) and not all(name.isdigit() for name in names):
        remarks.warn(f"no agent is named {listing(strangers)}, though others match their parts, {in_order}")
    else:
        remarks.note(f"the parts are not named for the agents, {in_order}")
    return tables, names
