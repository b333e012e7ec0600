"""A study's curves: each is a method, and for a token's method perhaps a walk, written METHOD@WALK."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from agent.errors import InputError
from agent.methods import METHODS, Method, load_method
from agent.methods.gathering import GatheringMethod
from agent.methods.interface import TokenMethod
from agent.methods.walkman import Walkman
from agent.problem.plugins import is_own, load_class, load_walk
from launch.rivals.gossip import Gossip, Rival
from launch.rivals.methods import RIVALS
from launch.trials.edge_trials import run_by_edges
from launch.trials.gossip_trials import run_gossip
from launch.trials.token_trials import walk_token
from launch.trials.trial import Trace, Trial

TUNED_WALKMAN = "walkman-tuned"  # the curve "walkman" keeps the β of its theory
USUAL_CURVES = (*(name for name, kind in METHODS.items() if not issubclass(kind, GatheringMethod)), TUNED_WALKMAN)


@dataclass(frozen=True)
class Curve:
    name: str  # as it was typed
    method: str
    walk: str  # empty unless it has one of its own
    kind: type[TokenMethod] | type[Rival]
    keeps_theory: bool = False

    @property
    def gossips(self) -> bool:
        return issubclass(self.kind, Rival)

    @property
    def has_barrier(self) -> bool:
        return issubclass(self.kind, Gossip)

    def is_tuned_in_its_world(self, network_may_change: bool) -> bool:
        """And not in a calm one, whose best parameter may be a poor one there."""
        return network_may_change or (self.gossips and not self.has_barrier)


def curve_of(name: str) -> Curve:
    written, at, walk = (part.strip() for part in name.partition("@"))
    if not (written in (*RIVALS, *METHODS, TUNED_WALKMAN) or is_own(written)):
        raise InputError(
            f'unknown method "{written}"; use {", ".join([*METHODS, TUNED_WALKMAN, *RIVALS])}, or module:Class'
        )
    method = "walkman" if written == TUNED_WALKMAN else written
    known: dict[str, Any] = {**METHODS, **RIVALS}
    kind = load_class("method", method, known, Method, Gossip)
    if issubclass(kind, Rival):
        if at:
            raise InputError(f'"{name}" has a walk, and {method} passes no token; write {method} alone')
        if kind.parameter not in (None, "step", "beta") or not (isinstance(kind.usual, int | float) and kind.usual > 0):
            raise InputError(f'the method "{method}" needs parameter = "step", "beta" or None, and usual above 0')
        return Curve(name, method, "", kind)
    if at:
        load_walk(walk)
    return Curve(name, method, walk, load_method(method), keeps_theory=METHODS.get(written) is Walkman)


def run_of(curve: Curve) -> Callable[[Trial], Trace]:
    """The code that runs its trials."""
    return run_gossip if curve.has_barrier else run_by_edges if curve.gossips else walk_token
