"""The rule across models. Totals can be subtracted, so a site looks at a new model beside all that it has run.

A site's data.npz keeps, beside the rows, the parts of the formula and the cells that the rows were made of. By those
cells, an earlier model's rows are found again in the present table, however it has been sorted or edited since.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from agent.arrays import Vector, dense
from agent.data.shard import read_arrays, shard_from
from agent.errors import InputError
from agent.formats.config import load_config
from agent.privacy import disclosure
from agent.privacy.span import Columns, singled_out
from agent.problem.recipe import Recipe
from launch.data.formula.steps import is_on, sides
from launch.data.table import Table
from launch.deploy.next_model import number_of
from launch.problem.site_rules.products import Conditions, small_cell
from launch.problem.site_rules.site_check import parts_of

HAS_RUN = "agent.log"  # a folder with this may have sent its totals
PART = "part."  # in data.npz, these come before the name of a part, and of a column
CELL = "cell."


class Earlier(NamedTuple):
    number: int
    groups: list[Columns]
    cells: dict[str, Vector]  # by column, for its rows


def to_keep(table: Table) -> dict[str, Vector]:
    """What data.npz needs beside the shard. A column that is a feature is there already."""
    kept = {PART + name: values for name, values in table.steps().values.items()}
    for name in table.origin.used if table.origin else ():
        if name not in table.names and (cells := _cells(table, name)) is not None:
            kept[CELL + name] = cells[_rows_in_use(table)]
    return kept


def objection(home: Path, table: Table, labels: dict[str, str] | None, least: int) -> str:
    """Why this model cannot follow those that the site has run; empty if it can."""
    earlier = [model for folder in _folders_that_have_run(home) if (model := _read(folder))] if least > 1 else []
    if not (earlier and len(table.y)):
        return ""
    present, others = _on_common_rows(table, labels, earlier)
    found = singled_out([*present, *_joined(others)], least - 1) if others else None
    if found and singled_out(_joined(others), least - 1):  # they were run under weaker rules
        found = singled_out([*present, *_joined(_harmless(others, least))], least - 1)
    if not found:
        why = small_cell(table, labels, least, True, _conditions_beside_gates(table, others))
        return why and f"beside the site's earlier models, {why}"
    by = ", ".join(name[:80] for name in found.names[: disclosure.MOST_NAMED])
    return (
        f"beside the site's earlier models, this one singles out {disclosure.rows_text(len(found.rows))}"
        f"{f', by {by}' if by else ''}, so subtracting their totals would show that, and --min-count is {least}; "
        "change the model, or wait until more of the table has changed"
    )


def _conditions_beside_gates(table: Table, models: list[list[Columns]]) -> Conditions:
    """On the rows in use. They are those of each model that has a number with one of this model's gates."""
    in_use = _rows_in_use(table)
    steps = table.steps()
    gates = {rows.tobytes() for rows in (steps.gates | steps.supports).values()}
    found: Conditions = {}
    for model in models if gates else ():
        conditions: Conditions = {}
        shares_a_gate = False
        for group in model:
            assert group.place is not None
            own = group.place[in_use]
            for name, column in _by_name(group).items():
                values = np.where(own >= 0, column[own], 0.0)
                both = sides(name, values)
                conditions |= both
                shares_a_gate |= not both and is_on(values).tobytes() in gates
        found |= conditions if shares_a_gate else {}
    return found


def _folders_that_have_run(home: Path) -> list[Path]:
    folders = [home, *sorted(home.glob("model-*"))]
    return [folder for folder in folders if (folder / HAS_RUN).exists() and (folder / "data.npz").exists()]


def _read(folder: Path) -> Earlier | None:
    """None for a model that the rules cannot take, which ran without them."""
    try:
        spec = load_config(folder / "config.toml").spec
        arrays = read_arrays(folder / "data.npz")
        shard = shard_from(arrays, folder / "data.npz")
    except InputError as error:
        raise InputError(f"{error}. The site's rules need its earlier models; restore that file") from None
    if not len(shard.y) or shard.A.shape[1] > disclosure.MOST_CHECKED_FEATURES:
        return None
    parts = {name.removeprefix(PART): values for name, values in arrays.items() if name.startswith(PART)}
    cells = {name.removeprefix(CELL): values for name, values in arrays.items() if name.startswith(CELL)}
    labels = spec.problem.labels if spec.problem.classes else None
    groups = [*disclosure.columns_of(shard, spec.recipe, labels), *parts_of(parts)]
    groups += disclosure.columns_by_fold(shard, groups)
    if not cells and not spec.problem.loss_class.classifies:
        cells[_target_name(spec.recipe)] = shard.y
    return Earlier(number_of(spec), groups, _by_name(groups[0]) | cells)


