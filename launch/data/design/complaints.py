"""All that is wrong with the columns, in one message, whose advice settles all of it."""

from dataclasses import dataclass, field

import numpy as np

from agent.errors import InputError, Several
from launch.data.design.choice import Choice, with_more
from launch.data.sheets.numbers import Kind
from launch.settings import TableSettings

MOST_LISTED = 20


@dataclass
class Complaints:
    settings: TableSettings
    lines: list[str] = field(default_factory=list)
    to_drop: list[tuple[Choice, int]] = field(default_factory=list)
    could_be_categories: list[tuple[Choice, int]] = field(default_factory=list)
    has_gaps: bool = False
    losses: list[str] = field(default_factory=list)  # what --drop-missing would skip, beyond a few rows
    doubts: list[str] = field(default_factory=list)  # whether some gaps are gaps at all

    def of_column(self, choice: Choice, column: int, why: str, forcible: bool) -> None:
        name = choice.sheet.names[column]
        shown = f'"{name[:40]}"' if name else column + 1
        self.lines.append(f"{choice.sheet.source}, column {shown} {why}")
        self.to_drop.append((choice, column))
        self.could_be_categories += [(choice, column)] if forcible else []

    def of_gap(self, choice: Choice, row: int, column: int, is_mark: bool) -> None:
        wanted = "marks a missing value" if is_mark else "is not a number"
        listed = len(self.lines) < MOST_LISTED  # finding a cell's text takes a pass over the file
        self.lines.append(choice.sheet.what_is_wrong(row, column, wanted) if listed else "")
        fitted = "target" in choice.roles and column in set(choice.features.values()) - set(choice.roles.values())
        if fitted and not is_mark and choice.sheet.has(column, Kind.WORD, Kind.TOTAL)[row]:
            self.could_be_categories += (
                [(choice, column)] if len(np.unique(choice.numbers(column)[:10_000])) <= 20 else []
            )
        self.has_gaps = True

    def _cautions(self) -> list[str]:
        more = [f"{len(self.losses) - MOST_LISTED:,} more"] if len(self.losses) > MOST_LISTED else []
        lost = ", and ".join([*self.losses[:MOST_LISTED], *more])
        return [*self.doubts[:MOST_LISTED], *([f"skipping the rows with gaps would remove {lost}"] if lost else [])]

    def raise_any(self) -> None:
        if not self.lines:
            return
        dropping = (
            "a formula without that"
            if self.settings.formula
            else f"{with_more('drop', self.to_drop, self.settings)} to leave that out"
        )
        fixes = [dropping] if self.to_drop else []
        fixes += ["--drop-missing to skip such rows"] if self.has_gaps else []
        advice = f"use {' and '.join(fixes)}"
        if cautions := self._cautions():
            advice = f"{'; '.join(cautions)}; if you can do without them, {advice}"
        if self.could_be_categories:
            advice += f"; for a category, use {with_more('categorical', self.could_be_categories, self.settings)}"
        if len(self.lines) == 1:
            raise InputError(f"{self.lines[0]}; {advice}")
        more = [f"and {len(self.lines) - MOST_LISTED:,} more"] if len(self.lines) > MOST_LISTED else []
        listed = (f"  {line}" for line in (*self.lines[:MOST_LISTED], *more))
        raise Several(f"{len(self.lines):,} columns cannot be used as they are:", *listed, advice)
