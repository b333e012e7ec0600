"""A study's curves: each is a method, and for a token's method perhaps a walk, written METHOD@WALK."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from agent.errors import InputError
from agent.methods import METHODS, Method, apart_from_settings, load_method
from agent.methods.intercept_step import INTERCEPT_STEP
from agent.methods.interface import TokenMethod
from agent.methods.walkman import Walkman
from agent.problem.parameters import check_parameters, parsed, written
from agent.problem.plugins import is_own, load_class, load_walk
from launch.rivals.gossip import Gossip, Rival
from launch.rivals.methods import RIVALS
from launch.trials.edge_trials import run_by_edges
from launch.trials.gossip_trials import run_gossip
from launch.trials.token_trials import walk_token
from launch.trials.trial import Trace, Trial

TUNED_WALKMAN = "walkman-tuned"  # the curve "walkman" keeps the β of its theory
USUAL_CURVES = ("stochalm", "accelerated", "walkman", "walkman-grad", "sgd", "sgd-decay", TUNED_WALKMAN)


@dataclass(frozen=True)
class Curve:
    name: str  # as it was typed
    method: str  # with its own parameters
    walk: str  # empty unless it has one of its own
    kind: type[TokenMethod] | type[Rival]  # without those
    keeps_theory: bool = False
    given: tuple[tuple[str, float], ...] = ()  # its own step or β

    def with_values(self, values: Mapping[str, float]) -> "Curve":
        """Of the method's parameters."""
        bare, own = parsed(self.method)
        method, given = apart_from_settings(bare, self.kind, dict(self.given) | own | dict(values))
        return replace(self, method=method, given=tuple(given.items()))

    def is_called(self, owner: str) -> bool:
        """By that part of `--vary OWNER.PARAMETER`."""
        return is_named(self.name.partition("@")[0].strip(), owner)

    @property
    def gossips(self) -> bool:
        return issubclass(self.kind, Rival)

    @property
    def has_barrier(self) -> bool:
        return issubclass(self.kind, Gossip)

    @property
    def has_intercept_step(self) -> bool:
        """A user's class must say so itself: one that only inherits the parameter may take its step for a number."""
        return INTERCEPT_STEP in (vars(self.kind) if is_own(self.method) else dir(self.kind))

    def is_tuned_in_its_world(self, network_may_change: bool) -> bool:
        """And not in a calm one, whose best parameter may be a poor one there."""
        return network_may_change or (self.gossips and not self.has_barrier)


def is_named(name: str, owner: str) -> bool:
    """A user's class goes with or without its module."""
    bare, _ = parsed(name)
    return owner in (bare, bare.rpartition(":")[2])


def curve_of(name: str) -> Curve:
    call, at, walk = (part.strip() for part in name.partition("@"))
    bare, values = parsed(call)
    if not (bare in (*RIVALS, *METHODS, TUNED_WALKMAN) or is_own(bare)):
        raise InputError(
            f'unknown method "{bare}"; use {", ".join([*METHODS, TUNED_WALKMAN, *RIVALS])}, or module:Class'
        )
    method = "walkman" if bare == TUNED_WALKMAN else bare
    known: dict[str, Any] = {**METHODS, **RIVALS}
    kind = load_class("method", method, known, Method, Gossip)
    _check_tunes(method, kind)
    if issubclass(kind, Rival):
        if at:
            raise InputError(f'"{name}" has a walk, and {method} passes no token; write {method} alone')
        if kind.parameter not in (None, "step", "beta") or not (isinstance(kind.usual, int | float) and kind.usual > 0):
            raise InputError(f'the method "{method}" needs parameter = "step", "beta" or None, and usual above 0')
        return Curve(name, method, "", kind).with_values(values)
    if at:
        load_walk(walk)
    keeps_theory = METHODS.get(bare) is Walkman
    return Curve(name, method, written(*parsed(walk)), load_method(method), keeps_theory).with_values(values)


def _check_tunes(method: str, kind: Any) -> None:
    tunes = kind.tunes
    is_table = isinstance(tunes, Mapping) and all(
        isinstance(tried, Collection) and len(tried) for tried in tunes.values()
    )
    if not is_table or (tunes and not kind.parameter):
        raise InputError(f'the method "{method}" has tunes; that needs a parameter, and a list of values for each name')
    check_parameters(kind, list(tunes), f'the method "{method}"')


def run_of(curve: Curve) -> Callable[[Trial], Trace]:
    """The code that runs its trials."""
    return run_gossip if curve.has_barrier else run_by_edges if curve.gossips else walk_token
