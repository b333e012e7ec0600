"""Whether another walk would suit the network much better."""

import networkx as nx

from agent.problem.spec import Spec

GAIN = 10  # in the links that a round crosses one after another; waves need more rounds, so less would not do
MANY = 100  # agents; with fewer, only Newton's method gains much, as it needs no more rounds in waves


def wave_advice(spec: Spec, neighbours: list[list[int]]) -> str:
    """Empty unless waves would be much faster."""
    suited = spec.method in ("stochalm", "accelerated", "newton") and spec.walk not in ("wave", "transitions")
    if not suited or (spec.agents < MANY and not (spec.method == "newton" and spec.link_delay_s)):
        return ""
    across = max(2, nx.approximation.diameter(nx.Graph(dict(enumerate(neighbours))), seed=0))
    if spec.agents < GAIN * across:
        return ""
    fix = ("--method accelerated " if spec.method == "stochalm" else "") + "--walk wave"
    return (
        f"one token crosses {spec.agents:,} links or more in a round, and a wave about {across}; "
        f"where links take time, {fix} is much faster"
    )
