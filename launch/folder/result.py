"""How a run ended: result.json, and the same as a Python object."""

import warnings
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

import numpy as np

from agent.arrays import Vector
from agent.errors import Cause
from agent.formats import results
from agent.formats.allocation import describe_allocation
from agent.methods.interface import Obstacle
from agent.problem.agents import Agents
from agent.problem.remarks import Remarks
from agent.protocol.memory import Start
from agent.protocol.messages import Outcome
from agent.protocol.tokens import mean_times
from agent.token.token import Token
from coordinator.reference import read_reference, relative_error
from coordinator.trace import last_row
from launch.folder.best_bound import with_best_bound
from launch.folder.pauses import with_pauses
from launch.folder.prediction import Predictor, class_columns, reference_means
from launch.folder.run_folder import RunFolder
from launch.folder.stationary import stationarity_of
from launch.folder.tracking import tracking_of
from launch.settings import OPTIONS, READING, make_settings


@dataclass(frozen=True, eq=False)
class PenaltyPath:
    """The fits on all rows. Each field has an entry, or a row, for each value of l1, from the largest down."""

    l1: Vector
    coefficients: Vector  # in the data's original units
    intercept: Vector
    absolute: np.ndarray
    certified_error: Vector | None = None
    certified_gap: Vector | None = None  # in its place, as for a single fit
    held_out_loss: Vector | None = None  # the mean over the folds of each one's mean loss


