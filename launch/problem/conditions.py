"""How a run's links behave: their delays, their bandwidth, and what they lose."""

from dataclasses import dataclass, field, replace

import networkx as nx

import topologies
from agent.errors import InputError
from agent.formats.wire import Wire
from agent.problem.spec import Spec
from launch.settings import RunSettings

LONGEST_DELAY_S = 3600.0


@dataclass(frozen=True)
class Conditions:
    latency_s: float = 0.0  # on every link
    loss: float = 0.0
    bandwidth: float = 0.0  # bytes a second, each way; 0 for no limit
    delays_s: dict[tuple[int, int], float] = field(default_factory=dict)  # each link's own, under both its directions
    notes: list[str] = field(default_factory=list)

    def allowed_for(self, spec: Spec) -> Spec:
        """With time-outs that leave a token the time to cross the slowest link."""
        sending_s = Wire(spec).tokens.most_bytes / self.bandwidth if self.bandwidth else 0.0
        return replace(spec, link_delay_s=self.latency_s + max(self.delays_s.values(), default=0.0) + sending_s)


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
    return Conditions(settings.latency, settings.message_loss, settings.bandwidth, both, notes)
