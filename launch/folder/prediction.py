"""A fitted model's predictions for a new table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from agent.arrays import Vector
from agent.errors import InputError
from agent.problem.recipe import Recipe
from agent.problem.remarks import Remarks
from launch.data.new_rows import read_rows
from launch.settings import TableSettings

LOG_LINKS = ("poisson", "gamma", "cox")


@dataclass(frozen=True)
class Predictor:
    loss: str
    recipe: Recipe
    coefficients: Vector
    intercept: float

    @classmethod
    def from_result(cls, table: dict[str, Any]) -> "Predictor":
        try:
            return cls(table["loss"], Recipe.from_table(table), np.array(table["coefficients"]), table["intercept"])
        except (TypeError, KeyError) as error:
            raise InputError(f"result.json is damaged: {error}") from None

    def predict(self, given: Any, settings: TableSettings, remarks: Remarks) -> Vector:
        """The fitted mean for each row, or its hazard ratio; NaN in those that --drop-missing skips."""
        if not self.loss:
            raise InputError("this run has an objective of your own, and no loss, so there is nothing to predict")
        rows = read_rows(given, self.recipe, settings, remarks)
        u = np.full(len(rows.kept), np.nan)
        u[rows.kept] = rows.A @ self.coefficients + self.intercept + rows.offset
        if skipped := int(np.isnan(u).sum()):
            remarks.note(f"{skipped:,} rows have a missing or non-numeric cell, and get no prediction")
        with np.errstate(over="ignore"):
            return expit(u) if self.loss == "logistic" else np.exp(u) if self.loss in LOG_LINKS else u
