"""The methods that a token can run. To add one, subclass `Method`."""

from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from agent.errors import InputError
from agent.methods.accelerated import Accelerated
from agent.methods.base import Method
from agent.methods.dual.method import DualMethod
from agent.methods.gathering import GatheringMethod
from agent.methods.interface import TokenMethod
from agent.methods.newton.method import Newton
from agent.methods.newton.statistics import matrices_of
from agent.methods.sgd import DecayingSGD, TokenSGD
from agent.methods.stochalm import StochaLM
from agent.methods.walkman import GradientWalkman, Walkman
from agent.problem.declared import Problem
from agent.problem.plugins import instance, load_class, load_walk
from agent.problem.settings import MethodSettings
from agent.problem.spec import Spec
from agent.solvers import SOLVERS
from agent.token.token import Token

__all__ = ["Method", "Token"]

NO_PRIVATE_REMOVAL = "the totals with a site and without it would give away that site's own"

MOST_MASKED_FEATURES = 150  # where the standard errors need matrices of wide numbers; each then has 1.8 MB

S = TypeVar("S", bound=MethodSettings)

METHODS: dict[str, type[TokenMethod]] = {
    "stochalm": StochaLM,
    "accelerated": Accelerated,
    "newton": Newton,
    "walkman": Walkman,
    "walkman-grad": GradientWalkman,
    "sgd": TokenSGD,
    "sgd-decay": DecayingSGD,
}


def load_method(name: str) -> type[TokenMethod]:
    if name in ("admm", "async-admm", "nids", "pg-extra"):
        raise InputError(f"{name} passes no token, and runs only in a study: use compare --methods {name}")
    kind = load_class("method", name, METHODS, Method)
    needs = {
        "parameter": (kind.parameter in (None, "step", "beta"), '"step", "beta" or None'),
        "walk": (isinstance(kind.walk, str), 'a name, or "module:Class"'),
        "extra": (isinstance(kind.extra, int) and kind.extra >= 0, "a count"),
        "usual": (isinstance(kind.usual, int | float) and kind.usual > 0, "a number above 0"),
        "keeps": (isinstance(kind.keeps, tuple | list), "a tuple of names"),
    }
    for title, (met, wanted) in needs.items():
        if not met:
            raise InputError(f'the method "{name}" has {title} = {getattr(kind, title)!r:.80}; it must be {wanted}')
    return kind


def method_of(spec: Spec) -> type[TokenMethod]:
    """The class that the agents run, which has sums of its own under --private."""
    if not spec.private:
        return load_method(spec.method)
    from agent.methods.masked_newton import MaskedNewton

    return MaskedNewton


def make_method(spec: Spec, local: Any) -> TokenMethod:
    def misshapen(*_: Any) -> str:
        wrong = (name for name in ("share", *made.keeps) if np.shape(getattr(made, name, ())) != (spec.features,))
        return next((f"must keep {name} a vector of {spec.features} numbers" for name in wrong), "")

    make = partial(method_of(spec), spec, local)
    made = instance("method", spec.method, make, ("visit", "rejoin"), misshapen)
    return made


def resolved(settings: S, default: str) -> S:
    """With a method and a walk, and with every name checked."""
    default = "newton" if settings.private else default
    method = settings.method or ("accelerated" if settings.walk == "wave" and default == "stochalm" else default)
    walk = settings.walk or load_method(method).walk
    load_method(method), load_walk(walk).longest_round(2)
    if why := why_not_walk(method, walk):
        raise InputError(why)
    if settings.private and method != "newton":
        raise InputError(f"--method {method} cannot be masked, so it cannot go with --private; use --method newton")
    if settings.private and settings.give_up:
        raise InputError(f"--give-up cannot go with --private: {NO_PRIVATE_REMOVAL}")
    if settings.solver not in ("auto", *SOLVERS):
        raise InputError(f'--solver cannot be "{settings.solver}"; use auto, {", ".join(SOLVERS)}')
    return replace(settings, method=method, walk=walk)


def why_not_walk(method: str, walk: str) -> str:
    fits = walk != "wave" or issubclass(load_method(method), Accelerated | GatheringMethod)
    return "" if fits else f"--method {method} cannot take --walk wave; use accelerated or newton"


def proves(spec: Spec) -> str:
    """The name of the certified quantity, in results. A duality gap bounds the error only under strong convexity."""
    return "certified_error" if bounds_error(spec) else "certified_gap"


def bounds_error(spec: Spec) -> bool:
    return bool(spec.problem.convexity) or issubclass(load_method(spec.method), GatheringMethod)


def needs_l2(name: str) -> bool:
    """Whether it can move only those entries of x that have some l2. Then it cannot leave an intercept free."""
    return not issubclass(load_method(name), Accelerated | GatheringMethod)


def takes_constraints(name: str) -> bool:
    """Or a user's regulariser or objective."""
    return issubclass(load_method(name), DualMethod)


def check_pair(name: str, problem: Problem, features: list[str] | None = None, private: bool = False) -> None:
    """Refuse a problem that the method cannot solve, or cannot prove."""
    method = load_method(name)
    if private and (why := method.why_not(problem)):
        raise InputError(f"--private masks only --method newton, which {why}")
    if private and matrices_of(problem) and problem.coefficients > MOST_MASKED_FEATURES:
        what = "gamma loss" if problem.loss == "gamma" else f"--errors {problem.errors}"
        raise InputError(f"under --private, {what} has a limit of {MOST_MASKED_FEATURES} features")
    if problem.loss == "cox" and (why := Newton.why_not(problem) if name == "newton" else f"--method {name} cannot"):
        raise InputError(f"only --method newton takes cox loss, and {'it ' * (name == 'newton')}{why}")
    if problem.errors != "model" and not (problem.likelihood and name == "newton"):
        raise InputError(
            f"--errors {problem.errors} needs a fit by --method newton, with no penalty or bound, under one of the "
            f"losses squared, logistic, poisson, gamma, cox; give --l1 0 --l2 0"
        )
    if problem.errors == "quasi" and problem.loss == "cox":
        raise InputError("--errors quasi cannot go with cox loss, which has no dispersion; use --errors robust")
    if why := method.why_not(problem):
        needs = "" if not problem.why_no_certificate() else ", with a small --l2 such as 1e-6"
        raise InputError(f"--method {name} {why}; use --method accelerated{needs}")
    if issubclass(method, GatheringMethod):
        return
    own = {"private constraints": problem.constraints, "--penalty": problem.penalty, "--objective": problem.objective}
    for what in (what for what, given in own.items() if given and not takes_constraints(name)):
        raise InputError(f"--method {name} cannot take {what}; use stochalm or accelerated")
    if method.proof and (why := problem.why_no_certificate(features)):
        raise InputError(why if Newton.why_not(problem) else f"{why}, or use --method newton")
    if method.proof and needs_l2(name) and not problem.convexity:
        raise InputError(f"--method {name} needs --l2 above 0 for every feature; use --method accelerated")
