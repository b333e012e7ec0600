"""The recipe: what each column of a table means. It is guessed once and stored, and then only applied."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

from agent.problem.remarks import Remark, Remarks

UNITS = "%$€£¥₹"
BARE = ""  # the unit of a number that is written with none
UNSEEN = "?"  # that of a formula's feature, at a site where a column of it holds only zeros
ROLES = ("target", "weights", "offset")
NAMED = (*ROLES, "time", "cluster", "fold", "formula")  # the fields that are one piece of text, or empty
INTERCEPT = "(intercept)"  # in a model that has nothing else, the name of its one feature
A_COLUMN = "_"  # stands for any, in an expression that sites compare
COMMA = "comma"
GUESSED_POINT = "guessed point"


@dataclass(frozen=True)
class Recipe:
    features: list[str] = field(default_factory=list)  # in x's order; an indicator is named COLUMN=LEVEL
    named: bool = True  # False where the names are only positions
    levels: dict[str, list[str]] = field(default_factory=dict)  # of each category, with the reference first
    # Of each column of numbers that has one. None if the model is from a release that did not keep them.
    units: dict[str, str] | None = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)  # the user's own marks of a missing cell
    target: str = ""  # this and the next two name a column, or are an expression of the formula, or are empty
    weights: str = ""
    offset: str = ""
    classes: list[str] = field(default_factory=list)  # the target's words, where it is not read as numbers
    decimal: str = ""  # COMMA, or GUESSED_POINT where the points could as well stand between thousands
    time: str = ""  # this and the next name a column, or are empty
    cluster: str = ""
    fold: str = ""  # likewise
    formula: str = ""  # that makes the features from the columns
    # What a formula works out, beside its features' names: for the target and the offset, the expression with "_" for
    # each column, and then those columns; and for "terms", the words that they compare columns with.
    expressions: dict[str, list[str]] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)  # why the model may be another than was meant; its result says so
    far: list[str] = field(default_factory=list)  # the features in which some site has a cell far from the rest
    own_sums_show: bool = False  # under --private, whether some column has one value in all of a site's rows
    dropped_rows: int | None = None  # by --drop-missing: of all tables, or of a site's own. None if it is not known

    @classmethod
    def from_table(cls, table: dict[str, Any]) -> "Recipe":
        """From a result, or any other table that has its fields. Raises TypeError if one is damaged."""
        given = {item.name: table[item.name] for item in fields(cls) if table.get(item.name) is not None}
        for name, value in given.items():
            kind = int if name == "dropped_rows" else type(getattr(cls(), name))
            if type(value) is not kind or not (kind in (bool, int) or _is_text(value)):
                raise TypeError(f"{name} is not of the right form")
        given.setdefault("units", None)
        return cls(**given)

    def table(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def doubting(self, doubts: list[str], remarks: Remarks) -> "Recipe":
        """Warn of them now, and keep them for the result."""
        for doubt in doubts:
            if Remark(doubt, warns=True) not in remarks:
                remarks.warn(doubt)
        return replace(self, doubts=list(dict.fromkeys([*self.doubts, *doubts])))

    @property
    def numeric(self) -> list[str]:
        """The features that are columns of numbers."""
        indicators = {name for column, levels in self.levels.items() for name in indicator_names(column, levels)}
        return [name for name in self.features if name not in indicators]


NO_RECIPE = Recipe(named=False, units=None)  # of an agent that was given plain arrays


def positions(count: int, first: int = 1) -> list[str]:
    return [str(i) for i in range(first, first + count)]


def indicator_names(column: str, levels: list[str]) -> list[str]:
    return [f"{column}={level}" for level in levels[1:]]


def name_in_class(label: str, feature: str) -> str:
    """Of one class's coefficient."""
    return f"{label}: {feature}"


def common_unit(units: set[str]) -> str | None:
    """None if they clash. A bare number beside money is money; beside per cent, it could be a fraction."""
    written = units if "%" in units else units - {BARE}
    return None if len(written) > 1 else next(iter(written), BARE)


def unit_text(unit: str) -> str:
    return f"in {unit}" if unit else "as bare numbers"


def _is_text(value: Any) -> bool:
    """Text, or lists and tables of it."""
    if isinstance(value, list | dict):
        return all(map(_is_text, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str)
