"""The methods that a token can run. To add one, subclass `Method`."""

from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from agent.errors import InputError
from agent.methods.accelerated import Accelerated
from agent.methods.base import Method
from agent.methods.gathering import GatheringMethod as GatheringMethod
from agent.methods.intercept_step import INTERCEPT_STEP
from agent.methods.interface import TokenMethod
from agent.methods.lbfgs import Lbfgs
from agent.methods.mc_sag import MCSAG
from agent.methods.newton import Newton
from agent.methods.sgd import DecayingSGD, TokenSGD
from agent.methods.sharing import Sharing
from agent.methods.stochalm import StochaLM
from agent.methods.walkman import GradientWalkman, Walkman
from agent.problem.declared import Problem
from agent.problem.parameters import SETTINGS, check_parameters, parsed, written
from agent.problem.plugins import instance, is_own, load_walk, load_with_parameters, loss_class
from agent.problem.rules import REMEDIES, Use, Uses, lacking, uses_of_problem, uses_of_settings, why_they_clash
from agent.problem.settings import LARGEST_PARAMETER, MethodSettings, ObjectiveSettings
from agent.problem.spec import Spec
from agent.solvers import SOLVERS, Local
from agent.token.token import Token

__all__ = ["Method", "Token"]

S = TypeVar("S", bound=MethodSettings)

METHODS: dict[str, type[TokenMethod]] = {
    "stochalm": StochaLM,
    "accelerated": Accelerated,
    "newton": Newton,
    "lbfgs": Lbfgs,
    "walkman": Walkman,
    "walkman-grad": GradientWalkman,
    "sgd": TokenSGD,
    "sgd-decay": DecayingSGD,
    "mc-sag": MCSAG,
}
PAPERS_METHOD = "stochalm"
# The launcher has their classes.
RIVAL_NAMES = ("admm", "relaxed-admm", "async-admm", "nids", "pg-extra", "tree-fista")
WIDE_METHOD = "lbfgs"  # for a path or for masks, where there are too many features for a Hessian


def load_method(name: str) -> type[TokenMethod]:
    if parsed(name)[0] in RIVAL_NAMES:
        raise InputError(f"{name} passes no token, and runs only in a study: use compare --methods {name}")
    kind = load_with_parameters("method", name, METHODS, Method)
    needs = {
        "parameter": (kind.parameter in (None, "step", "beta"), '"step", "beta" or None'),
        "walk": (isinstance(kind.walk, str), 'a name, or "module:Class"'),
        "extra": (isinstance(kind.extra, int) and kind.extra >= 0, "a count"),
        "usual": (isinstance(kind.usual, int | float) and kind.usual > 0, "a number above 0"),
        "keeps": (isinstance(kind.keeps, tuple | list), "a tuple of names"),
        "keeps_by_row": (isinstance(kind.keeps_by_row, tuple | list), "a tuple of names"),
    }
    for title, (met, wanted) in needs.items():
        if not met:
            raise InputError(f'the method "{name}" has {title} = {getattr(kind, title)!r:.80}; it must be {wanted}')
    return kind


def method_for(spec: Spec) -> type[TokenMethod]:
    """In the form that suits the problem."""
    return Sharing if spec.problem.decision else load_method(spec.method)


def make_method(spec: Spec, local: Any, kind: type[TokenMethod] | None = None, agent: int = 0) -> TokenMethod:
    def misshapen(*_: Any) -> str:
        for name in ("share", *made.keeps):
            if np.shape(getattr(made, name, ())) != (spec.features,):
                return f"must keep {name} a vector of {spec.features} numbers"
        for name in made.keeps_by_row:
            if np.shape(getattr(made, name, ())) != (shape := (cast(Method, made).local.rows, spec.features)):
                return f"must keep {name} an array of shape {shape}"
        return ""

    if isinstance(local, Local):
        local.agent = agent
    make = partial(kind or load_method(spec.method), spec, local)
    made = instance("method", spec.method, make, ("visit", "rejoin"), misshapen)
    return made


def default_method(settings: MethodSettings, objective: ObjectiveSettings, has_own_data: bool) -> str:
    """Newton's token shows the most of each site, so it is never chosen where another method can certify."""
    is_boxed = objective.lower and objective.upper and np.isfinite([*objective.lower, *objective.upper]).all()
    is_held = np.any(objective.l1) or np.any(objective.l2) or is_boxed or objective.penalty or objective.own_function
    if settings.private or objective.path or not is_held or loss_class(objective.loss).is_survival:
        return "newton"
    if has_own_data or settings.walk == "wave" or not np.all(objective.l2):
        return "accelerated"
    return PAPERS_METHOD


