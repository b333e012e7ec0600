"""Rows that sum up other rows, and so are no data."""

import itertools

import numpy as np

from agent.errors import InputError
from agent.problem.remarks import Remarks
from launch.data.sheets.numbers import Kind
from launch.data.sheets.sheet import Sheet

MOST_TOTALS = 1000  # past this, the word is a level


def data_rows(sheet: Sheet, remarks: Remarks, surely: np.ndarray) -> np.ndarray:
    """Whether each row is data, as some `surely` are. A total has a label, and numbers that bear it out."""
    labelled = np.zeros(len(sheet), dtype=bool)
    name = sheet.short or sheet.source
    for column in sheet.kinds:
        if (found := sheet.kinds[column] == Kind.TOTAL).sum() <= min(MOST_TOTALS, len(sheet) / 2):
            labelled |= found & ~surely
    rows = np.flatnonzero(labelled).tolist()
    keep = np.ones(len(sheet), dtype=bool)
    if rows:
        everything = _sums(sheet.values, ~labelled)
        of_all = np.array([_sums_up(sheet.values[row], *everything) for row in rows])
        since = (_sums(sheet.values[before + 1 : row], True) for before, row in itertools.pairwise([-1, *rows]))
        borne_out = of_all | [_sums_up(sheet.values[row], *sums) for row, sums in zip(rows, since, strict=True)]
        # Where the word is a level, a row or two may agree by chance.
        keep[rows] = ~(borne_out if borne_out.all() else of_all & (len(rows) <= 3))
        if keep[rows].any() and borne_out.sum() > max(2, len(rows) / 2):
            remarks.warn(f"{name}, {sheet.place(rows[borne_out.argmax()])} and others look like totals, but are fitted")
    last = len(sheet) - 1
    _check_foot(sheet, labelled, keep, remarks)
    if not keep.all():
        places = ", ".join(sheet.place(row) for row in np.flatnonzero(~keep)[:15].tolist())
        remarks.note(f"{name}: left out as totals of other rows: {places}{', ...' if int((~keep).sum() > 15) else ''}")
    elif len(sheet) > 4 and _sums_up(sheet.values[last], *_sums(sheet.values[:last], True), labelled=False):
        remarks.warn(f"{name}, {sheet.place(last)} is the sum or mean of the rows above; if it is no data, delete it")
    return keep


def _check_foot(sheet: Sheet, labelled: np.ndarray, keep: np.ndarray, remarks: Remarks) -> None:
    """Rows at the end with such a label, which the numbers do not bear out, and which no row above shares."""
    start = int(np.flatnonzero(np.r_[True, ~labelled])[-1])
    for row in [row for row in range(start, len(sheet)) if keep[row]][:1]:
        column = next(i for i, kinds in sheet.kinds.items() if kinds[row] == Kind.TOTAL)
        if not (sheet.has(column, Kind.TOTAL) & keep)[:start].any():
            label = sheet.cell(row, column)[:40]
            said = (
                f'{sheet.where(row, column)}: "{label}" marks a total or a statistic, which the rows do not add up to'
            )
            if "total" in label.lower() or start < len(sheet) - 1 or sheet.has(column, Kind.NUMBER)[:start].all():
                raise InputError(f"{said}; delete that row, or respell the cell if it is data")
            remarks.warn(f"{said}; it is fitted, so delete it if it is no data")


def _sums(values: np.ndarray, rows: np.ndarray | bool) -> tuple[np.ndarray, np.ndarray]:
    """Each column's sum, and how many numbers went into it."""
    counted = ~np.isnan(values) & np.reshape(rows, (-1, 1))
    with np.errstate(all="ignore"):
        return values.sum(axis=0, where=counted), counted.sum(axis=0)


def _sums_up(row: np.ndarray, sums: np.ndarray, counts: np.ndarray, labelled: bool = True) -> bool:
    """A labelled total may be rounded, and may have means for some of its columns."""
    with np.errstate(all="ignore"):
        judged = ~np.isnan(row) & (counts > (0 if labelled else 3)) & (sums != 0)
        summed = np.isclose(row, sums, rtol=1e-3 if labelled else 1e-9, atol=0)
        averaged = np.isclose(row, sums / counts, rtol=5e-3 if labelled else 1e-9, atol=0) & (counts > 1)
    if not labelled:
        return bool(judged.sum() > 1 and (summed[judged].all() or averaged[judged].all()))
    return bool(judged.any() and (summed | averaged)[judged].mean() > 0.5)
