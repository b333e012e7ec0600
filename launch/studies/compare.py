"""A study: in each cell the data stay fixed, the walk and the losses change with the trial, and methods are tuned."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from agent.errors import InputError
from agent.methods.intercept_step import INTERCEPT_STEP
from agent.problem.plugins import is_own
from agent.problem.remarks import Remark
from launch.plan.keywords import Shards
from launch.run.fault_commands import HOLDER
from launch.settings import OPTIONS
from launch.studies.cells import Cell, make_cells, varied_name
from launch.studies.idle_settings import idle_settings
from launch.studies.parallel import Failure, Map
from launch.studies.stationary import HEADINGS
from launch.studies.tuning import chosen_values, tune, with_parameters
from launch.trials import gossip_trials
from launch.trials.curves import USUAL_CURVES, Curve, curve_of, run_of
from launch.trials.gossip_trials import Iterates
from launch.trials.measuring.own_metric import OwnMetric
from launch.trials.metrics import METRICS, Metric
from launch.trials.shortfalls import explained
from launch.trials.trial import AXES, SOLVES, Trace, Trial, median_work

MAX_POINTS = 200_000_000  # errors held in memory
FEW_PERIODS = 4
SCALES = ("linear", "log")
DRAWN_AXES = AXES[:SOLVES]
# A user's metric cannot have one of these names, which other columns have.
TAKEN_NAMES = frozenset(
    {*AXES, *METRICS.values(), "method", "trials", "reached", "trial", "hop", "walk", "walk_used", "tracking_error"}
    | set(HEADINGS.values())
)


class View(NamedTuple):
    """What a study's figures show."""

    axis: str = "hops"
    metric: str | Callable[..., Any] | None = None  # by default the error; with test rows, the loss on them
    labels: list[str] | None = None  # for the legend, in the order of the methods
    x_scale: str | None = None  # by default, linear for the hops of token methods, and else log


class Prepared(NamedTuple):
    """What the cells with one mathematics share, for one curve."""

    tuning: dict[str, Any] | None
    iterates: Iterates | None  # of a gossip method that draws no random numbers


