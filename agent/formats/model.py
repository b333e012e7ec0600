"""An outcome as a model in the data's own units, with standard errors where they mean something."""

import math
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtrtri

from agent.arrays import Vector
from agent.data.scaling import Scaling
from agent.formats import likelihood
from agent.losses.likelihood import Tallies
from agent.problem.declared import Problem
from agent.problem.plugins import is_own
from agent.problem.spec import Spec
from agent.protocol.messages import Outcome
from agent.token.cholesky import unpacked_triangle

LEVEL = 0.95  # of the intervals


def describe_model(outcome: Outcome, spec: Spec, scaling: Scaling) -> dict[str, Any]:
    problem = spec.problem
    scaling = Scaling([], [], constant=1.0) if problem.intercept_alone else scaling
    layout = problem.layout
    coefficients, intercept = _of_classes(outcome.x, problem, scaling) if layout else scaling.original(outcome.x)
    has_intercept = bool(scaling.constant or scaling.centre)
    # Centring the target fits an intercept too, though x has no entry for it.
    centred = problem.loss_class.is_quadratic and has_intercept and not scaling.constant
    freedom = outcome.rows - len(outcome.x) - (1 if centred else 0)
    why = _why_no_errors(outcome, spec, freedom, has_intercept and not scaling.constant)
    table: dict[str, Any] = {
        "loss": "" if problem.own_function else problem.loss,
        "has_intercept": has_intercept,
        "intercept": np.array(intercept).tolist(),
        "intercept_standard_error": None,
        "coefficients": coefficients.tolist(),
        "standard_errors": None,
        "why_no_standard_errors": why or None,
        "deviance": outcome.deviance if len(outcome.cholesky) and problem.likelihood else None,
        "degrees_of_freedom": None if why else freedom,
        **dict.fromkeys(("errors", "p_values", "intercept_p_value", "covariance", *likelihood.FIGURES)),
    }
    if why:
        return table
    table |= likelihood.figures(outcome, problem, freedom)
    if layout:
        return table | _errors_of_classes(outcome, problem, scaling, table)
    rows = _covariance_factor(outcome, spec, scaling, table["dispersion"], centred)[: len(coefficients) + has_intercept]
    errors = np.linalg.norm(rows, axis=1)
    table |= {"errors": problem.errors, "covariance": (rows @ rows.T).tolist()}
    p_values = p_values_of(table, np.append(coefficients, intercept)[: len(errors)], errors)
    table |= {"standard_errors": errors[: len(coefficients)].tolist(), "p_values": p_values[: len(coefficients)]}
    if has_intercept:
        table |= {"intercept_standard_error": float(errors[-1]), "intercept_p_value": p_values[-1]}
    return table


def _of_classes(x: Vector, problem: Problem, scaling: Scaling) -> tuple[Vector, Vector]:
    """For each class but a reference. Free intercepts beside a penalty sum to 0, as scikit-learn's do."""
    assert problem.layout
    coefficients, intercepts = scaling.of_classes(x, problem.layout)
    if problem.has_reference_class:
        return coefficients[1:], intercepts[1:]
    return coefficients, intercepts - intercepts.mean() if problem.constant == "free" else intercepts


def _errors_of_classes(outcome: Outcome, problem: Problem, scaling: Scaling, table: dict[str, Any]) -> dict[str, Any]:
    """The covariance goes class by class, each with its intercept last."""
    count = problem.predictions
    spread, factor = _spread(outcome, problem, None)
    kept = len(table["coefficients"][0]) + table["has_intercept"]
    rows = math.sqrt(factor) * np.vstack([_in_own_units(spread[k::count], scaling)[:kept] for k in range(count)])
    errors = np.linalg.norm(rows, axis=1).reshape(count, kept)
    values = np.column_stack([table["coefficients"], table["intercept"]])[:, :kept]
    p_values = np.array(p_values_of(table, values, errors))
    found = {"errors": problem.errors, "covariance": (rows @ rows.T).tolist()}
    columns = kept - table["has_intercept"]
    found |= {"standard_errors": errors[:, :columns].tolist(), "p_values": p_values[:, :columns].tolist()}
    if table["has_intercept"]:
        found |= {"intercept_standard_error": errors[:, -1].tolist(), "intercept_p_value": p_values[:, -1].tolist()}
    return found


