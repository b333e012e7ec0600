"""--decision quadratic from the shell: a table with a row for each agent."""

from pathlib import Path

import numpy as np

from agent.decisions.quadratic import NEEDED, OPTIONAL
from agent.errors import InputError
from agent.problem.recipe import UNITS
from agent.problem.remarks import Remarks, listing
from launch.data.design.cells import check_numbers
from launch.data.design.choice import Choice, may_be_index
from launch.data.sheets.numbers import Kind
from launch.data.sheets.sheet import Sheet
from topologies.names import folded

NAME_COLUMNS = ("name", "agent")
ENDLESS = {"inf": np.inf, "+inf": np.inf, "infinity": np.inf, "-inf": -np.inf, "-infinity": -np.inf}
FORM = "quadratic needs a table with the columns a, b, lower and upper, and perhaps total and name"


def decision_rows(sheet: Sheet, has_marks: bool, remarks: Remarks) -> dict[str, tuple[str, dict[str, float]]]:
    """By each agent's name: where its row is, and its numbers. `has_marks` is whether --decimal was given."""
    names = [folded(name) for name in sheet.names]
    if missing := [name for name in NEEDED if name not in names]:
        raise InputError(f"{sheet.source} lacks {listing(missing)}; {FORM}{sheet.advice}")
    known = (*NEEDED, *OPTIONAL, *NAME_COLUMNS)
    if twice := [name for name in known if names.count(name) > 1]:
        raise InputError(f"{sheet.source} has {listing(twice)} more than once; keep one")
    if unused := [name for name in sheet.names if folded(name) not in known and not may_be_index(name)]:
        remarks.warn(f"{Path(sheet.source).name}: {listing(unused)} is not used; {FORM}")
    if not len(sheet):
        raise InputError(f"{sheet.source} has no rows")
    columns = {name: names.index(name) for name in (*NEEDED, *OPTIONAL) if name in names}
    check_numbers(Choice(sheet, np.ones(len(sheet), bool), {}, {}), list(columns.values()), has_marks)
    agents = _agents(sheet, names)
    rows = {}
    for row, agent in enumerate(agents):
        numbers = {name: _number(sheet, row, column, name) for name, column in columns.items()}
        given = {name: value for name, value in numbers.items() if not np.isnan(value)}
        rows[agent] = f"{sheet.source}, {sheet.place(row)}", given
    return rows


def _agents(sheet: Sheet, names: list[str]) -> list[str]:
    column = next((names.index(name) for name in NAME_COLUMNS if name in names), None)
    if column is None:
        return [str(row) for row in range(len(sheet))]
    agents = [name.strip() for name in sheet.text(column)]
    seen = set[str]()
    for row, name in enumerate(agents):
        if not name or folded(name) in seen:
            raise InputError(f"{sheet.where(row, column)}: each agent needs a name of its own")
        seen.add(folded(name))
    return agents


def _number(sheet: Sheet, row: int, column: int, name: str) -> float:
    value = float(sheet.values[row, column])
    if column in sheet.percentages or sheet.has(column, Kind.UNIT + UNITS.index("%"))[row]:
        raise InputError(f"{sheet.where(row, column)} is in per cent; write it as a plain number")
    if not np.isnan(value):
        return value
    cell = sheet.cell(row, column).strip().lower()
    if cell in ENDLESS:
        return ENDLESS[cell]
    if name in OPTIONAL and sheet.has(column, Kind.MISSING)[row]:
        return np.nan
    raise sheet.fault(row, column, "correct it")