class Study:
    """Raises `InputError` before anything runs. With no `methods`, it takes those of ours that suit the problem."""

    def __init__(
        self,
        shards: Shards | None,
        options: dict[str, Any],
        methods: list[str],
        vary: Mapping[str, Any],
        trials: int,
        hops: int,
        view: View,
        test: Any = None,
    ) -> None:
        if not (isinstance(trials, int) and isinstance(hops, int) and trials > 0 and hops > 0):
            raise InputError("--trials and --hops must be whole numbers above 0")
        self.trials = trials
        self.view = view
        self.test = test
        self.metric = _checked_metric(view, test is not None, len(methods), list(map(varied_name, vary)))
        asked = list(map(curve_of, methods))
        self.cells = make_cells(shards, {"max_hops": hops} | options, vary, asked, self.metric, test)
        reasons = {
            curve: [cell.why_not(curve) for cell in self.cells] for curve in asked or map(curve_of, USUAL_CURVES)
        }
        self.curves = [curve for curve, why in reasons.items() if not all(why)]
        if not self.curves or len(self.curves) < len(asked):
            raise InputError(next(why[0] for why in reasons.values() if all(why)))
        if trials * len(self.curves) * sum(cell.hops for cell in self.cells) > MAX_POINTS:
            raise InputError(f"--trials, --hops, the methods and --vary make over {MAX_POINTS:,} points, the limit")
        names = (name.replace("-", "_") for name, value in options.items() if value is not None)
        self._given = [name for name in names if name in OPTIONS and not _is_default(options.get(name), name)]
        firsts: dict[tuple[str, str], tuple[Cell, Curve]] = {}
        for cell, curve in itertools.product(self.cells, self.curves):
            if (curve.gossips or curve.kind.parameter) and not cell.why_not(curve):
                firsts.setdefault(cell.tuning_key(curve), (cell, curve))
        self._to_prepare = list(firsts.values())
        self._prepared: dict[tuple[str, str], Prepared | Failure] = {}
        self.jobs = len(self._to_prepare) + trials * len(self.curves) * len(self.cells)

    @property
    def remarks(self) -> list[Remark]:
        """On the input. A plan has a stand-in for its method, so what it says of that does not hold."""
        said = []
        for cell in self.cells:
            declared = cell.plan.declared
            said += [remark for remark in declared.remarks if remark not in cell.plan.remarks_on_method]
            said += [*cell.remarks, *(Remark(caveat, warns=True) for caveat in self._caveats_of(cell))]
        idle = (Remark(note, warns=True) for note in idle_settings(self.cells, self.curves, self._given))
        return [*dict.fromkeys(said), *idle]

    @property
    def tracks(self) -> bool:
        """Whether the optimum moves, so that methods are judged by their steady error and not by a cost."""
        return any(cell.tracking for cell in self.cells)

    @property
    def is_convex(self) -> bool:
        """If not, the gradient's norm stands in place of the error."""
        return self.cells[0].plan.declared.convex

    @property
    def caveats(self) -> list[str]:
        """What a reader of the figures must know."""
        return list(dict.fromkeys(caveat for cell in self.cells for caveat in self._caveats_of(cell)))

    def _caveats_of(self, cell: Cell) -> Iterator[str]:
        problem = cell.plan.spec.problem
        if problem.constant == "charged":
            yield "the intercept is penalised a little for every method, since some of them cannot leave it free"
        slowed = [curve.name for curve in self.curves if curve.kind.parameter and not curve.has_intercept_step]
        if problem.constant != "none" and slowed:
            yield (
                f"the intercept's column is scaled to suit our own methods, which can slow {', '.join(slowed)}; "
                f"to make up for it, declare {INTERCEPT_STEP} = 1.0 in the class"
            )
        if cell.tracking and problem.is_moving and cell.tracking.horizon_s < FEW_PERIODS * problem.period:
            yield f"trials last under {FEW_PERIODS} periods, too few for a steady error; raise --hops or lower --period"
        if problem.decision:
            yield "the error is the greater of the decisions' relative imbalance and their cost's relative error"
        if not self.is_convex:
            yield "the loss is not convex: the goal is on the gradient's norm over that at 0, and proves no minimum"
        if cell.faults.stages and self.is_convex:
            yield "errors are from the present revision's optimum, and costs to the goal count from the last change"
        if problem.constraints and self.metric == "objective":
            yield "iterates may break the private constraints, and so have a small or negative gap by chance"
        if any(curve.gossips for curve in self.curves) and any(
            HOLDER in order.agents for _, order in cell.faults.written
        ):
            yield "a rival has no holder, so it loses a random agent in its place"
        if cell.plan.conditions.links_change and any(curve.gossips and curve.has_barrier for curve in self.curves):
            yield "a synchronous rival waits for every link in every iteration, and was not made for links that change"

    @property
    def faults(self) -> list[str]:
        """What went wrong in trials, once for each kind."""
        said = []
        for cell in self.cells:
            for name, traces in cell.traces.items():
                said += [trace.warning for trace in traces.values() if trace.warning]
                if found := [trace.fault for trace in traces.values() if trace.fault]:
                    where = f", at {cell.label}" if cell.varied else ""
                    said.append(f"{name}{where}, in {len(found)} of {len(traces)} trials: {found[0]}")
        return list(dict.fromkeys(said))

    @property
    def warnings(self) -> list[str]:
        """The faults, and whatever may make a curve look better than it is."""
        said = self.faults
        measure = self.cells[0].metrics.heading("relative_error")
        for cell, curve, traces in self.results():
            who = f"{curve.name}, at {cell.label}" if cell.varied else curve.name
            if apart := [trace.disagreement for trace in traces.values() if trace.disagreement]:
                scored = "the mean, which no agent has" if curve.gossips else "the token's x"
                said.append(
                    f"{who}, in {len(apart)} of {len(traces)} trials: its agents disagree, and are far from their mean "
                    f"(a consensus error of up to {max(apart):.2g}); {measure} is for {scored}"
                    + ("" if cell.metrics.of_agents else "; see --metric worst")
                )
            if self.view.axis == "gradients" and (solves := median_work(list(traces.values()))[1]):
                said.append(f"{who} also makes {solves:,.0f} local solves a trial, which --axis gradients leaves out")
        return said

    def results(self) -> Iterator[tuple[Cell, Curve, dict[int, Trace]]]:
        """Of the curves that have any trials yet."""
        pairs = ((cell, curve) for cell in self.cells for curve in self.curves)
        return ((cell, curve, cell.traces[curve.name]) for cell, curve in pairs if curve.name in cell.traces)

    def run(self, spread: Map) -> Iterator[None]:
        """Yields once for each job. What is done so far stands in the cells, and the first trials come first."""
        jobs = [
            partial(_prepare, curve, cell.trial(curve, 0), cell.given_value(curve)) for cell, curve in self._to_prepare
        ]
        for (first, curve), found in zip(self._to_prepare, spread(_call, jobs), strict=True):
            self._prepared[first.tuning_key(curve)] = found
            for cell in self.cells:
                if cell.tuning_key(curve) == first.tuning_key(curve) and isinstance(found, Prepared) and found.tuning:
                    cell.tuning[curve.name] = found.tuning
            yield
        runs = [(cell, curve, number) for number in range(self.trials) for cell in self.cells for curve in self.curves]
        for (cell, curve, number), trace in zip(runs, spread(_call, [self._job(*run) for run in runs]), strict=True):
            cell.traces.setdefault(curve.name, {})[number] = (
                Trace.failed(trace.why) if isinstance(trace, Failure) else trace
            )
            yield

    def _job(self, cell: Cell, curve: Curve, number: int) -> Callable[[], Trace]:
        found = self._prepared.get(cell.tuning_key(curve))
        if why := found.why if isinstance(found, Failure) else cell.why_not(curve):
            return partial(Trace.failed, why)
        trial = cell.trial(curve, number)
        if isinstance(found, Prepared) and found.iterates and not trial.faults.may_change_network(trial.spec):
            bare = replace(trial, shards=[], metrics=trial.metrics.only_error())
            return partial(gossip_trials.pay, bare, found.iterates)
        return partial(_run, curve, trial)