def student_freedom(table: dict[str, Any]) -> int | None:
    """The degrees of freedom of a result's tests and intervals; None where they are by the normal distribution."""
    return table["degrees_of_freedom"] if likelihood.estimates_noise(table["loss"], table.get("errors")) else None


def p_values_of(table: dict[str, Any], values: Vector, errors: Vector) -> list[float]:
    """Two-sided, by Wald's test."""
    from scipy.special import ndtr, stdtr

    with np.errstate(all="ignore"):
        sizes = np.where(values == 0, 0.0, np.abs(values) / errors)
    return (2 * (stdtr(freedom, -sizes) if (freedom := student_freedom(table)) else ndtr(-sizes))).tolist()


def interval_reach(table: dict[str, Any]) -> float:
    """In standard errors."""
    from scipy.special import ndtri, stdtrit

    share = (1 + LEVEL) / 2
    return float(stdtrit(freedom, share) if (freedom := student_freedom(table)) else ndtri(share))


def _why_no_errors(outcome: Outcome, spec: Spec, freedom: int, only_centred: bool) -> str:
    problem = spec.problem
    if np.any(problem.l1) or np.any(problem.l2) or problem.penalty or problem.path:
        return "a penalty biases the coefficients, so the usual standard errors would mislead"
    if not problem.is_plain:
        return "under bounds or constraints, the usual standard errors would mislead"
    if is_own(problem.loss) and not problem.likelihood:
        return "a loss of your own is not known to be a likelihood"
    if outcome.status == "stopped":
        return "the fit is not certified"
    if not len(outcome.cholesky):
        return "only --method newton works them out"
    if only_centred and (outcome.removed or not problem.loss_class.is_quadratic or len(outcome.scores)):
        return "the intercept comes from the centring, and is not fitted to these rows; add --intercept"
    if freedom < 1 and (likelihood.estimates_noise(problem.loss, problem.errors) or len(outcome.scores)):
        return "no rows are left over to estimate the noise from"
    if problem.errors == "cluster" and Tallies(*outcome.tallies).clusters < 2:
        return "there is only one cluster"
    return ""


def _covariance_factor(
    outcome: Outcome, spec: Spec, scaling: Scaling, dispersion: float | None, centred: bool
) -> Vector:
    """A row for each coefficient and one for the intercept, whose products are their covariances."""
    spread, factor = _spread(outcome, spec.problem, dispersion)
    rows = _in_own_units(spread, scaling)
    of_the_mean = np.append(np.zeros(len(rows) - 1), centred / math.sqrt(outcome.row_weights or 1.0))
    return math.sqrt(factor) * np.column_stack([rows, of_the_mean])


def _spread(outcome: Outcome, problem: Problem, dispersion: float | None) -> tuple[Vector, float]:
    """(S, c), where x has the covariance c·S·Sᵀ. That is R⁻¹·R⁻ᵀ, or a sandwich with that on either side."""
    inverse = dtrtri(unpacked_triangle(outcome.cholesky))[0]
    if not len(outcome.scores):
        return inverse, 1.0 if dispersion is None else dispersion
    clusters = Tallies(*outcome.tallies).clusters
    factor = clusters / (clusters - 1) if problem.errors == "cluster" else 1.0
    return inverse @ (unpacked_triangle(outcome.scores) @ inverse).T, factor


def _in_own_units(spread: Vector, scaling: Scaling) -> Vector:
    """The coefficients and then the intercept are each a linear function of x."""
    rows = (spread[:-1] if scaling.constant else spread) / np.reshape(scaling.scale or 1.0, (-1, 1))
    last = scaling.constant * spread[-1] - (np.array(scaling.centre) @ rows if scaling.centre else 0.0)
    return np.vstack([rows, last])