def _by_name(group: Columns) -> dict[str, Vector]:
    return dict(zip(group.names, dense(group.values).T, strict=True))


def _target_name(recipe: Recipe) -> str:
    return recipe.target or "y"


def _cells(table: Table, column: str) -> Vector | None:
    """For all the rows of the table's sheet. Plain arrays are their own sheet."""
    if table.origin:
        return table.origin.cells(column)
    if column in table.names:
        return dense(table.A[:, [table.names.index(column)]]).ravel()
    return table.y if column == _target_name(table.recipe) else None


def _rows_in_use(table: Table) -> np.ndarray:
    return table.origin.sheet_rows[table.places] if table.origin else np.arange(len(table.y))


def _on_common_rows(
    table: Table, labels: dict[str, str] | None, earlier: list[Earlier]
) -> tuple[list[Columns], list[list[Columns]]]:
    """This model's columns, and each earlier one's. After the sheet's rows come those that it no longer has."""
    in_use = _rows_in_use(table)
    count = table.origin.length if table.origin else len(table.y)
    placed = []
    for model in earlier:
        if (rows := _found_again(model, table, in_use)) is None:
            continue
        is_gone = rows < 0
        rows[is_gone] = count + np.arange(is_gone.sum())
        count += int(is_gone.sum())
        placed.append((model, rows))
    present = [*disclosure.columns_of(table.shard(), table.recipe, labels), *parts_of(table.steps().values)]
    present += disclosure.columns_by_fold(table.shard(), present)
    others = [_placed(model.groups, rows, count, f" of model {model.number}") for model, rows in placed]
    return _placed(present, in_use, count, ""), others


def _placed(groups: list[Columns], rows: np.ndarray, count: int, whose: str) -> list[Columns]:
    place = np.full(count, -1)
    place[rows] = np.arange(len(rows))
    return [Columns([f'"{name}"{whose}' for name in group.names], group.values, place) for group in groups]


def _found_again(model: Earlier, table: Table, in_use: np.ndarray) -> np.ndarray | None:
    """For each of its rows, the sheet's row, or −1. None if they share no column, and so cannot be subtracted.

    A row that is not found has been edited or removed. Those are paired, in order, with any rows that are new.
    """
    now = {name: cells for name in model.cells if (cells := _cells(table, name)) is not None}
    if not now:
        return None
    before = _keys([model.cells[name] for name in now])
    after = _keys(list(now.values()))
    rows = _matched(before, after)
    lost = np.flatnonzero(rows < 0)
    new = np.setdiff1d(in_use, rows)
    paired = min(len(lost), len(new))
    rows[lost[:paired]] = new[:paired]
    return rows


def _keys(columns: list[Vector]) -> np.ndarray:
    """A hash of each row, with the mixing step of SplitMix64."""
    keys = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        keys ^= (np.asarray(column, float) + 0.0).view(np.uint64)
        keys = (keys ^ keys >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        keys = (keys ^ keys >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        keys ^= keys >> np.uint64(31)
    return keys


def _matched(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The k-th row with a key goes with the k-th that has it now."""
    ours = np.argsort(before, kind="stable")
    theirs = np.argsort(after, kind="stable")
    keys = before[ours]
    rank = np.arange(len(keys)) - np.searchsorted(keys, keys)
    at = np.searchsorted(after[theirs], keys) + rank
    is_found = at < np.searchsorted(after[theirs], keys, side="right")
    rows = np.full(len(before), -1)
    rows[ours[is_found]] = theirs[at[is_found]]
    return rows


def _harmless(models: list[list[Columns]], least: int) -> list[list[Columns]]:
    """As many as single out no rows among themselves. What the others have shown cannot be taken back."""
    kept: list[list[Columns]] = []
    for model in models:
        if not singled_out(_joined([*kept, model]), least - 1):
            kept.append(model)
    return kept


def _joined(models: list[list[Columns]]) -> list[Columns]:
    return [group for model in models for group in model]