@dataclass(frozen=True, eq=False)
class Result:
    status: str  # converged; partial (certified, without the agents in `left_out`); or stopped
    reason: str
    x: Vector  # the certified candidate, or else the token's last x0
    certified_error: float | None  # a proven bound on |x − x*|/|x*|
    absolute: bool  # whether x* may be zero, so that the bound is on |x − x*| itself
    relative_error: float | None  # against the centralised solution, where that is at hand
    violation: float | None  # the most by which a private constraint is broken
    hops: int
    messages: int  # between agents, of every kind
    bytes: int
    seconds: float  # from the first hop to the last
    agents: int  # how many took part
    left_out: list[int]
    features: list[str]
    coefficients: Vector  # in the data's original units
    intercept: Any  # a number, unless there are `classes`
    labels: dict[str, str] | None  # which class is "positive" and which "negative"
    folder: Path | None = None
    notes: list[str] = field(default_factory=list)  # what else a reader must know about the model
    certified_gap: float | None = None  # a proven bound on (F(x) − F*)/|F(x)|, where the error cannot be proven
    # The next three are None unless the fit is newton's, with no penalty or constraint.
    standard_errors: Vector | None = None
    intercept_standard_error: float | None = None
    deviance: float | None = None
    rows: int | None = None  # that were fitted
    loss: str = ""  # empty under an objective
    levels: dict[str, list[str]] = field(default_factory=dict)  # of each category, with the reference first
    offset: str | None = None  # its column
    degrees_of_freedom: int | None = None  # rows less coefficients, where there are standard errors
    warnings: list[str] = field(default_factory=list)  # what may make the model another than was meant
    units: dict[str, str] | None = None  # of each column of numbers that has one; None if the run did not keep them
    missing: list[str] = field(default_factory=list)  # as --missing gave them
    target: str | None = None  # its column
    cause: str = Cause.UNKNOWN  # why it ended, as one of a fixed list of words
    private: bool = False  # whether the sums were masked
    time_spent: dict[str, float] | None = None  # `seconds`, as computing, travelling, waiting and recovering
    formula: str | None = None
    # The rest are None where there are no standard errors, or where they do not apply.
    errors: str | None = None  # their kind: model, quasi, robust or cluster
    p_values: Vector | None = None  # two-sided, by Wald's test
    intercept_p_value: float | None = None
    covariance: Vector | None = None  # of the coefficients, with the intercept last
    dispersion: float | None = None
    aic: float | None = None
    null_deviance: float | None = None
    event_count: float | None = None
    pearson: float | None = None
    clusters: int | None = None
    time: str | None = None  # this and the next two name a column
    cluster: str | None = None
    weights: str | None = None
    has_intercept: bool | None = None
    why_no_standard_errors: str | None = None
    dropped_rows: int | None = None  # by --drop-missing; at a site, of its own rows. None if the run did not count them
    reference_means: list[float] | None = None  # of a Cox model's features, for centred risks. None at a site
    own_sums_show: bool = False  # whether masked totals may show a site's own sums all the same
    revision: int = 0  # that it is for: the number of joins, leaves and updates before it
    # These are None without --path, or if it was not finished.
    path: PenaltyPath | None = None
    l1: float | None = None  # of this fit: the one with the least held-out loss, or with no folds the last
    folds: int | None = None
    fold: str | None = None  # their column
    tracking_error: float | None = None  # where the rows change: the mean of the trace's errors in its second half
    # Where the loss is not convex, these stand in place of any error. They are at x, which need be no minimum.
    objective: float | None = None
    gradient_norm: float | None = None  # with l1 or bounds, that of the prox-gradient mapping
    # Under --decision. The last two are None without a certificate.
    prices: Vector | None = None  # the cost of one more unit of each demand, or the saving from one more of supply
    cost: float | None = None  # of all the decisions
    decisions: list[np.ndarray | None] | None = None  # by agent; None for those that are absent, or at another site
    # Under multinomial loss, sorted. The coefficients, the intercept, and their errors and p-values then have a line
    # for each class; with no penalty, for each but the first.
    classes: list[str] | None = None

    def predict(self, table: Any, *, centred: bool = False, **reading: Any) -> Any:
        """The fitted mean for each row, as a pandas Series: for logistic loss, the chance of the positive class.

        Under multinomial loss it is a data frame: the likeliest class, and then each class's chance.

        table: a data frame or a file, with the model's columns in any order; or an array, with the features in order.
        centred: under Cox's loss, the hazard ratio to a row of the fitted means, as in R, and not to a row of zeros.
        reading: options for reading a file, and `drop_missing`, which gives NaN for a row with a gap.
        """
        import pandas as pd

        remarks = Remarks()
        if doubt := doubt_about(self.status, self.reason):
            remarks.warn(doubt)
        settings = make_settings(reading)
        for name in (name for name in reading if OPTIONS[name.replace("-", "_")].group != READING):
            remarks.warn(f"{name} has no effect on predict: the model says what each column means")
        means = reference_means(vars(self), self.folder) if centred else None
        found = Predictor.from_result(vars(self)).predict(table, settings.table, remarks, means)
        for remark in (remark for remark in remarks if remark.warns):
            warnings.warn(remark.text, stacklevel=2)
        index = table.index if hasattr(table, "iloc") else None
        if self.classes:
            return pd.DataFrame(class_columns(found, self.classes), index=index)
        return pd.Series(found, index=index, name="prediction")

    @classmethod
    def from_table(cls, table: dict[str, Any], folder: Path | None) -> Self:
        known: dict[str, Any] = {item.name: table.get(item.name) for item in fields(cls)}
        arrays: tuple[str, ...] = ("x", "coefficients", "standard_errors", "p_values", "covariance", "prices")
        if table.get("classes"):
            arrays += ("intercept", "intercept_standard_error", "intercept_p_value")
        made: dict[str, Any] = {name: np.array(table[name]) for name in arrays if table.get(name) is not None}
        made |= {"folder": folder, **{name: bool(table.get(name)) for name in ("private", "own_sums_show")}}
        if path := table.get("path"):
            made["path"] = PenaltyPath(**{name: np.array(values) for name, values in path.items() if values})
        made["cause"] = table.get("cause") or str(Cause.UNKNOWN if table["status"] == "stopped" else Cause.CERTIFIED)
        if decisions := table.get("decisions"):
            made["decisions"] = [None if u is None else np.array(u) for u in decisions]
        made["revision"] = table.get("revision", 0)
        return cls(**known | made)


