"""How long an agent waits before it doubts: set by n and the links' delay, never by the token's own pace."""

from agent.problem.spec import Spec


class Timing:
    def __init__(self, spec: Spec) -> None:
        self._agents, self.declared_s = n, delay = spec.agents, spec.link_delay_s
        self.crowd_s = 4e-4 * max(0, spec.links - 4 * n)  # for one machine to work off a message on every link
        self.beacon_s = max(1.0, n / 50)  # a flood costs O(links), so large networks flood less often
        self.grace_s = 5 + 6 * delay + 0.01 * n + 5 * self.crowd_s  # for neighbours to start
        self.rest_s = 10 * self.beacon_s  # at most, between patrols, while the run waits for an agent
        self.lossy_hops, self.lossy = 2000 + 10 * n, False  # for how long a lost token makes links count as lossy
        self.allow_for(delay)
        self.first_probe_s = self.probe_s + 0.002 * n  # for a fast token to come back unasked

    def allow_for(self, delay_s: float) -> None:
        self.probe_s = 0.25 + 3 * delay_s + self.crowd_s  # for a neighbour's answer
        self.resend_s = 0.005 + 2.2 * delay_s + self.crowd_s  # the same, on lossy links
        self.search_s = 0.2 + self._agents * (2 * delay_s + 0.002) + self.crowd_s  # for a query, there and back
        self.silence_s = 2 * self.beacon_s + 4 * self.probe_s + self.search_s  # before the watchdog fires
