"""The result that an agent with no launcher writes for itself."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from agent.arrays import Vector
from agent.data.model import Model, cautions_about
from agent.data.scaling import Scaling, site_scaler
from agent.data.survey import Survey
from agent.formats import results
from agent.formats.allocation import describe_allocation
from agent.problem.recipe import positions
from agent.problem.remarks import Remark
from agent.problem.spec import Spec
from agent.protocol.messages import Outcome

MEMBERS_CHANGED = "a site has joined or left, and totals from before and after that differ by its own sums"


def site_result(outcome: Outcome, spec: Spec, own: Mapping[int, list[Vector]] | None = None) -> dict[str, Any]:
    """`own` has this agent's variables, under its number."""
    model = _model(spec, outcome.survey)
    table = results.describe(outcome, spec, model) | {"x": outcome.x.tolist()}
    table |= describe_allocation(outcome, spec, own or {})
    if spec.problem.scaling:  # a launcher has scaled the data, and only it knows the way back
        return table
    fit = results.describe_fit(outcome, spec, model, outcome.rows, bool(outcome.removed))
    if spec.private and spec.revision.number:
        fit |= {"own_sums_show": True, "warnings": [*fit["warnings"], MEMBERS_CHANGED]}
    return table | fit | {"dropped_rows_are_own": True}


def _model(spec: Spec, packed_survey: bytes) -> Model:
    problem = spec.problem
    survey = Survey.unpacked(packed_survey, spec.problem) if packed_survey else None
    features = spec.recipe.features or positions(problem.table_width)
    if problem.constant != "none" and not (problem.prepare or problem.scaling):  # the data came with such a column
        features = [*features[: problem.table_width], "constant"]
    recipe = replace(spec.recipe, features=features)
    recipe = survey.findings.completed(recipe) if survey else replace(recipe, own_sums_show=False)
    scaler = None
    scaling = Scaling([], [], 0.0, float(bool(problem.prepare) and problem.constant != "none"))
    if survey and survey.moments:
        scaler, constant = site_scaler(problem, survey.moments)
        scaling = scaler.scaling(constant)
    cautions = cautions_about(recipe, problem.loss, scaler) if scaler or not problem.prepare else []
    cautions += [Remark(doubt, warns=True) for doubt in (survey.findings.doubts() if survey else ())]
    return Model(
        recipe=recipe,
        labels=problem.labels,
        scaling=scaling,
        intercept="centred" if "intercept" in problem.prepare and problem.constant == "none" else problem.constant,
        standardized="standardize" in problem.prepare,
        cautions=cautions,
    )