def summarise(
    folder: RunFolder, outcome: Outcome | None, stop: Obstacle | None = None, unsaved: dict[int, bytes] | None = None
) -> dict[str, Any]:
    """The content of result.json. With no outcome, the agents' saved states say how far the run came.

    `unsaved` has the states that could not be written.
    """
    spec = folder.spec
    messages = 0
    sent = 0
    removed = folder.removed()
    newest: dict[int, Token] = {}  # this and the next by the token's number
    starts: dict[int, Start] = {}
    variables: dict[int, list[Vector]] = {agent: [] for agent in spec.members} if spec.problem.decision else {}
    proofs = []
    solve_s = 0.0
    for agent in range(spec.agents):
        memory, counters = folder.saved(agent, (unsaved or {}).get(agent))
        messages = messages + counters.messages
        sent = sent + counters.bytes
        solve_s = solve_s + counters.solve_s
        if memory:
            if memory.outcome and (not outcome or outcome.status == "stopped"):
                outcome = memory.outcome
            removed |= memory.removed
            if agent in variables:
                variables[agent] = memory.variables
            proofs += [memory.best_proof] if memory.best_proof else []
            for number, own in enumerate(memory.each):
                if own.start and (number not in starts or own.start.hop > starts[number].hop):
                    starts[number] = own.start
                if own.token and (number not in newest or own.token.key > newest[number].key):
                    newest[number] = own.token
    if not outcome:
        last: list[Start | Token] = list((starts | newest).values())
        x = np.mean([one.x for one in last], axis=0) if last else np.zeros(spec.features)
        hops = sum(one.hop for one in last)
        seconds = row.seconds if (row := last_row(folder.trace)) else 0.0
        cause, reason, _ = stop or Obstacle(Cause.UNKNOWN, "")
        outcome = Outcome("stopped", reason, x, hops=hops, seconds=seconds, removed=removed, cause=cause)
        outcome = outcome._replace(times=mean_times([t.header.times for t in newest.values()])) if newest else outcome
    outcome = outcome._replace(times=with_pauses(outcome.times, outcome.seconds, folder.read_events()))
    if folder.settings.run.engine != "sim" and spec.walk != "wave":  # there, real solves come one after another
        outcome = outcome._replace(
            times=outcome.times.plus(min(solve_s / spec.tokens, outcome.seconds - sum(outcome.times)))
        )
    declared = folder.declared
    outcome = with_best_bound(outcome, proofs, spec)
    return {
        **results.describe(outcome, spec, declared),
        "relative_error": results.finite(relative_error(outcome.x, read_reference(folder.path, spec, outcome.removed))),
        **tracking_of(folder, outcome),
        **stationarity_of(folder, outcome),
        "messages": messages,
        "bytes": sent,
        **_fit(folder, outcome),
        "x": declared.shown(outcome.x).tolist(),
        **describe_allocation(outcome, spec, variables),
    }


def _fit(folder: RunFolder, outcome: Outcome) -> dict[str, Any]:
    declared = folder.declared
    rows = sum(count for i, count in enumerate(declared.rows) if i not in outcome.removed)
    fit = results.describe_fit(outcome, folder.spec, declared, rows, declared.has_rows(outcome.removed))
    return fit | {"reference_means": declared.reference_means}


def current_result(folder: RunFolder) -> dict[str, Any] | None:
    """result.json, with what an earlier release did not write."""
    table = folder.read_result()
    if table is None or "units" in table:
        return table
    stand_in = Outcome(
        table["status"], "", np.zeros(folder.spec.features), removed=Agents.of(table.get("left_out", []))
    )
    return {"labels": folder.declared.labels} | _fit(folder, stand_in) | table


def doubt_about(status: str, reason: str) -> str:
    return f"this model is not certified: {reason}" if status == "stopped" else ""