def resolved(settings: S, default: str = "") -> S:
    """With a method and a walk, and with every name checked. By default, the problem is like the paper's."""
    method = settings.method or default or default_method(settings, ObjectiveSettings(), has_own_data=False)
    bare, values = parsed(method)
    method, given = apart_from_settings(bare, load_method(bare), values)
    walk = written(*parsed(settings.walk or load_method(method).walk))
    settings = replace(settings, method=method, walk=walk, **given)
    load_walk(settings.walk).longest_round(2)
    check_uses(method, uses_of_settings(settings))
    if 0 < settings.max_hops < settings.tokens:
        raise InputError(f"--max-hops is for all the tokens together, so it must be at least {settings.tokens}")
    if settings.solver not in ("auto", *SOLVERS):
        raise InputError(f'--solver cannot be "{settings.solver}"; use auto, {", ".join(SOLVERS)}')
    return settings


def apart_from_settings(bare: str, kind: Any, values: dict[str, float]) -> tuple[str, dict[str, Any]]:
    """A method's name with its own parameters; and any step or β among the values, as settings."""
    read = SETTINGS if is_own(bare) else tuple(filter(None, [kind.parameter]))
    check_parameters(kind, list(values), f'the method "{bare}"', read)
    given = {title: float(value) for title, value in values.items() if title in SETTINGS}
    sizes = (title for title in values if title in (*SETTINGS, INTERCEPT_STEP))
    if wrong := [title for title in sizes if not 0 < values[title] <= LARGEST_PARAMETER]:
        raise InputError(f'the {wrong[0]} of "{bare}" must be above 0, and at most {LARGEST_PARAMETER:g}')
    return written(bare, {title: value for title, value in values.items() if title not in given}), given


def proves(spec: Spec) -> str:
    """The name of the certified quantity, in results. A duality gap bounds the error only under strong convexity."""
    return "certified_error" if bounds_error(spec) else "certified_gap"


def bounds_error(spec: Spec) -> bool:
    return bool(spec.problem.convexity) or load_method(spec.method).needs_no_convexity


def takes(method: str, use: Use) -> bool:
    return use in load_method(method).abilities


def why_not(method: str, uses: Uses) -> str:
    """Why a run with these uses cannot go by that method, and what to do; empty if it can."""
    if why := why_they_clash(uses):
        return why
    lacked = lacking(load_method(method).abilities, uses)
    if not lacked:
        return ""
    first = lacked[0]
    refusal = f"--method {method} cannot take {uses[first]}"
    if Use.TOKENS in lacked:
        plain = ", ".join(name for name in METHODS if takes(name, Use.TOKENS))
        need = "several tokens need a method with no certificate and no total"
        return f"--method {method} cannot take {uses[Use.TOKENS]}: {need}; use {plain} or your own"
    takers = [name for name in METHODS if takes(name, first)]
    certified = [name for name in takers if METHODS[name].proof]
    able = {name: lacking(METHODS[name].abilities, uses) for name in certified or takers}
    if Use.TOKENS in uses:
        return f"{refusal}, and no method that can takes {uses[Use.TOKENS]}; drop one of the two"
    if suited := [name for name, others in able.items() if not others]:
        remedy = f", or {REMEDIES[first]}" if first in REMEDIES else ""
        return f"{refusal}; use --method {' or '.join(suited)}{remedy}"
    nearest = min(able, key=lambda name: len(able[name]))
    other = able[nearest][0]
    remedy = REMEDIES.get(other) or REMEDIES.get(first) or "drop one of the two"
    return f"{refusal}, and --method {nearest} cannot take {uses[other]}; {remedy}"


def check_uses(method: str, uses: Uses) -> None:
    if why := why_not(method, uses):
        raise InputError(why)


def check_problem(settings: MethodSettings, problem: Problem, features: list[str] | None = None) -> None:
    """Refuse a problem that the method cannot solve, or cannot prove. `features` are their names."""
    check_uses(settings.method, uses_of_settings(settings) | uses_of_problem(problem, features))
