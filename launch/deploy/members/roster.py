"""deploy --join and --leave: a deployment's network as it now stands, and whether a change fits it."""

from pathlib import Path
from typing import NamedTuple

import networkx as nx

from agent.errors import InputError
from agent.formats.config import Config, Neighbour
from agent.problem.remarks import listing
from agent.problem.spec import Spec
from launch.deploy.changes import LONGEST_NAME, NO_TRANSITIONS, Change, is_name
from launch.deploy.hosts import FIRST_PORT, LAST_PORT, OUTBOUND, Place, address_of, place_of
from topologies.names import Names


class Request(NamedTuple):
    """As it was typed."""

    join: str | None = None
    links: str | None = None
    host: str | None = None
    leave: str | None = None


class Roster:
    def __init__(self, folder: Path, configs: list[Config], last: Spec, changes: list[Change]) -> None:
        """The first sites are known from their `configs`, of whichever revision, and the others from the `changes`."""
        if last.walk == "transitions" or any(j.chance for config in configs for j in config.neighbours):
            raise InputError(NO_TRANSITIONS)
        self._next_number = last.agents
        self.graph = nx.Graph()
        self.sites: dict[int, Neighbour] = {}
        firsts = [config for config in configs if config.id < last.first_agents]
        for config in firsts:
            self.sites.setdefault(config.id, Neighbour(config.id, config.listen, config.name))
            for j in (j for j in config.neighbours if j.id < last.first_agents):
                self.sites[j.id] = j  # with the address that is dialled, which may not be the one that it listens on
                self.graph.add_edge(config.id, j.id)
        for change in (change for change in changes if change.joins):
            self.sites[change.site] = Neighbour(change.site, change.address, change.name)
            self.graph.add_edges_from((change.site, j) for j in change.links)
        self.graph.add_nodes_from(self.sites)
        self.graph.remove_nodes_from(last.left)
        self.sites = {i: site for i, site in sorted(self.sites.items()) if i in last.members}
        if len(self.sites) != last.member_count or self.graph.number_of_edges() != last.links:
            raise InputError(
                f"{folder} no longer shows the whole network; put back each site's HOST/NUMBER/config.toml"
            )

    def join(self, name: str, links: str, host: str) -> tuple[Change, Place]:
        if not is_name(name):
            raise InputError(f"--join needs a name of 1 to {LONGEST_NAME} printable characters, with no comma")
        if self._named(name):
            raise InputError(f'the name "{name}" is in use; give --join another')
        around = sorted({self._find(word, "--links") for word in links.split(",") if word.strip()})
        if not around:
            raise InputError("--links needs the names of the joiner's neighbours, with commas between them")
        place = self._free_place(host)
        change = Change(self._next_number, name, around, address_of(*place))
        if not change.address and (mute := [self._name(j) for j in around if not self.sites[j].address]):
            raise InputError(
                f'"{name}" would be linked to {listing(mute)}, and both only dial out; '
                "give it an address in --hosts, or link it to sites that have one"
            )
        self.sites[change.site] = Neighbour(change.site, change.address, name)
        self.graph.add_edges_from((change.site, j) for j in around)
        return change, place

    def leave(self, name: str) -> Change:
        site = self._find(name, "--leave")
        if len(self.sites) == 1:
            raise InputError(f'"{self._name(site)}" is the only site, so it cannot leave')
        self.graph.remove_node(site)
        if not nx.is_connected(self.graph):
            cut_off = sorted(min(nx.connected_components(self.graph), key=len))
            raise InputError(
                f'if "{self._name(site)}" left, the network would split, and {listing(list(map(self._name, cut_off)))} '
                "would be cut off; first join a site that links the parts"
            )
        return Change(site, self.sites.pop(site).name)

    def _name(self, site: int) -> str:
        return self.sites[site].name or str(site)

    def _named(self, name: str) -> list[int]:
        numbers = list(self.sites)
        return [numbers[k] for k in Names(map(self._name, numbers)).find(name)]

    def _find(self, word: str, option: str) -> int:
        """By its name, or else by its number."""
        found = self._named(word) or [i for i in self.sites if str(i) == word.strip()]
        if len(found) != 1:
            names = listing(list(map(self._name, self.sites)))
            how_many = "more than one site" if found else "no site"
            raise InputError(f'{option}: "{word[:80]}" is the name of {how_many}; the sites are {names}')
        return found[0]

    def _free_place(self, word: str) -> Place:
        """Without a port, it is the host's first that no site has."""
        if word == OUTBOUND:
            return OUTBOUND, 0
        holders = {site.address.lower(): i for i, site in self.sites.items()}
        host, port = place_of(word, FIRST_PORT)
        has_port = place_of(word, LAST_PORT) == (host, port)
        while not has_port and address_of(host, port).lower() in holders:
            port += 1
        if (holder := holders.get(address_of(host, port).lower())) is not None:
            raise InputError(f'the ports clash: "{self._name(holder)}" listens at {word}; give --hosts another')
        if port > LAST_PORT:
            raise InputError(f"the port in --hosts passes {LAST_PORT}")
        return host, port
