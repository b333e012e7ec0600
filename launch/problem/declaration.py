"""The problem as the user declared it, whole: problem.json. The agents hold its numbers, and digests of the rest."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from agent.arrays import Vector
from agent.problem.remarks import Remark
from agent.problem.scaling import Scaling
from agent.problem.spec import digest
from topologies.names import folded

FORMAT = 3


@dataclass(frozen=True)
class Declaration:
    title: str
    features: list[str]
    labels: dict[str, str] | None  # which class is "positive" and which "negative"
    scaling: Scaling
    intercept: str  # none; free; charged, by the penalty; or centred, which is exact while every agent takes part
    sparse: bool
    remarks: list[Remark]
    rows: list[int] = field(default_factory=list)  # of each agent
    checksums: list[int] = field(default_factory=list)  # of each agent's rows and constraints
    settings: dict[str, Any] = field(default_factory=dict)  # those that cannot change, as the run began
    agreed: dict[str, str] = field(default_factory=dict)  # what the agents were told, as `Spec.agreed` gives it
    levels: dict[str, list[str]] = field(default_factory=dict)  # of each category, with the reference first
    offset: str = ""  # its column, if the rows have one

    @classmethod
    def from_table(cls, table: dict[str, Any]) -> "Declaration":
        """Raises TypeError or KeyError if it is damaged."""
        plain = {name: value for name, value in table.items() if name not in ("scaling", "notes", "warnings")}
        if missing := {"loss", "standardize"} - set(table["settings"]):
            raise KeyError(*missing)
        remarks = [*map(Remark, table["notes"]), *(Remark(text, warns=True) for text in table["warnings"])]
        return cls(**plain, scaling=Scaling(**table["scaling"]), remarks=remarks)

    def table(self) -> dict[str, Any]:
        table: dict[str, Any] = {"format": FORMAT, **vars(self), "scaling": asdict(self.scaling)}
        remarks = table.pop("remarks")
        return table | {
            "notes": [r.text for r in remarks if not r.warns],
            "warnings": [r.text for r in remarks if r.warns],
        }

    def digests(self) -> dict[str, Any]:
        """The fields of the agents' `Problem` that stand for the names, the labels and the scaling."""
        return {**name_digests(self.features, self.labels), "scaling": digest(repr(self.scaling))}

    def shown(self, x: Vector) -> Vector:
        """x as a result has it: dense squared loss has no entry for the intercept, under any method."""
        hidden = self.intercept == "free" and self.settings["loss"] == "squared" and not self.sparse
        return x[:-1] if hidden else x

    def why_not_remove(self) -> str:
        """Empty if the run can go on without an agent."""
        if self.intercept != "centred":
            return ""
        return (
            "this run's intercept comes from everyone's means, so it cannot leave an agent out; "
            "use a new run with --method accelerated"
        )

    def caveats(self, left_out: list[int]) -> list[str]:
        """What a reader of the result must know about the model."""
        said, scaling, settings = [], self.scaling, self.settings
        if self.intercept == "charged":
            about = "the target's mean" if scaling.offset else "zero"
            said.append(
                f"the intercept is not free: the penalty charges its distance from {about} as a coefficient "
                f"{scaling.constant:.3g} times smaller; a new run with --method accelerated fits it freely"
            )
        if scaling.scale and any(not self.rows or self.rows[i] for i in left_out):
            if self.intercept != "free" and (scaling.centre or scaling.offset):
                said.append("the rows of the agents left out shaped the scaling: its means, and so the intercept")
            if settings["standardize"] and any(np.any(settings.get(name)) for name in ("l1", "l2")):
                said.append("the rows of the agents left out shaped the scaling: its deviations, and so the penalty")
        return said


def name_digests(features: list[str], labels: dict[str, str] | None) -> dict[str, Any]:
    """Sites agree whatever their letter case, and whether they write 0 or −1 beside 1."""
    positive, negative = (folded(labels[side]) for side in ("positive", "negative")) if labels else ("1", "")
    return {
        "columns": digest(repr([folded(name) for name in features])) if features else "",
        "positive": positive,
        "negative": "0" if (positive, negative) == ("1", "-1") else negative,
    }
