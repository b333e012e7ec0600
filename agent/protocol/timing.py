"""How long an agent waits before it doubts. Every wait is fixed by n and the link delay, never by the token's pace."""

from agent.spec import Spec


class Timing:
    __slots__ = ("beacon_s", "first_probe_s", "grace_s", "probe_s", "rest_s", "search_s", "silence_s")

    def __init__(self, spec: Spec) -> None:
        n, delay = spec.agents, spec.link_delay_s
        self.probe_s = 0.25 + 3 * delay  # for a neighbour's answer
        self.first_probe_s = self.probe_s + 0.002 * n  # long enough for a fast token to come back unasked
        self.search_s = 0.2 + n * (2 * delay + 0.002)  # for a query to cross the network, and a beacon back
        self.beacon_s = max(1.0, n / 50)  # a flood costs O(links), so large networks flood less often
        self.silence_s = 2 * self.beacon_s + 4 * self.probe_s + self.search_s  # before the watchdog fires
        self.grace_s = 5 + 6 * delay + 0.01 * n  # for neighbours to start
        self.rest_s = max(0.005, min(0.02, 1 / n))  # between hops, while the run waits for an agent
