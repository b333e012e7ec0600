"""What turns x into a model in the data's own terms, and what a reader must know about that model."""

from dataclasses import dataclass, field

import numpy as np

from agent.data import far_cells
from agent.data.scaling import Scaler, Scaling
from agent.problem.plugins import loss_class
from agent.problem.recipe import Recipe
from agent.problem.remarks import Remark, Remarks, listing
from agent.problem.settings import ObjectiveSettings

FLAT = "the same in every row, so it explains nothing that an intercept does not"
FAINT = 2e-7  # a column whose deviation is within this much of its size may differ by the rounding of float32


@dataclass(frozen=True, kw_only=True)
class Model:
    recipe: Recipe
    labels: dict[str, str] | None = None  # which class is "positive" and which "negative"
    scaling: Scaling = field(default_factory=lambda: Scaling([], []))
    intercept: str = "none"  # or free; charged, by the penalty; or centred, which is exact while every agent takes part
    standardized: bool = False
    cautions: list[Remark] = field(default_factory=list)  # as `cautions_about` gives them

    def caveats(self) -> list[str]:
        said = [remark.text for remark in self.cautions if not remark.warns]
        scaling = self.scaling
        if self.intercept == "charged" and scaling.constant:
            about = "the target's mean" if scaling.offset else "zero"
            said.append(
                f"the intercept is not free: the penalty charges its distance from {about} as a coefficient "
                f"{scaling.constant:.3g} times smaller; a new run with --method accelerated fits it freely"
            )
        return said

    def caveats_of_leaving_out(self, objective: ObjectiveSettings) -> list[str]:
        """They hold once the run has gone on without agents that had rows."""
        said = []
        scaling = self.scaling
        if scaling.scale and self.intercept != "free" and (scaling.centre or scaling.offset):
            said.append("the rows of the agents left out shaped the scaling: its means, and so the intercept")
        if scaling.scale and self.standardized and (np.any(objective.l1) or np.any(objective.l2)):
            said.append("the rows of the agents left out shaped the scaling: its deviations, and so the penalty")
        return said


def cautions_about(recipe: Recipe, loss: str, scaler: Scaler | None) -> Remarks:
    """`scaler` is None where the data is fitted as it is."""
    remarks = Remarks()
    kind = loss_class(loss)
    if recipe.far:
        remarks.warn(far_cells.warning(recipe.far))
    if scaler is None:
        if not kind.is_survival and not recipe.formula and any(len(levels) > 1 for levels in recipe.levels.values()):
            remarks.warn(
                "with no intercept, a category's first level is held at 0, so the effects are no contrasts; "
                "add --intercept"
            )
        return remarks
    lacks_intercept = not scaler.intercept and not kind.is_survival
    if lacks_intercept and not scaler.dense:
        remarks.warn("sparse data is scaled but not centred, nor is its target; --intercept makes up for that")
    elif lacks_intercept and not kind.is_quadratic:  # only then does the best intercept follow from the means
        target = "" if scaler.shifts else f", and under {loss} loss the target is not centred"
        remarks.warn(f"no intercept is fitted: the one shown only undoes --standardize{target}; add --intercept")
    spread = scaler.spread
    size = scaler.size
    rounded = scaler.rounded
    if flat := _named(recipe, (spread == 0) & ~rounded & (scaler.dense or size > 0)):
        remarks.note(f"{flat}: {FLAT}")
    if rounded.any():
        remarks.warn(f"{_named(recipe, rounded)}: the same in every row to 15 digits, so it is taken as constant")
    if scaler.standardize and (faint := _named(recipe, (spread > 0) & (spread < FAINT * size))):
        remarks.warn(f"{faint}: varies only past its seventh digit; if that is rounding, --drop it")
    return remarks


def _named(recipe: Recipe, chosen: np.ndarray) -> str:
    found = [recipe.features[i] for i in np.flatnonzero(chosen)]
    return f"column{'s' if len(found) > 1 else ''} {listing(found)}" if found else ""
