"""The problem as the user declared it, whole: problem.json. The agents hold its numbers, and digests of the rest."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from agent.arrays import Vector
from agent.data.classes import many_classes
from agent.data.model import Model
from agent.data.scaling import Scaling
from agent.formats.versions import VERSION
from agent.problem.plugins import loss_class
from agent.problem.recipe import Recipe
from agent.problem.remarks import Remark
from agent.problem.revision import FIRST, Revision
from agent.problem.rules import NO_CENTRED_REMOVAL, NO_PATH_REMOVAL, NO_PRIVATE_REMOVAL
from agent.problem.spec import digest
from topologies.names import folded


class Change(NamedTuple):
    """One that a run has taken."""

    action: str  # join, leave or update
    agent: int
    name: str
    links: list[int]  # of one that joins


@dataclass(frozen=True, kw_only=True)
class Declaration(Model):
    title: str
    sparse: bool = False
    convex: bool = True  # as the loss declares. It is kept here, so that reading a run needs none of its user's code
    remarks: list[Remark]  # all that was said of the input, with the model's cautions
    rows: list[int] = field(default_factory=list)  # of each agent
    reference_means: list[float] | None = None  # of a Cox model's features, for centred risks
    checksums: list[int] = field(default_factory=list)  # of each agent's rows and constraints
    settings: dict[str, Any] = field(default_factory=dict)  # those that cannot change, as the run began
    agreed: dict[str, str] = field(default_factory=dict)  # what the agents were told, as `Spec.agreed` gives it
    # The next two gave the scaling that the run began with, in which the agents store their rows. As in a `Revision`.
    moments: list[float] = field(default_factory=list)
    prepare: list[str] = field(default_factory=list)
    # After a change, `scaling`, `rows`, `checksums` and `agreed` are those of the latest revision.
    changes: list[Change] = field(default_factory=list)
    revision: Revision = FIRST
    first_scaling: Scaling | None = None

    @classmethod
    def from_table(cls, table: dict[str, Any]) -> "Declaration":
        """Raises TypeError or KeyError if it is damaged."""
        if missing := {"loss", "standardize"} - set(table["settings"]):
            raise KeyError(*missing)
        plain = {name: table[name] for name in ("title", "labels", "intercept", "sparse", "settings")}
        later = ("rows", "reference_means", "checksums", "agreed", "moments", "prepare", "convex")
        plain |= {name: table[name] for name in later if name in table}
        return cls(
            **plain,
            recipe=Recipe.from_table(table),
            scaling=Scaling(**table["scaling"]),
            standardized=table["settings"]["standardize"],
            remarks=_read_remarks(table),
            changes=[Change(**change) for change in table.get("changes", ())],
            revision=Revision.from_table(table.get("revision", {})),
            first_scaling=Scaling(**table["first_scaling"]) if table.get("first_scaling") else None,
            cautions=_read_remarks(table["cautions"]),
        )

    def table(self) -> dict[str, Any]:
        table = {name: value for name, value in vars(self).items() if name not in ("recipe", "remarks", "standardized")}
        table |= {"scaling": asdict(self.scaling), "cautions": _remarks_table(self.cautions)}
        table["changes"] = [change._asdict() for change in self.changes]
        table["revision"] = self.revision.table()
        table["first_scaling"] = self.first_scaling and asdict(self.first_scaling)
        return {"format": VERSION, **self.recipe.table(), **table, **_remarks_table(self.remarks)}

    @property
    def features(self) -> list[str]:
        return self.recipe.features

    def digests(self) -> dict[str, Any]:
        """The fields of the agents' `Problem` that stand for the names, the labels and the scaling."""
        return {**name_digests(self.features, self.labels), "scaling": digest(repr(self.first_scaling or self.scaling))}

    def shown(self, x: Vector) -> Vector:
        """x as a result has it: dense squared loss has no entry for the intercept, under any method."""
        hidden = self.intercept == "free" and loss_class(self.settings["loss"]).is_quadratic and not self.sparse
        return x[:-1] if hidden else x

    def why_not_remove(self) -> str:
        """Empty if the run can go on without an agent."""
        if self.settings.get("private"):
            return f"a run under --private cannot go on without a site: {NO_PRIVATE_REMOVAL}"
        if self.settings.get("path"):
            return f"a run under --path cannot go on without an agent: {NO_PATH_REMOVAL}"
        return NO_CENTRED_REMOVAL if self.intercept == "centred" else ""

    def has_rows(self, agents: Iterable[int]) -> bool:
        """Whether any of them may have. Format 1 did not count them."""
        return any(not self.rows or self.rows[i] for i in agents)


def name_digests(features: list[str], labels: dict[str, str] | None) -> dict[str, Any]:
    """Sites agree whatever their letter case, and whether they write 0 or −1 beside 1."""
    two = None if many_classes(labels) else labels
    positive, negative = (folded(two[side]) for side in ("positive", "negative")) if two else ("1", "")
    return {
        "columns": digest(repr([folded(name) for name in features])) if features else "",
        "positive": positive,
        "negative": "0" if (positive, negative) == ("1", "-1") else negative,
    }


def _read_remarks(table: dict[str, Any]) -> list[Remark]:
    return [*map(Remark, table["notes"]), *(Remark(text, warns=True) for text in table["warnings"])]


def _remarks_table(remarks: list[Remark]) -> dict[str, list[str]]:
    return {
        "notes": [remark.text for remark in remarks if not remark.warns],
        "warnings": [remark.text for remark in remarks if remark.warns],
    }
