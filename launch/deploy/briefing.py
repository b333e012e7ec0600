"""What a site's operator is told before agreeing: in plain words, what the other sites will learn."""

import numpy as np

from agent.methods import load_method
from agent.privacy.disclosure import min_count_of
from agent.problem.path import point_count
from agent.problem.remarks import Remarks, listing
from agent.problem.spec import Spec
from launch.data.formula.terms import parse
from launch.data.table import Table
from topologies.names import folded

LEAST_TO_TELL = 10  # rows, for a column of distinct whole numbers to be taken for an identifier


def what_is_learnt(spec: Spec, table: Table) -> list[str]:
    if table.own is not None:
        return ["Nothing is masked: a neighbour can work out this site's gradient at each point that is tried."]
    target = table.recipe.target or "y"
    lines = [f"The model reads {listing(columns_read(table))}, in {len(table.y):,} rows. No row leaves this site."]
    if table.recipe.formula:
        lines.append(f"Its formula is {table.recipe.formula}")
    folds = spec.problem.fold_count
    if spec.problem.path:
        with_folds = f", on all rows and with each of {folds} folds held out" if folds else ""
        lines.append(f"It is fitted at {point_count(spec.problem):,} values of l1{with_folds}.")
    if not spec.private:
        rows = "those rows, and over each fold of them" if folds else "those rows"
        return [*lines, f"Nothing is masked: a neighbour can work out this site's own sums over {rows}."]
    lines += [
        f"Every site will learn these totals over all {spec.member_count} sites, and can subtract its own part:",
        "  - the number of rows, and of those in each level and class",
        f'  - the sums of "{target[:60]}" and of {listing(table.names)}, of their squares, and of their products',
    ]
    if not load_method(spec.method).exposes_rows:
        lines.append("  - the loss and its gradient at each step of the fit. The products come only through those")
    if not spec.problem.loss_class.is_quadratic:
        lines.append("  - those products again at each step of the fit, with each row weighted by its prediction")
    if spec.problem.needs_scores:
        lines.append("  - those products again, weighted by the rows' errors")
    if folds:
        fewest = min(np.count_nonzero(table.fold == k) for k in range(folds))
        lines.append("  - all of those for each fold alone, and each fold's loss at each step")
        lines.append(f"This site's smallest fold has {fewest:,} rows. Its rules apply to each fold by itself.")
    least = min_count_of(spec)
    rules = f"found no way to single out fewer than {least} rows, which is no guarantee" if least else "are off"
    lines.append("For a level or a range that only this site has, those totals are its own sums.")
    return [*lines, f"All the other sites together could work out this site's own sums. Its rules {rules}."]


def columns_read(table: Table) -> list[str]:
    if table.own is not None:
        return list(table.own)
    if table.origin:
        return table.origin.used
    roles = [role for role in table.shard().row_arrays if role != "fold" or table.recipe.fold]  # else they are dealt
    beside = [getattr(table.recipe, role) or role for role in roles]
    return [*table.names, table.recipe.target or "y", *beside]


def warn_of_identifiers(table: Table, remarks: Remarks) -> None:
    """Whoever knows such a column's values can give each row a weight of its own, which no rule here would catch."""
    if not (table.origin and table.recipe.formula and len(table.y) >= LEAST_TO_TELL):
        return
    read = {folded(name) for name, word in parse(table.recipe.formula).inputs(with_response=True) if word is None}
    for name in (name for name in table.origin.used if folded(name) in read):
        cells = table.origin.cells(name)
        assert cells is not None
        values = cells[table.origin.sheet_rows[table.places]]
        if not (values % 1).any() and len(np.unique(values)) == len(values):
            remarks.warn(
                f'the formula computes with "{name[:40]}", which differs in every row. If that is an identifier, '
                "the totals can be made to show single rows; leave it out of --offer"
            )
