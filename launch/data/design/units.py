"""The units that columns of numbers are written in."""

import numpy as np

from agent.errors import InputError
from agent.problem.recipe import BARE, UNITS, common_unit, unit_text
from agent.problem.remarks import Remarks, listing
from launch.data.design.choice import Choice
from launch.data.sheets.numbers import Kind

Cell = tuple[Choice, int, int]  # with its row and its column


def guess_units(choices: list[Choice], columns: list[dict[str, int]]) -> dict[str, str]:
    """`columns` has each site's by name. One that is written in two units is refused."""
    units = {}
    for name in columns[0]:
        placed = [(choice, own[name]) for choice, own in zip(choices, columns, strict=True)]
        if any(column in choice.sheet.kinds for choice, column in placed) and (unit := _one_unit(_examples(placed))):
            units[name] = unit
    return units


def check_units(choice: Choice, columns: dict[str, int], units: dict[str, str], remarks: Remarks) -> None:
    """Refuse a column that is not in the model's unit. Bare numbers pass for per cent if they cannot be fractions."""
    for name, column in columns.items():
        wanted = units.get(name, BARE)
        examples = _examples([(choice, column)]) if wanted or column in choice.sheet.kinds else {}
        _one_unit(examples)
        for unit, (_, row, _) in examples.items():
            if (unit, wanted) == (BARE, "%") and pass_for_per_cent(name, choice.numbers(column), remarks):
                continue
            if common_unit({unit, wanted}) is None:
                what = choice.sheet.what_is_wrong(row, column, f"is in {unit}" if unit else "has no unit")
                raise InputError(f"{what}, and the model was fitted to that column {unit_text(wanted)}; write it so")


def say_units(units: dict[str, str], remarks: Remarks) -> None:
    for unit in dict.fromkeys(units.values()):
        names = listing([name for name in units if units[name] == unit])
        remarks.note(f"{names}: read as numbers in {unit}{', so 3% is 3' if unit == '%' else ''}")


def pass_for_per_cent(name: str, values: np.ndarray, remarks: Remarks) -> bool:
    """Whether these bare numbers, which are not all zero, are too large to be fractions."""
    if passes := bool(np.median(np.abs(values[values != 0])) > 1):
        remarks.warn(f'the column "{name[:40]}" has no unit, and is taken to be in %, as the model has it')
    return passes


def _examples(columns: list[tuple[Choice, int]]) -> dict[str, Cell]:
    """The first cell in each unit. A zero is the same in any."""
    first: dict[str, Cell] = {}
    for choice, column in columns:
        kinds = choice.sheet.kinds.get(column, np.zeros(len(choice.rows), np.uint8))
        counted = choice.rows & (np.nan_to_num(choice.sheet.values[:, column]) != 0)
        for kind in np.unique(kinds[counted]).tolist():
            unit = UNITS[kind - Kind.UNIT] if kind >= Kind.UNIT else BARE
            first.setdefault(unit, (choice, int((counted & (kinds == kind)).argmax()), column))
    return first


def _one_unit(examples: dict[str, Cell]) -> str:
    if (unit := common_unit(set(examples))) is not None:
        return unit
    pair = next((a, b) for a in examples for b in examples if common_unit({a, b}) is None)
    a, b = (f'"{c.sheet.cell(row, i)}" ({c.sheet.where(row, i)})' for c, row, i in map(examples.__getitem__, pair))
    raise InputError(f"{a} and {b} are in different units; write the column in one")
