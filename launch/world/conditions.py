"""A run's world: how its links behave, and how long its agents compute. A seed makes it the same for every method."""

import statistics
from dataclasses import dataclass, field, replace

import networkx as nx

import topologies
from agent.errors import InputError
from agent.formats.wire import Wire
from agent.problem.options import numbers_in
from agent.problem.plugins import load_walk
from agent.problem.spec import Spec
from agent.protocol.route import HISTORY_LIMIT
from agent.world.chance import draw, gamma_factor, stream
from agent.world.timetable import Contacts, Flaky, Timetable
from launch.settings import RunSettings

LONGEST_DELAY_S = 3600.0
ALLOWED_SHARE = 0.99  # of jittered delays are within what time-outs allow for
SHORTEST_SPELL_S, MOST_SPELL_RATIO = 1e-3, 1000.0  # of --flaky's two means
LONGEST_SPELL = 10.0  # in means; a link is down for longer once in 22,000 times

Link = tuple[int, int]


@dataclass(frozen=True)
class Conditions:
    latency_s: float = 0.0  # on every link
    loss: float = 0.0
    bandwidth: float = 0.0  # bytes a second, each way; 0 for no limit
    delays_s: dict[Link, float] = field(default_factory=dict)  # each link's own, under both its directions
    notes: list[str] = field(default_factory=list)
    compute_s: float = 0.0  # at an agent that is no straggler
    stragglers: tuple[float, float] = (0.0, 1.0)  # their share, and how many times slower they are
    jitter: float = 0.0
    flaky: tuple[float, float] | None = None  # the mean seconds up and down
    contacts: dict[Link, list[float]] = field(default_factory=dict)  # with the lesser agent first
    period_s: float = 0.0  # of the contacts

    @property
    def links_change(self) -> bool:
        return bool(self.flaky or self.contacts)

    def slow_agents(self, agents: int, seed: int) -> list[int]:
        """At least one, for any share above 0. A larger share keeps those of a smaller."""
        share, factor = self.stragglers
        if not (share and self.compute_s and factor > 1):
            return []
        seed = stream(seed, "stragglers")
        return sorted(sorted(range(agents), key=lambda i: draw(seed, i))[: max(1, int(share * agents + 0.5))])

    def compute_times(self, agents: int, seed: int) -> list[float]:
        """Each agent's mean."""
        times = [self.compute_s] * agents
        for i in self.slow_agents(agents, seed):
            times[i] *= self.stragglers[1]
        return times

    def delay_s(self, sender: int, to: int) -> float:
        """The link's mean."""
        return self.latency_s + self.delays_s.get((sender, to), 0.0)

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
        option, walk = "--flaky" if self.flaky else "--contacts", load_walk(spec.walk)
        if spec.walk == "wave":
            return f"--walk wave needs a tree that lasts, so it cannot go with {option}; use --walk sweep"
        if spec.give_up:
            return f"--give-up cannot go with {option}: an agent that is out of reach may only be away; use remove"
        if spec.agents > HISTORY_LIMIT and (walk.remembers or walk.counts is True):
            return f"--walk {spec.walk} cannot go with {option} on over {HISTORY_LIMIT:,} agents; use --walk uniform"
        return ""

    def allowed_for(self, spec: Spec) -> Spec:
        """With time-outs that leave a token the time to cross the slowest link."""
        if why := self.why_not(spec):
            raise InputError(why)
        sending_s = Wire(spec).tokens.most_bytes / self.bandwidth if self.bandwidth else 0.0
        slowest_s = self.latency_s + max(self.delays_s.values(), default=0.0)
        delay_s = slowest_s * float(gamma_factor(self.jitter, ALLOWED_SHARE)) + sending_s
        return replace(
            spec,
            link_delay_s=delay_s,
            visit_s=statistics.fmean(self.compute_times(spec.agents, spec.seed)),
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


def conditions_of(settings: RunSettings, graph: nx.Graph) -> Conditions:
    try:
        delays, notes = topologies.link_delays(graph, settings.link_delays) if settings.link_delays else ({}, [])
    except topologies.TopologyError as error:
        raise InputError(f"--link-delays {settings.link_delays}: {error}") from None
    if (longest := max(delays.values(), default=0.0)) > LONGEST_DELAY_S:
        raise InputError(
            f"--link-delays {settings.link_delays} gives a link {longest:.3g} s, and the limit is an hour; "
            "weights are taken as milliseconds, and lengths as km"
        )
    both = delays | {(b, a): delay for (a, b), delay in delays.items()}
    contacts = {(min(link), max(link)): found for link, found in nx.get_edge_attributes(graph, "contacts").items()}
    if contacts and settings.flaky:
        raise InputError("--flaky and --contacts both say when links are up; drop one")
    return Conditions(
        latency_s=settings.latency,
        loss=settings.message_loss,
        bandwidth=settings.bandwidth,
        delays_s=both,
        notes=notes,
        compute_s=settings.compute,
        stragglers=_stragglers(settings),
        jitter=settings.jitter,
        flaky=_flaky(settings.flaky) if settings.flaky else None,
        contacts=contacts,
        period_s=graph.graph.get("period", 0.0),
    )


def _stragglers(settings: RunSettings) -> tuple[float, float]:
    share, factor = numbers_in(settings.stragglers or "0:1")
    if share > 1 or factor < 1:
        raise InputError(
            f"--stragglers cannot be {settings.stragglers}: SHARE is from 0 to 1, and FACTOR is 1 or more, as in 0.1:5"
        )
    if settings.compute * factor > LONGEST_DELAY_S:
        raise InputError("--stragglers and --compute make a visit over the limit of an hour")
    return share, factor


def _flaky(given: str) -> tuple[float, float] | None:
    up_s, down_s = numbers_in(given)
    if up_s and not down_s:
        return None
    if min(up_s, down_s) < max(SHORTEST_SPELL_S, max(up_s, down_s) / MOST_SPELL_RATIO):
        raise InputError(
            f"--flaky cannot be {given}: each mean must be at least {SHORTEST_SPELL_S:g} s, "
            f"and within {MOST_SPELL_RATIO:,g} times the other"
        )
    return up_s, down_s
