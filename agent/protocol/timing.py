"""How long an agent waits before it doubts: set by n and the declared delays, never by the token's own pace."""

import math

from agent.problem.spec import Spec

# A token comes back to an agent after n hops on average, so a sender that waits half as long again seldom has to ask.
OVERDUE_HOPS_EACH = 1.5
RESTART_S = 2.0
MACHINE_S = 0.001  # what a hop takes beside its declared delays
BEACON_HOPS_EACH_LINK = 4  # a flood takes under two messages a link, so beacons add under half a message to a hop
SPARSE_LINKS_EACH = 4  # a network with more links than this for each agent is dense
BEACONS_IN_A_CROSSING = 8  # where links come and go, in the time that news may take to reach everyone


class Timing:
    def __init__(self, spec: Spec) -> None:
        self._agents, self.declared_s = n, delay = spec.agents, spec.link_delay_s
        self._crossing_s = spec.crossing_s
        self.visit_s = spec.visit_s
        hop_s = delay + spec.visit_s
        # For one machine to work off a message on every link.
        self.crowd_s = 4e-4 * max(0, spec.links - SPARSE_LINKS_EACH * n)
        self.least_beacon_s = max(1.0, n / 50)  # a flood costs O(links), so large networks flood less often
        flooded = min(max(spec.links, n), SPARSE_LINKS_EACH * n)
        self.beacon_s = max(
            self.least_beacon_s, BEACON_HOPS_EACH_LINK * flooded * hop_s, spec.crossing_s / BEACONS_IN_A_CROSSING
        )
        self.grace_s = 5 + 6 * delay + 0.01 * n + 5 * self.crowd_s  # for neighbours to start
        self.rest_s = 10 * self.least_beacon_s  # at most, between patrols, while the run waits for an agent
        self.lossy_hops = 2000 + 10 * n  # for how long a lost token makes links count as lossy
        self.lossy = False
        self.allow_for(delay)
        # For which a wave waits for an agent to restart, before it looks for a way round.
        self.restart_s = min(max(RESTART_S, self.search_s), spec.give_up or math.inf)
        self.first_probe_s = self.probe_s + 0.002 * n
        # For the token to come back unasked. With no delay declared, nothing says what a hop takes.
        tour_s = 0.02 + OVERDUE_HOPS_EACH * n * (hop_s + MACHINE_S) + self.crowd_s
        self.overdue_s = tour_s if hop_s else self.first_probe_s
        self.first_check_s = min(self.first_probe_s, self.overdue_s)

    def allow_for(self, delay_s: float) -> None:
        self.probe_s = 0.25 + 3 * delay_s + self.crowd_s  # for a neighbour's answer
        self.resend_s = 0.005 + 2.2 * delay_s + self.crowd_s  # the same, on lossy links
        self.search_s = 0.2 + self._agents * (2 * delay_s + 0.002) + self.crowd_s  # for a query, there and back
        # Before the watchdog fires.
        self.silence_s = 2 * self.beacon_s + 4 * self.probe_s + self.search_s + self._crossing_s
