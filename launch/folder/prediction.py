"""A fitted model's predictions for a new table."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

from agent.arrays import Matrix, Vector, dense
from agent.data.shard import load_shard
from agent.errors import InputError
from agent.losses.base import Link
from agent.losses.multinomial import chances
from agent.problem.plugins import loss_class
from agent.problem.recipe import Recipe
from agent.problem.remarks import Remarks
from launch.data.new_rows import read_rows
from launch.data.survival import centring_means
from launch.folder.site_folder import SiteFolder, find_folder
from launch.settings import TableSettings


@dataclass(frozen=True)
class Predictor:
    loss: str
    recipe: Recipe
    coefficients: Vector
    intercept: Any  # with many classes, it and the coefficients have a line for each but a reference
    classes: list[str]

    @classmethod
    def from_result(cls, table: dict[str, Any]) -> "Predictor":
        try:
            recipe = Recipe.from_table(table | {"classes": None})
            coefficients = np.array(table["coefficients"])
            return cls(table["loss"], recipe, coefficients, table["intercept"], table.get("classes") or [])
        except (TypeError, KeyError) as error:
            raise InputError(f"result.json is damaged: {error}") from None

    def predict(self, given: Any, settings: TableSettings, remarks: Remarks, means: Vector | None = None) -> Vector:
        """The fitted mean for each row, or its hazard ratio; NaN in those that --drop-missing skips.

        A hazard ratio is to a row of the features' `means`, or else of zeros. With many classes, a row has each one's
        chance.
        """
        if not self.loss:
            raise InputError("this run has an objective of your own, and no loss, so there is nothing to predict")
        rows = read_rows(given, self.recipe, settings, remarks)
        if skipped := int((~rows.kept).sum()):
            remarks.note(f"{skipped:,} rows have a missing or non-numeric cell, and get no prediction")
        if self.classes:
            found = np.full((len(rows.kept), len(self.classes)), np.nan)
            found[rows.kept] = chances(class_scores(rows.A, self.coefficients, self.intercept, len(self.classes))).T
            return found
        u = np.full(len(rows.kept), np.nan)
        A = rows.A if means is None else dense(rows.A) - means
        u[rows.kept] = A @ self.coefficients + self.intercept + rows.offset
        loss = loss_class(self.loss)
        if loss.link is Link.IDENTITY:
            return u
        with np.errstate(over="ignore", under="ignore"):
            found = expit(u) if loss.link is Link.LOGIT else np.exp(u)
        if doubt := range_doubt(found, u, may_centre=loss.is_survival and means is None):
            remarks.warn(doubt)
        return found


def class_scores(A: Matrix, coefficients: Vector, intercepts: Vector, classes: int) -> Vector:
    """With a line for each class. A reference has no coefficients, and its line is zeros."""
    scores = np.zeros((classes, A.shape[0]))
    scores[-len(coefficients) :] = (A @ coefficients.T + intercepts).T
    return scores


def class_columns(found: Vector, classes: list[str]) -> dict[str, list[Any]]:
    """From each row's chances: its likeliest class, and then those. None in a row that was skipped."""
    columns: dict[str, list[Any]] = {"prediction": [classes[k] for k in found.argmax(axis=1)]}
    columns |= {f"chance of {label}": own.tolist() for label, own in zip(classes, found.T, strict=True)}
    for row in np.flatnonzero(np.isnan(found[:, 0])):
        for column in columns.values():
            column[row] = None
    return columns


def range_doubt(predictions: Vector, u: Vector, may_centre: bool = False) -> str:
    """Of those that a float cannot hold, which come from these linear predictors; empty if there are none."""
    lost = np.isinf(predictions) | (predictions < np.finfo(float).smallest_normal)
    if not lost.any():
        return ""
    first = int(lost.argmax())
    advice = "check that row's values, and their units"
    if may_centre:
        advice = (
            "each is a hazard ratio to a row of zeros, and --centred (centred=True in Python) gives R's risks instead"
        )
    return (
        f"{int(lost.sum()):,} predictions are too large or too small for a float, and come out as inf, as 0 or with "
        f"few digits. The first is exp({u[first]:.6g}), in row {first + 1:,}; {advice}"
    )


def reference_means(result: dict[str, Any], path: Path | None) -> Vector:
    """For centred risks. A site's result has none, since it may be shown to others: they come from the site's rows."""
    if not loss_class(result["loss"]).is_survival:
        raise InputError(
            f"--centred is for the risks of a Cox model, and this has {result['loss'] or 'no'} loss; drop it"
        )
    if result.get("reference_means") is not None:
        return np.array(result["reference_means"])
    folder = find_folder(path) if path else None
    if isinstance(folder, SiteFolder):
        shards = [load_shard(folder.path / "data.npz")]
    elif folder and not folder.declared.standardized:
        shards = [folder.shard(i) for i in range(folder.spec.agents)]
    else:
        raise InputError("this run did not keep its features' means, which --centred needs; fit the model again")
    if not any(len(shard.y) for shard in shards):
        raise InputError("this site has no rows, so --centred has no means to take; predict at another site")
    return np.array(centring_means(shards))
