"""The world laid over one network: each link's own delay and contacts, and the time-outs that they call for."""

import statistics
from dataclasses import dataclass, field, replace

import networkx as nx

import topologies
from agent.errors import InputError
from agent.formats.wire import Wire
from agent.problem.plugins import load_walk
from agent.problem.rules import refuse_clashes, uses_if, uses_of_settings, why_they_clash
from agent.problem.spec import Spec
from agent.protocol.route import HISTORY_LIMIT
from agent.protocol.waves.tree import Tree
from agent.world.timetable import Contacts, Flaky, Timetable
from agent.world.world import World
from launch.settings import Settings
from launch.world.centre import trees_from_centre

LONGEST_DELAY_S = 3600.0
SHORTEST_SPELL_S = 1e-3  # of --flaky's two means
MOST_SPELL_RATIO = 1000.0  # between them
LONGEST_SPELL = 10.0  # in means; a link is down for longer once in 22,000 times

Link = tuple[int, int]


@dataclass(frozen=True)
class Conditions:
    world: World = field(default_factory=World)
    delays_s: dict[Link, float] = field(default_factory=dict)  # each link's own, under both its directions
    notes: list[str] = field(default_factory=list)
    contacts: dict[Link, list[float]] = field(default_factory=dict)  # with the lesser agent first
    period_s: float = 0.0  # of the contacts

    @property
    def flaky(self) -> tuple[float, float] | None:
        """The mean seconds up and down."""
        return self.world.spells_s

    @property
    def links_change(self) -> bool:
        return bool(self.flaky or self.contacts)

    def delay_s(self, sender: int, to: int) -> float:
        """The link's mean."""
        return self.world.latency + self.delays_s.get((sender, to), 0.0)

    def given_trees(self, neighbours: list[list[int]], spec: Spec) -> dict[int, Tree]:
        """Each agent's place. Empty without waves, and after a join or a leave, which only some agents are told of."""
        if spec.walk != "wave" or spec.revision.joined or spec.left:
            return {}
        return dict(enumerate(trees_from_centre(neighbours, {link: self.delay_s(*link) for link in self.delays_s})))

    def timetable(self, a: int, b: int, seed: int, epoch_s: float = 0.0) -> Timetable:
        """Only where `links_change`."""
        if self.flaky:
            return Flaky(*self.flaky, seed, (a, b), epoch_s)
        return Contacts(self.contacts[min(a, b), max(a, b)], self.period_s, epoch_s)

    def links_away(self, links: list[Link], spec: Spec, moments: list[float]) -> list[list[int]]:
        """At each moment, by their places in the list."""
        timetables = [self.timetable(*link, spec.seed, spec.epoch_s) for link in links] if self.links_change else []
        return [[k for k, table in enumerate(timetables) if not table.at(now).is_up] for now in moments]

    def why_not(self, spec: Spec) -> str:
        """What in the spec cannot go with this world; empty if nothing."""
        if not self.links_change:
            return ""
        walk = load_walk(spec.walk)
        is_long = spec.agents > HISTORY_LIMIT and (walk.remembers or walk.counts is True)
        own = uses_if(
            changing_links="--flaky" if self.flaky else "--contacts",
            long_history=is_long and f"--walk {spec.walk} on over {HISTORY_LIMIT:,} agents",
        )
        return why_they_clash(own | uses_of_settings(spec))

    def allowed_for(self, spec: Spec) -> Spec:
        """With time-outs that leave a token the time to cross the slowest link."""
        if why := self.why_not(spec):
            raise InputError(why)
        sending_s = self.world.sending_s(Wire(spec).tokens.most_bytes)
        slowest_s = self.world.latency + max(self.delays_s.values(), default=0.0)
        delay_s = self.world.allowed_delay_s(slowest_s) + sending_s
        return replace(
            spec,
            link_delay_s=delay_s,
            visit_s=statistics.fmean(self.world.compute_times(spec.agents, spec.seed)),
            crossing_s=self._crossing_s(spec.agents, delay_s),
            contact_s=self._contact_s(),
        )

    def _crossing_s(self, agents: int, delay_s: float) -> float:
        """The longest that news takes from one agent to another, when it waits for each link on its way."""
        if self.flaky:
            return LONGEST_SPELL * self.flaky[1] + agents * (self.flaky[1] + delay_s)
        if not self.contacts:
            return 0.0
        graph = nx.Graph()
        for link, changes in self.contacts.items():
            starts = [*changes[2::2], changes[0] + self.period_s]
            graph.add_edge(*link, weight=delay_s + max(s - e for s, e in zip(starts, changes[1::2], strict=True)))
        return 2.0 * max(nx.single_source_dijkstra_path_length(graph, 0).values())

    def _contact_s(self) -> float:
        if not self.contacts:
            return self.flaky[0] if self.flaky else 0.0
        spans = (zip(changes[::2], changes[1::2], strict=True) for changes in self.contacts.values())
        return statistics.median(end - start for span in spans for start, end in span)


def conditions_of(settings: Settings, graph: nx.Graph) -> Conditions:
    source = settings.run.link_delays
    try:
        delays, notes = topologies.link_delays(graph, source) if source else ({}, [])
    except topologies.TopologyError as error:
        raise InputError(f"--link-delays {source}: {error}") from None
    if (longest := max(delays.values(), default=0.0)) > LONGEST_DELAY_S:
        raise InputError(
            f"--link-delays {source} gives a link {longest:.3g} s, and the limit is an hour; "
            "weights are taken as milliseconds, and lengths as km"
        )
    both = delays | {(b, a): delay for (a, b), delay in delays.items()}
    contacts = {(min(link), max(link)): found for link, found in nx.get_edge_attributes(graph, "contacts").items()}
    refuse_clashes(uses_if(flaky=bool(settings.world.flaky), contacts=bool(contacts)))
    _check_slow_agents(settings.world)
    _check_spells(settings.world)
    return Conditions(settings.world, both, notes, contacts, graph.graph.get("period", 0.0))


def _check_slow_agents(world: World) -> None:
    if world.slow_share > 1 or world.slowness < 1:
        raise InputError(
            f"--stragglers cannot be {world.stragglers}: SHARE is from 0 to 1, and FACTOR is 1 or more, as in 0.1:5"
        )
    if world.compute * world.slowness > LONGEST_DELAY_S:
        raise InputError("--stragglers and --compute make a visit over the limit of an hour")


def _check_spells(world: World) -> None:
    spells_s = world.spells_s
    if spells_s and min(spells_s) < max(SHORTEST_SPELL_S, max(spells_s) / MOST_SPELL_RATIO):
        raise InputError(
            f"--flaky cannot be {world.flaky}: each mean must be at least {SHORTEST_SPELL_S:g} s, "
            f"and within {MOST_SPELL_RATIO:,g} times the other"
        )