def _run(curve: Curve, trial: Trial) -> Trace:
    trace = run_of(curve)(trial)
    return trace if curve.has_barrier else explained(trace, trial)


def _checked_metric(view: View, has_test: bool, methods: int, varied: list[str]) -> Metric:
    metric = view.metric
    is_users = callable(metric) or (isinstance(metric, str) and is_own(metric))
    for name, value, known in (
        ("axis", view.axis, DRAWN_AXES),
        ("metric", None if is_users else metric, (*METRICS, "module:function")),
        ("x-scale", view.x_scale, SCALES),
    ):
        if (value is not None or name == "axis") and not (isinstance(value, str) and value in known):
            raise InputError(f'--{name} cannot be "{value}"; use {", ".join(known)}')
    if view.metric in ("test", "accuracy") and not has_test:
        raise InputError(f"--metric {view.metric} needs rows that are not fitted; give --test FILE")
    if view.labels is not None and (len(view.labels) != methods or not all(view.labels)):
        raise InputError(f"--labels needs a name for each of the {methods} in --methods, and it has {len(view.labels)}")
    if metric is None:
        return "test" if has_test else "error"
    return metric if isinstance(metric, str) and not is_users else OwnMetric.of(metric, TAKEN_NAMES.union(varied))


def _is_default(value: Any, name: str) -> bool:
    default = OPTIONS[name].default
    return all(isinstance(one, str | int | float) for one in (value, default)) and value == default


def _prepare(curve: Curve, trial: Trial, given: float | None) -> Prepared:
    tuning = tune(curve, trial, given) if curve.kind.parameter else None
    if not curve.has_barrier or trial.tracking or trial.faults.stages:
        return Prepared(tuning, None)
    iterates = gossip_trials.iterates_of(with_parameters(trial, curve, chosen_values(tuning)))
    return Prepared(tuning, None if iterates.is_random else iterates)


def _call(job: Callable[[], Any]) -> Any:
    try:
        return job()
    except (Exception, SystemExit) as error:  # a user's method may raise anything
        return Failure(str(error) if isinstance(error, InputError) else repr(error))
