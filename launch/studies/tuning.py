"""One rule tunes every method: the fewest hops to the goal, or the least last error where nothing reaches it.
Where the optimum moves, it is the least tracking error, in the study's own world.

The search starts from the method's own values. It goes on by octaves for as long as that gains, and is then refined to
an eighth of an octave. A method with more parameters is searched so for each of their values.
Tuning is free, and it uses the true solution.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from agent.arrays import Vector
from agent.methods.intercept_step import INTERCEPT_STEP
from agent.methods.walkman import GradientWalkman, Walkman
from agent.problem.parameters import number, parsed
from agent.problem.plugins import is_own
from launch.problem.step_sizes import natural_size, smoothness
from launch.trials.curves import Curve, run_of
from launch.trials.faults import Faults
from launch.trials.gossip_trials import iterates_of
from launch.trials.trial import Trace, Trial
from launch.world.conditions import Conditions

WIDTHS = (1, 1 / 2, 1 / 4, 1 / 8)
MOST_OCTAVES = 40
DUAL_STARTS = (1, 4, 1 / 4, 16, 1 / 16, 64, 1 / 64, 512, 4096)  # a dual's curvature is only a guess
RANDOM_RUNS = 3  # to score a value by, where chance plays a part
FIRST_SEED = 1_000_000  # so that no curve is shown on the walks that tuned it
TAIL = 20  # the last error is the mean over this fraction of the hops, since some methods wander
SLACK = 1.5  # a later search's runs may take this many times the best one's hops, so that it can find its way
THEORY_MARGIN = 1.01  # the paper takes this times the least β that Walkman's theory allows
# How a parameter was chosen.
TUNED = "tuned"
GIVEN = "given"
THEORY = "theory"


class Score(NamedTuple):
    """The less, the better."""

    hops: float  # on average, to the goal; infinite unless every run reached it
    error: float
    boldness: float  # among values that all diverge, it leads towards the safer
    spent: float  # hops, on average


class _Search(NamedTuple):
    """For the step or β, with the other parameters fixed."""

    score: Score
    choice: float
    others: dict[str, float]
    scores: dict[float, Score]


def tune(curve: Curve, trial: Trial, given: float | None) -> dict[str, Any]:
    """What was tried and chosen, as tuning.json has it."""
    spec = trial.spec
    parameter = curve.kind.parameter
    assert parameter
    L = _curvature(trial)
    size = natural_size(parameter, L, spec.problem, 1 if curve.gossips else spec.agents)
    has_theory = curve.keeps_theory and not spec.problem.objective  # whose L is not known
    fixed = given or (has_theory and THEORY_MARGIN * Walkman.proven_beta(L))
    found = {"parameter": parameter, "L": L, "how": GIVEN if given else THEORY if fixed else TUNED}
    found |= {title: value for title, value in parsed(trial.method)[1].items() if title == INTERCEPT_STEP}
    others = _other_values(curve, trial.method)
    if fixed and others == [{}]:
        return found | {"grid": [fixed], "errors": [], "choice": fixed}
    starts = [size * multiple for multiple in getattr(curve.kind, "grid", ()) or [curve.kind.usual]]
    if curve.kind is GradientWalkman:
        starts.append(THEORY_MARGIN * GradientWalkman.proven_beta(L))
    if spec.problem.decision:
        starts = [start * multiple for multiple in DUAL_STARTS for start in starts]
    searches: list[_Search] = []
    for values in others:
        to_beat = min((search.score.hops for search in searches), default=math.inf)
        scorer = _Scorer(curve, with_parameters(trial, curve, values), parameter, SLACK * to_beat)
        choice = fixed or _search(starts, scorer.score)
        searches.append(_Search(scorer.score(choice), choice, values, scorer.scores))
        starts = [min(searches, key=lambda search: search.score).choice]
    best = min(searches, key=lambda search: search.score)
    tried = sorted(best.scores)
    found |= {
        "grid": tried,
        "errors": [best.scores[value].error for value in tried],
        "iterations": [best.scores[value].spent for value in tried],
        "choice": best.choice,
    }
    if best.others:
        found["others"] = best.others
        found["others_tried"] = [s.others | {parameter: s.choice, "iterations": s.score.spent} for s in searches]
    return found


def chosen_values(tuning: dict[str, Any] | None) -> dict[str, float]:
    """Of every parameter that `tune` has dealt with."""
    return {tuning["parameter"]: tuning["choice"], **tuning.get("others", {})} if tuning else {}


def _other_values(curve: Curve, method: str) -> list[dict[str, float]]:
    """Each combination, of those parameters that the user has not set."""
    free = {title: tried for title, tried in curve.kind.tunes.items() if title not in parsed(method)[1]}
    numbers = [[number(value, f"each value of {title} in tunes") for value in tried] for title, tried in free.items()]
    return [dict(zip(free, values, strict=True)) for values in itertools.product(*numbers)]


def with_parameters(trial: Trial, curve: Curve, values: dict[str, float]) -> Trial:
    """Those of its method, the step and β among them."""
    chosen = replace(curve, method=trial.method, given=()).with_values(values)
    settings: dict[str, Any] = dict(chosen.given)
    return replace(trial, method=chosen.method, spec=replace(trial.spec, method=chosen.method, **settings))


def _curvature(trial: Trial) -> float:
    problem = trial.spec.problem
    if problem.decision:  # as if the amounts were worth the least cost
        return 1 / (abs(float(trial.metrics.solution[0])) or 1.0)
    intercept_step = parsed(trial.method)[1].get(INTERCEPT_STEP, 1.0)
    return 1.0 if problem.objective else smoothness(trial.shards, problem, intercept_step)


def _search(starts: list[float], score: Callable[[float], Score]) -> float:
    start = min(starts, key=score)
    best = 0.0
    for width in WIDTHS:
        while abs(best) < MOST_OCTAVES:
            better = min(best, best - width, best + width, key=lambda octave: score(start * 2**octave))
            if better == best:
                break
            best = better
    return start * 2**best


class _Scorer:
    def __init__(self, curve: Curve, trial: Trial, parameter: str, most_hops: float) -> None:
        """With no other metric."""
        self._most_hops = most_hops
        self._trial = replace(trial, metrics=trial.metrics.only_error(), stops=True)
        self._curve = curve
        self._parameter = parameter
        self._runs = RANDOM_RUNS
        is_in_own_world = trial.tracking or curve.is_tuned_in_its_world(trial.faults.may_change_network(trial.spec))
        self._is_calm = not is_in_own_world
        if self._is_calm:
            spec = replace(trial.spec, link_delay_s=0.0, visit_s=0.0, crossing_s=0.0, contact_s=0.0)
            self._trial = replace(self._trial, spec=spec, conditions=Conditions(), faults=Faults())
            if curve.has_barrier or (trial.spec.walk == "sweep" and not is_own(curve.method)):
                self._runs = 1
        self.scores: dict[float, Score] = {}

    def score(self, value: float) -> Score:
        if value not in self.scores:
            self.scores[value] = self._tracked(value) if self._trial.tracking else self._tried(value)
        return self.scores[value]

    def _tried(self, value: float) -> Score:
        """A run is cut short once its value can no longer be the best."""
        to_beat = min((score.hops for score in self.scores.values()), default=math.inf)
        to_beat = min(to_beat, self._most_hops)
        if self._trial.faults.stages:  # a smaller budget would cut the earlier revisions short too
            to_beat = math.inf
        budget = self._trial.spec.max_hops
        runs: list[Vector] = []
        while len(runs) < self._runs and (left := to_beat * self._runs - sum(map(len, runs))) >= 1:
            runs.append(self._errors(value, FIRST_SEED + len(runs), round(min(budget, left))))
        spent = float(np.mean([len(errors) for errors in runs]))
        if len(runs) == self._runs and all(errors[-1] <= self._trial.goal for errors in runs):
            return Score(spent, float(np.mean([errors[-1] for errors in runs])), 0.0, spent)
        error = float(np.mean([errors[-max(1, len(errors) // TAIL) :].mean() for errors in runs]))
        return self._by_error(value, error, spent)

    def _tracked(self, value: float) -> Score:
        """Where two runs are alike, chance plays no part, and one will do from then on."""
        traces: list[Trace] = []
        while len(traces) < self._runs:
            traces.append(run_of(self._curve)(self._trial_with(value, FIRST_SEED + len(traces))))
            if len(traces) == 2 and traces[0].tracking_error == traces[1].tracking_error < math.inf:
                self._runs = 1
        error = float(np.mean([trace.tracking_error for trace in traces]))
        return self._by_error(value, error, float(np.mean([len(trace.errors) for trace in traces])))

    def _by_error(self, value: float, error: float, spent: float) -> Score:
        if error < math.inf:
            return Score(math.inf, error, 0.0, spent)
        return Score(math.inf, math.inf, value if self._parameter == "step" else -value, spent)

    def _trial_with(self, value: float, seed: int, hops: int = 0) -> Trial:
        spec = self._trial.spec
        chosen: dict[str, Any] = {self._parameter: value, "seed": spec.seed + seed, "max_hops": hops or spec.max_hops}
        return replace(self._trial, spec=replace(spec, **chosen))

    def _errors(self, value: float, seed: int, hops: int) -> Vector:
        trial = self._trial_with(value, seed, hops)
        if self._curve.has_barrier and self._is_calm:
            iterates = iterates_of(trial)
            self._runs = RANDOM_RUNS if iterates.is_random else self._runs
            return iterates.errors
        return run_of(self._curve)(trial).errors
