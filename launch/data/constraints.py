"""--constraints: a file of private linear constraints."""

from pathlib import Path

import numpy as np

from agent.data.shard import Constraints, read_arrays
from agent.errors import InputError
from launch.data.arrays import constraints_of
from launch.data.sheets.numbers import Kind
from launch.data.sources import read_sheet
from launch.data.table import find_column
from launch.names import find_owner
from launch.settings import TableSettings

RELATIONS = {"<=": 1.0, "≤": 1.0, ">=": -1.0, "≥": -1.0, "=": 1.0, "==": 1.0}


def read_constraints(path: Path, features: list[str], agents: list[str]) -> dict[int, Constraints]:
    """A table with the columns agent, relation and limit, and one for each feature that takes part."""
    source = str(path)
    if path.suffix.lower() == ".npz":
        arrays = read_arrays(path)
        whole = constraints_of(arrays.get("C"), arrays.get("d"), arrays.get("equal", False), source)
        if "agent" not in arrays or arrays["agent"].shape != whole.d.shape or len(whole.C) != len(whole.d):
            raise InputError(f"{path} needs the arrays agent, C and d, with a row for each constraint")
        return _by_owner(whole, arrays["agent"].tolist(), agents)
    sheet = read_sheet(path, TableSettings(target="relation"))
    lowered = [name.lower() for name in sheet.names]
    if not {"agent", "relation", "limit"} <= set(lowered):
        raise InputError(f"{path} needs a header such as: agent,{features[0]},relation,limit")
    owner, relation, limit = (lowered.index(name) for name in ("agent", "relation", "limit"))
    C = np.zeros((len(sheet), len(features)))
    d = sheet.values[:, limit]
    for column in [limit, *sorted(set(range(len(lowered))) - {owner, relation, limit})]:
        values = sheet.values[:, column].copy()
        if column != limit:
            if sheet.has(column, Kind.MISSING).any():
                values[[not cell for cell in sheet.text(column)]] = 0.0
            C[:, find_column(sheet.names[column], features, f"the header of {source}", "the data")] += values
        if np.isnan(values).any():
            raise sheet.fault(int(np.isnan(values).argmax()), column, "correct it")
    relations = sheet.text(relation)
    if odd := set(relations) - set(RELATIONS):
        raise InputError(f'{path}: "{odd.pop()}" is not a relation; use <=, >= or ==')
    sign = np.array([RELATIONS[r] for r in relations])
    equal = np.isin(relations, ("=", "=="))
    return _by_owner(Constraints(C * sign[:, None], d * sign, equal), sheet.text(owner), agents)


def _by_owner(whole: Constraints, written: list[str], agents: list[str]) -> dict[int, Constraints]:
    owners = np.array([find_owner(name, agents) for name in written])
    return {int(i): Constraints(*(part[owners == i] for part in vars(whole).values())) for i in np.unique(owners)}
