"""Addresses and keys: what ties a run's agents to each other. They are made anew at each start of a run."""

import random
import socket
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import networkx as nx
import tomli_w
from zmq.utils import z85

from agent.errors import InputError
from agent.formats.config import Config, Neighbour
from agent.formats.results import write_whole
from agent.privacy.masks import partners_of
from agent.transport import keys
from agent.transport.lines import tcp_address
from launch.folder.run_folder import RunFolder
from launch.names import COORDINATOR
from launch.plan.keyring import Keyring
from launch.world.centre import as_neighbour

# Below the ephemeral range, where reconnecting to a closed port can connect a socket to itself.
PORTS = range(10000, 32768)


def write_configs(folder: RunFolder, addresses: dict[int, str], only: Iterable[int] | None = None) -> None:
    list(configs_in_steps(folder, addresses, only))


def configs_in_steps(folder: RunFolder, addresses: dict[int, str], only: Iterable[int] | None = None) -> Iterator[None]:
    folder.set_spec(folder.spec, addresses[COORDINATOR])
    names = folder.names
    conditions = folder.conditions
    spec = tomli_w.dumps({"spec": folder.spec.table()})
    trees = conditions.given_trees(folder.neighbours, folder.spec)
    checksums = folder.declared.checksums
    for i in range(len(names)) if only is None else only:
        around = folder.neighbours[i]
        row = folder.chances[i] if folder.chances else {}
        neighbours = [
            Neighbour(
                id=j,
                address=addresses[j],
                name=names[j],
                chance=row.get(j, 0.0),
                delay_s=conditions.delays_s.get((j, i), 0.0),
                contacts=conditions.contacts.get((min(i, j), max(i, j)), []),
                **as_neighbour(trees.get(i), j),
            )
            for j in around
        ]
        config = Config(
            id=i,
            listen=addresses[i],
            spec=folder.spec,
            neighbours=neighbours,
            name=names[i],
            coordinator=addresses[COORDINATOR],
            events="../../events.jsonl",
            world=conditions.world,
            period_s=conditions.period_s,
            checksum=checksums[i] if checksums else 0,
        )
        own = {name: value for name, value in config.table().items() if name != "spec"}
        write_whole(folder.of(i) / "config.toml", f"{tomli_w.dumps(own)}\n{spec}")
        yield


def issue_run_keys(folder: RunFolder, control: bytes | None) -> None:
    homes = {agent: folder.of(agent) for agent in range(COORDINATOR, len(folder.names))}
    issue_keys(homes, folder.neighbours, control, folder.keyring if folder.spec.private else None)


def issue_joiners_keys(folder: RunFolder, joiner: int, control: bytes) -> None:
    """The others keep theirs."""
    home = folder.of(joiner)
    public = keys.new_key(home)
    keys.admit(home, joiner, public)
    keys.admit(home, "control", control)
    for peer in (COORDINATOR, *folder.neighbours[joiner]):
        keys.admit(folder.of(peer), joiner, public)
        keys.admit(home, "coordinator" if peer == COORDINATOR else peer, keys.own_keys(folder.of(peer))[0])


def depth_first(neighbours: list[list[int]]) -> list[int]:
    """An order of the agents whose runs keep neighbours together."""
    return list(nx.dfs_preorder_nodes(nx.Graph(dict(enumerate(neighbours)))))


def ipc_addresses(agents: int, sockets: Path) -> dict[int, str]:
    return {i: f"ipc://{sockets}/{i}" for i in range(agents)} | {COORDINATOR: f"ipc://{sockets}/coordinator"}


def issue_keys(
    homes: dict[int, Path], neighbours: list[list[int]], control: bytes | None, keyring: Keyring | None = None
) -> None:
    """A key pair in each home, and in each the public keys of those that it admits or calls.

    A private run's come from its `keyring`, and each agent has its partners' too.
    """
    public = {
        who: keys.new_key(home, z85.encode(keyring.secret(who)) if keyring else None) for who, home in homes.items()
    }
    for i, around in enumerate(neighbours):
        for j in {i, *around, *(partners_of(i, len(neighbours)) if keyring else ())}:
            keys.admit(homes[i], j, public[j])
        if control:
            keys.admit(homes[i], "control", control)
        if COORDINATOR in homes:
            keys.admit(homes[i], "coordinator", public[COORDINATOR])
            keys.admit(homes[COORDINATOR], i, public[i])


class Ports:
    """Free ports, kept from other runs for as long as this one lasts, even while their agents are down."""

    def __init__(self) -> None:
        self._held: list[socket.socket] = []
        self._untried = random.Random().sample(PORTS, len(PORTS))  # seeded by the system, so runs differ

    def reserve(self, ip: str) -> str:
        while self._untried:
            port = self._untried.pop()
            holder = socket.socket(socket.AF_INET6 if ":" in ip else socket.AF_INET)
            try:
                holder.bind((ip, port))
            except OSError:
                holder.close()
                continue
            # Set only now: the bind above was exclusive, and yet the agent may share the port.
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            if sys.platform == "linux":
                self._held.append(holder)
            else:
                holder.close()
            return tcp_address(ip, port)
        raise InputError(f"no port from {PORTS.start} to {PORTS.stop - 1} is free on {ip}")

    def close(self) -> None:
        for holder in self._held:
            holder.close()
