"""A study: in each cell the data stay fixed, the walk and the losses change with the trial, and rivals are tuned."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from agent.errors import InputError
from agent.methods import load_method
from agent.problem.options import flag
from agent.problem.remarks import Remark
from launch.problem.conditions import Conditions
from launch.problem.keywords import Shards
from launch.problem.step_sizes import natural_size, smoothness
from launch.studies import rivals
from launch.studies.cells import CURVES, Cell, make_cells, method_of
from launch.studies.gossip import RIVALS
from launch.studies.parallel import Failure, Map
from launch.studies.trials import AXES, Trace, Trial, walk_token

MAX_POINTS = 200_000_000  # errors held in memory
TUNING_SEED = 1_000_000  # so that no curve is scored on the walk that tuned it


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
        axis: str,
    ) -> None:
        if axis not in AXES:
            raise InputError(f'--axis cannot be "{axis}"; use {", ".join(AXES)}')
        if not (isinstance(trials, int) and isinstance(hops, int) and trials > 0 < hops):
            raise InputError("--trials and --hops must be whole numbers above 0")
        for curve in methods:
            if curve not in (*RIVALS, *CURVES, "newton") and ":" not in curve:
                names = ", ".join([*CURVES, "newton", *RIVALS])
                raise InputError(f'unknown method "{curve}"; use {names}, or module:Class')
        self.trials, self.axis = trials, axis
        self.cells = make_cells(shards, {"max_hops": hops} | options, vary, methods)
        reasons = {curve: [cell.why_not(curve) for cell in self.cells] for curve in methods or CURVES}
        self.curves = [curve for curve, why in reasons.items() if not all(why)]
        if len(self.curves) < max(1, len(reasons) * bool(methods)):
            raise InputError(next(why[0] for why in reasons.values() if all(why)))
        if trials * len(self.curves) * sum(cell.hops for cell in self.cells) > MAX_POINTS:
            raise InputError(f"--trials, --hops, the methods and --vary make over {MAX_POINTS:,} points, the limit")
        self._errors: dict[tuple[str, str], Any] = {}  # of each tuned rival, by its mathematics
        self._tunings = list(self._tuning_jobs())
        self.jobs = len(self._tunings) + trials * len(self.curves) * len(self.cells)

    @property
    def remarks(self) -> list[Remark]:
        """On the input. Those on options with no effect are of the plan's stand-in method, and so do not hold."""
        declared = [cell.plan.declared for cell in self.cells]
        said = [remark for one in declared for remark in (*one.remarks, *map(Remark, one.caveats()))]
        said = [remark for remark in said if "under --method" not in remark.text and "newton lets" not in remark.text]
        used = {RIVALS[c].parameter if c in RIVALS else load_method(method_of(c)).parameter for c in self.curves}
        idle: list[str] = [name for name in ("step", "beta") if name in self.cells[0].given and name not in used]
        idle += ["transitions"] if self.cells[0].walk == "transitions" and all(c in RIVALS for c in self.curves) else []
        return [*dict.fromkeys(said), *(Remark(f"{flag(name)} has no effect on these methods") for name in idle)]

    @property
    def faults(self) -> list[str]:
        """What went wrong in trials, once for each kind."""
        said = []
        for cell in self.cells:
            for curve, traces in cell.traces.items():
                if found := [trace.fault for trace in traces.values() if trace.fault]:
                    where = f", at {cell.label}" if cell.varied else ""
                    said.append(f"{curve}{where}, in {len(found)} of {len(traces)} trials: {found[0]}")
        return said

    def run(self, spread: Map) -> Iterator[None]:
        """Yields once for each job. What is done so far stands in the cells, and the first trials come first."""
        for (cell, curve, _), found in zip(
            self._tunings, spread(_call, [job for *_, job in self._tunings]), strict=True
        ):
            self._note_tuning(cell, curve, found)
            yield
        runs = [(cell, curve, number) for number in range(self.trials) for cell in self.cells for curve in self.curves]
        for (cell, curve, number), trace in zip(runs, spread(_call, [self._job(*run) for run in runs]), strict=True):
            cell.traces.setdefault(curve, {})[number] = Trace.failed(trace.why) if isinstance(trace, Failure) else trace
            yield

    def _tuning_jobs(self) -> Iterator[tuple[Cell, str, Callable[[], Any]]]:
        shared: dict[str, Cell] = {}
        for cell in self.cells:
            if (first := shared.setdefault(cell.mathematics, cell)) is not cell:
                cell.tuning = first.tuning
                continue
            for curve in (curve for curve in self.curves if not cell.why_not(curve)):
                if curve in RIVALS:
                    yield cell, curve, partial(rivals.tune, cell.trial(curve, 0))
                elif parameter := load_method(method_of(curve)).parameter:
                    L = smoothness(cell.plan.shards, cell.plan.spec.problem)
                    grid = [cell.given[parameter]] if parameter in cell.given else _grid(cell, curve, parameter, L)
                    cell.tuning[curve] = {"parameter": parameter, "L": L, "grid": grid, "errors": [], "choice": grid[0]}
                    for value in grid if len(grid) > 1 else ():
                        yield cell, curve, partial(_score, cell.trial(curve, TUNING_SEED, value))

    def _note_tuning(self, cell: Cell, curve: str, found: Any) -> None:
        if curve not in RIVALS:
            tuning = cell.tuning[curve]
            tuning["errors"].append(np.inf if isinstance(found, Failure) else found)
            tuning["choice"] = tuning["grid"][np.argmin(tuning["errors"])]
        elif isinstance(found, Failure):
            self._errors[cell.mathematics, curve] = found
        else:
            cell.tuning[curve], self._errors[cell.mathematics, curve] = found

    def _job(self, cell: Cell, curve: str, number: int) -> Callable[[], Trace]:
        errors: Any = self._errors.get((cell.mathematics, curve))
        if why := errors.why if isinstance(errors, Failure) else cell.why_not(curve):
            return partial(Trace.failed, why)
        trial = cell.trial(curve, number, cell.tuning.get(curve, {}).get("choice"))
        return partial(rivals.pay, replace(trial, shards=[]), errors) if curve in RIVALS else partial(walk_token, trial)


def _call(job: Callable[[], Any]) -> Any:
    try:
        return job()
    except (Exception, SystemExit) as error:  # a user's method may raise anything
        return Failure(str(error) if isinstance(error, InputError) else repr(error))


def _score(trial: Trial) -> float:
    """The mean of the last errors, on links that lose nothing."""
    hops = trial.spec.max_hops
    ideal = replace(trial, conditions=Conditions(), spec=replace(trial.spec, link_delay_s=0.0), stops=False)
    return float(np.nan_to_num(walk_token(ideal).padded(hops)[-max(1, hops // 20) :].mean(), nan=np.inf, posinf=np.inf))


def _grid(cell: Cell, curve: str, parameter: str, L: float) -> list[float]:
    """The paper takes 1.01 times the least β that Walkman's theory allows, and the curve `walkman` keeps that."""
    spec = cell.plan.spec
    paper = {"walkman": [1.01 * (2 * L + 2)], "walkman-grad": [1.01 * (2 * L * L + L + 2)]}.get(curve, [])
    multiples = () if curve == "walkman" else load_method(method_of(curve)).grid
    return paper + [multiple * natural_size(parameter, L, spec.problem, spec.agents) for multiple in multiples]
