"""--decision: the settings that go with it, and trying each agent's decision before a run depends on it."""

import itertools
import math

import numpy as np

from agent.decisions import DECISIONS, CvxpyDecision
from agent.decisions.base import Choice
from agent.errors import InputError
from agent.problem.declared import Problem
from agent.problem.options import flag
from agent.problem.plugins import decision_class, is_own, short_name
from agent.problem.settings import SHARING, ObjectiveSettings
from agent.solvers.chooser import CLEAR_FAULT, Chooser
from launch.data.table import Table
from launch.settings import OPTIONS, Settings

PRICE_SIZES = (1e-2, 1.0, 1e2, 1e4)  # at which a user's decision is tried


def with_sharing(settings: Settings) -> Settings:
    """With no penalty."""
    objective = settings.objective
    if not objective.decision:
        if objective.amounts:
            raise InputError("--demand and --supply need a --decision, such as quadratic")
        return settings
    if bool(objective.demand) == bool(objective.supply):
        raise InputError("--decision needs either --demand or --supply, with one number for each resource")
    if not np.isfinite(objective.amounts).all():
        raise InputError("--demand and --supply must be finite")
    for name in settings.not_default():
        is_zero = name in ("l1", "l2") and not np.any(getattr(objective, name))
        if name in vars(objective) and OPTIONS[name].group != SHARING and not is_zero:
            raise InputError(no_part_of_decision(name))
    name = short_name(objective.decision, DECISIONS)
    decision_class(name)
    return settings.changed(decision=name, l1=0.0, l2=0.0)


def no_part_of_decision(name: str) -> str:
    return f"{flag(name)} cannot go with --decision: each agent's decision has all of its cost and its limits"


def sharing_title(objective: ObjectiveSettings) -> str:
    amounts = objective.amounts
    how_much = f"{amounts[0]:g}" if len(amounts) == 1 else f"{len(amounts):,} resources"
    return f"{objective.decision} decisions, with a {'supply' if objective.supply else 'demand'} of {how_much}"


def try_decision(objective: ObjectiveSettings, table: Table) -> None:
    asked = {name: getattr(objective, name) for name in vars(ObjectiveSettings())}
    problem = Problem(**asked, features=len(objective.amounts))
    try:
        chooser = Chooser(table.shard(), problem)
        if is_own(problem.decision):
            _try_answers(chooser, problem)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None


def _try_answers(chooser: Chooser, problem: Problem) -> None:
    """No answer may be beaten at its own prices by another, or by the point half way to another."""
    rng = np.random.default_rng(0)
    count = problem.features
    flat = np.zeros(count)
    asked = [(flat, flat)]
    for size in PRICE_SIZES:
        prices = size * rng.uniform(0.5, 1.5, count)
        asked += [(prices, flat), (prices * rng.normal(size=count), np.full(count, size))]
        asked += [] if problem.supply else [(-prices, flat)]
    answers = [chooser.best(prices, slopes) for prices, slopes in asked]
    decision = chooser.decision
    if isinstance(decision, CvxpyDecision):  # CVXPY has proved it convex
        return
    uses = np.array([answer.use for answer in answers])
    centre = (uses.min(axis=0) + uses.max(axis=0)) / 2
    for size in PRICE_SIZES:  # these aim between the other answers, where a set with gaps has nothing
        slopes = size * (1 + abs(answers[0].cost)) / np.square(np.ptp(uses, axis=0) + 1e-9)
        asked.append((-slopes * centre, slopes))
        answers.append(chooser.best(*asked[-1]))
    if len({answer.u.shape for answer in answers}) > 1:
        raise InputError(f"{chooser.who} must return arrays of one shape from best")
    others = list(answers)
    for one, other in itertools.combinations(answers, 2):
        u = (one.u + other.u) / 2
        between = Choice(u, float(np.sum(decision.cost(u.copy()))), np.atleast_1d(decision.use(u.copy())))
        if np.abs(2 * between.use - one.use - other.use).max() > CLEAR_FAULT * np.abs([one.use, other.use]).max():
            raise InputError(f"{chooser.who} has a use that is not affine")
        if not 2 * between.cost <= one.cost + other.cost + CLEAR_FAULT * (abs(one.cost) + abs(other.cost)):
            raise InputError(f"{chooser.who} is not convex: its cost rises above a chord, so it would never certify")
        others.append(between)
    for (prices, slopes), answer in zip(asked, answers, strict=True):
        value, size = _value(answer, prices, slopes)
        for rival_value, rival_size in (_value(rival, prices, slopes) for rival in others):
            if rival_value < value - CLEAR_FAULT * (size + rival_size):
                raise InputError(
                    f"{chooser.who} is not convex, or best does not give the allowed u with the least "
                    "cost(u) + Σ prices·use(u) + Σ slopes·use(u)²/2"
                )


def _value(choice: Choice, prices: np.ndarray, slopes: np.ndarray) -> tuple[float, float]:
    """And the size of its terms."""
    terms = [choice.cost, *(prices * choice.use), *(slopes * np.square(choice.use) / 2)]
    return math.fsum(terms), math.fsum(map(abs, terms))
