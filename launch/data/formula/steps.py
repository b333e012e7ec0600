"""The values on the way from a table's columns to a formula's features, in which a row could be hidden."""

import ast
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agent.arrays import Vector
from launch.data.formula.expressions import Cells, argument_of, columns_in, evaluate, refusal, text_of, word_test

MOST_NUMBERS = 200_000_000  # in all the steps of one formula
NEGLIGIBLE = 1e-4  # of a step's largest value. A hinge that is smoothed is still a gate


class Steps(NamedTuple):
    """Each is by its text, with an entry for each row in use."""

    values: dict[str, Vector]  # of every part of every expression, other than a bare column
    gates: dict[str, np.ndarray]  # the sets of rows that can be switched off within a number, as in (age > 60)*marker
    cuts: dict[str, np.ndarray]  # both sides of each expression after the ~ that has just two values
    supports: dict[str, np.ndarray]  # the rows where a number is not 0, as a hinge is on one side

    @classmethod
    def none(cls) -> "Steps":
        return cls({}, {}, {}, {})

    def take(self, rows: np.ndarray) -> "Steps":
        return Steps(*({name: array[rows] for name, array in found.items()} for found in self))

    def add_expression(self, tree: ast.expr, cells: Cells, is_target: bool) -> None:
        cut = sides(text_of(tree), evaluate(tree, cells))
        for node in _nodes(tree):
            name = text_of(node)
            values = evaluate(node, cells)
            if not isinstance(node, ast.Name):
                self.values[name] = values
            if len(self.values) * len(values) > MOST_NUMBERS:
                raise refusal(f"has parts with over {MOST_NUMBERS:,} numbers, which is the limit of a site's rules")
            if not cut and (sides(name, values) or not isinstance(node, ast.Name)):
                self.add_gate(name, values)
        if not is_target:
            self.cuts.update(cut)

    def add_gate(self, name: str, values: Vector) -> None:
        if both := sides(name, values):
            self.gates.update(both)
        elif not (rows := is_on(values)).all():
            self.supports[f"{name} is not 0"] = rows


def is_on(values: Vector) -> np.ndarray:
    return np.abs(values) > NEGLIGIBLE * np.abs(values).max(initial=0.0)


def sides(name: str, values: Vector) -> dict[str, np.ndarray]:
    """The rows with each of its values, if it has just two."""
    if not len(values):
        return {}
    ends = (values.min(), values.max())
    found = {f"{name} is {end:g}": values == end for end in ends}
    return found if ends[0] < ends[1] and ((values == ends[0]) | (values == ends[1])).all() else {}


def _nodes(node: ast.expr) -> Iterator[ast.expr]:
    """Those that read a column, from the inside out."""
    if not any(columns_in(node)):
        return
    if not word_test(node):
        for child in node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node):
            if isinstance(child, ast.expr):
                yield from _nodes(child)
    if not argument_of(node, "I"):
        yield node
