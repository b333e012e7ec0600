"""An outcome as a model in the data's own units, with standard errors where they mean something."""

import math
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtrtri

from agent.arrays import Vector
from agent.methods.newton_sums import unpacked_root
from agent.problem.plugins import is_own
from agent.problem.scaling import Scaling
from agent.problem.spec import Spec
from agent.protocol.messages import Outcome

INTERCEPT = "(intercept)"


def describe_model(outcome: Outcome, spec: Spec, scaling: Scaling) -> dict[str, Any]:
    coefficients, intercept = scaling.original(outcome.x)
    has_intercept = bool(scaling.constant or scaling.centre)
    # Centring the target fits an intercept too, though x has no entry for it.
    centred = spec.problem.loss == "squared" and has_intercept and not scaling.constant
    freedom, why = outcome.rows - len(outcome.x) - centred, _why_no_errors(outcome, spec)
    dispersion = outcome.deviance / max(freedom, 1) if spec.problem.loss == "squared" else 1.0
    errors, last = None, None
    if not why and has_intercept and not scaling.constant and (outcome.removed or not centred):
        why = "the intercept comes from the centring, and is not fitted to these rows; add --intercept"
    elif not why and spec.problem.loss == "squared" and freedom < 1:
        why = "no rows are left over to estimate the noise from"
    elif not why:
        variances, of_intercept = _variances(outcome.root, scaling)
        errors = np.sqrt(dispersion * variances).tolist()
        last = math.sqrt(dispersion * (of_intercept + centred / outcome.row_weights)) if has_intercept else None
    return {
        "loss": "" if spec.problem.objective else spec.problem.loss,
        "has_intercept": has_intercept,
        "intercept": intercept,
        "intercept_standard_error": last,
        "coefficients": coefficients.tolist(),
        "standard_errors": errors,
        "why_no_standard_errors": why or None,
        "deviance": outcome.deviance if len(outcome.root) and not is_own(spec.problem.loss) else None,
        "degrees_of_freedom": freedom if errors else None,
    }


def _why_no_errors(outcome: Outcome, spec: Spec) -> str:
    problem = spec.problem
    if np.any(problem.l1) or np.any(problem.l2) or problem.penalty:
        return "a penalty biases the coefficients, so the usual standard errors would mislead"
    if not problem.is_plain:
        return "under bounds or constraints, the usual standard errors would mislead"
    if is_own(problem.loss):
        return "a loss of your own is not known to be a likelihood"
    if outcome.status == "stopped":
        return "the fit is not certified"
    return "" if len(outcome.root) else "only --method newton works them out"


def _variances(root: Vector, scaling: Scaling) -> tuple[Vector, float]:
    """Of the coefficients and of the intercept. Each is a linear function of x, whose covariance is R⁻¹·R⁻ᵀ."""
    inverse = dtrtri(unpacked_root(root))[0]
    rows = (inverse[:-1] if scaling.constant else inverse) / np.reshape(scaling.scale or 1.0, (-1, 1))
    last = scaling.constant * inverse[-1] - (np.array(scaling.centre) @ rows if scaling.centre else 0.0)
    return np.square(rows).sum(axis=1), float(last.dot(last))
