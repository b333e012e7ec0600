"""Whether another walk, or another method, would be much faster."""

from typing import Any

import networkx as nx

from agent.methods import GatheringMethod, load_method, why_not
from agent.problem.plugins import is_own
from agent.problem.rules import Use, uses_of_problem
from agent.problem.spec import Spec

GAIN = 10  # in the links that a round crosses one after another; waves need more rounds, so less would not do
MANY = 100  # agents; with fewer, only Newton's method gains much, as it needs no more rounds in waves
# At most, as a rule.
NEWTON_ROUNDS_SQUARED = 3
NEWTON_ROUNDS = 10
NEWTON_GAIN = 5  # in hops
NEWTON_FEATURES = 300  # beyond, its token of p²/2 numbers and its solves eat up the gain
# Visits to each agent, from which lbfgs is much faster. With one token a visit does more good than in a wave.
LBFGS_VISITS = 250
LBFGS_WAVES = 60


def method_advice(spec: Spec, result: dict[str, Any], sparse: bool) -> str:
    """Empty unless another method would be much faster."""
    return newton_advice(spec, result, sparse) or lbfgs_advice(spec, result)


def lbfgs_advice(spec: Spec, result: dict[str, Any]) -> str:
    visits = result["hops"] // spec.member_count
    if not _may_take_lbfgs(spec) or visits < (LBFGS_WAVES if spec.walk == "wave" else LBFGS_VISITS):
        return ""
    return f"this run took about {visits:,} visits to each agent; --method lbfgs usually takes several times fewer"


def _may_take_lbfgs(spec: Spec) -> bool:
    """In place of a method of ours that visits."""
    method = load_method(spec.method)
    if is_own(spec.method) or not method.proof or issubclass(method, GatheringMethod) or spec.contact_s:
        return False
    return not why_not("lbfgs", uses_of_problem(spec.problem))


def newton_advice(spec: Spec, result: dict[str, Any], sparse: bool) -> str:
    """Empty unless this run has taken far more hops than newton would."""
    problem = spec.problem
    method = load_method(spec.method)
    if is_own(spec.method) or not method.proof or issubclass(method, GatheringMethod):
        return ""
    if sparse or problem.coefficients > NEWTON_FEATURES or why_not("newton", uses_of_problem(problem)):
        return ""
    if problem.is_moving:  # the hops that it took say nothing
        return ""
    if not problem.convexity:  # with dependent columns, it would find no answer
        return ""
    rounds = NEWTON_ROUNDS_SQUARED if problem.loss_class.is_quadratic else NEWTON_ROUNDS
    if result["hops"] < NEWTON_GAIN * rounds * 2 * spec.member_count:  # a round of a tree takes two hops an agent
        return ""
    return (
        f"--method newton would take about {rounds} rounds of the {spec.member_count:,} agents, far fewer hops; "
        "but it shows each agent's cross-products AᵀA to its neighbours, and the pooled ones to all, which can give "
        "rows away unless you add --private"
    )


def wave_advice(spec: Spec, neighbours: list[list[int]]) -> str:
    """Empty unless waves would be much faster."""
    method = load_method(spec.method)
    if is_own(spec.method) or not method.proof or spec.walk in ("wave", "transitions") or spec.contact_s:
        return ""
    if spec.problem.decision:
        return ""
    if spec.member_count < MANY and not (issubclass(method, GatheringMethod) and spec.link_delay_s):
        return ""
    across = max(2, nx.approximation.diameter(nx.Graph({i: neighbours[i] for i in spec.members}), seed=0))
    if spec.member_count < GAIN * across:
        return ""
    fix = "--walk wave" if Use.WAVES in method.abilities else f"--method {method.faster_method} --walk wave"
    better = ", and --method lbfgs faster still" if _may_take_lbfgs(spec) else ""
    return (
        f"one token crosses {spec.member_count:,} links or more in a round, and a wave about {across}; "
        f"where links take time, {fix} is much faster{better}"
    )
