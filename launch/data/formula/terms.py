"""A formula's outcome, terms and offsets, and the factors that they are made of."""

import ast
import warnings
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from agent.errors import InputError
from launch.data.formula.algebra import MOST_FACTORS, expand
from launch.data.formula.expressions import (
    CATEGORY_CALLS,
    argument_of,
    check,
    columns_in,
    is_condition,
    refusal,
    text_of,
    tree_of,
    without_identity,
)
from launch.data.formula.syntax import is_number, is_operation, operator_tree, parts_first
from topologies.names import folded

MOST_CHARACTERS = 10_000
MOST_TERMS = 1000
_ONE_OUTCOME = "must have one column or expression before the ~; put arithmetic in I()"


@dataclass(frozen=True)
class Factor:
    name: str  # a column's, or the expression in a standard form
    tree: ast.expr | None = field(default=None, compare=False)  # None for a column, which may be a category
    is_category: bool = False  # by C() or factor(). With a tree, it is a condition, whose levels are FALSE and TRUE


class Formula(NamedTuple):
    response: Factor
    terms: list[tuple[Factor, ...]]
    has_intercept: bool
    offsets: list[Factor]
    written: list[Factor]  # those after the ~, in the order of the text

    @property
    def columns(self) -> dict[str, bool]:
        """Those that are factors by themselves, with whether each is in C()."""
        return {factor.name: factor.is_category for term in self.terms for factor in term if not factor.tree}

    @property
    def offset(self) -> str:
        return " + ".join(factor.name for factor in self.offsets)

    def inputs(self, with_response: bool) -> list[tuple[str, str | None]]:
        """What its expressions read, as `columns_in` gives it."""
        factors = [*(factor for term in self.terms for factor in term), *self.offsets]
        factors += [self.response] if with_response else []
        return list(dict.fromkeys(found for factor in factors if factor.tree for found in columns_in(factor.tree)))


@lru_cache(maxsize=8)
def parse(text: str) -> Formula:
    """Raises InputError for all but the few things that a formula may hold."""
    from formulaic.errors import FormulaicError

    if len(text) > MOST_CHARACTERS:
        raise refusal(f"has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}")
    try:
        with warnings.catch_warnings(action="ignore"):  # of Python's, about the escapes in a word
            return _parse(text)
    except InputError:
        raise
    except (RecursionError, MemoryError):
        raise refusal("has too many terms, or brackets too deep, to be read") from None
    except (FormulaicError, SyntaxError, ValueError, TypeError, LookupError, AttributeError, StopIteration) as error:
        why = str(getattr(error, "msg", error)).partition("\n")[0].rstrip(".")[:200]
        raise refusal(
            f"cannot be read: {why}; a category is C(g), and a name with odd characters goes in backticks"
        ) from None


def _parse(text: str) -> Formula:
    tree = operator_tree(text)
    if not (is_operation(tree) and tree.operator.symbol == "~" and len(tree.args) == 2):
        raise refusal('needs an outcome, a ~ and terms, as in "y ~ a + b"')
    left, right = tree.args
    if is_operation(left) or is_number(left):
        raise refusal(_ONE_OUTCOME)
    response = _factor(left)
    if response.is_category or _is_offset(response):
        raise refusal(_ONE_OUTCOME)
    expansion = expand(right, _factor)
    _check_removals(right)
    written = _factors_in(right)
    terms = sorted((term for term in expansion.terms if not any(map(_is_offset, term))), key=len)
    offsets = [term for term in expansion.terms if any(map(_is_offset, term))]
    if any(len(term) > 1 for term in offsets) or len(offsets) != sum(map(_is_offset, written)):
        raise refusal("must add each offset() once, as a term of its own")
    has_intercept = expansion.intercept is not False
    found = Formula(response, terms, has_intercept, [_within_offset(factor) for (factor,) in offsets], written)
    _check_terms(found)
    return found


def _factors_in(tree: Any) -> list[Factor]:
    return [_factor(node) for node in parts_first(tree) if not (is_operation(node) or is_number(node))]


def _check_removals(tree: Any) -> None:
    for node in parts_first(tree):
        if is_operation(node) and node.operator.symbol == "-" and (taken := _factors_in(node.args[-1])):
            added = _factors_in(node.args[0]) if len(node.args) == 2 else []
            if absent := [factor.name[:40] for factor in taken if factor not in added]:
                raise refusal(f'takes away "{absent[0]}", which it has not added; for a difference, use I(a - b)')


def _factor(token: Any) -> Factor:
    return _expression(token.token) if token.kind.value == "python" else Factor(token.token)


@lru_cache(maxsize=MOST_TERMS)
def _expression(text: str) -> Factor:
    tree = tree_of(text)
    for call in CATEGORY_CALLS:
        if argument := argument_of(tree, call):
            argument = without_identity(argument)
            if isinstance(argument, ast.Name):
                return Factor(argument.id, is_category=True)
            _check_expression(argument, text)
            if is_condition(argument):
                return Factor(f"factor({text_of(argument)})", argument, is_category=True)
    _check_expression(argument_of(tree, "offset") or tree, text)
    return Factor(text_of(tree, text), tree)


def _check_expression(tree: ast.expr, text: str) -> None:
    check(tree)
    if not any(columns_in(tree)):
        raise refusal(f'cannot have "{text[:60]}", which has no column in it')


def _is_offset(factor: Factor) -> bool:
    return bool(factor.tree and argument_of(factor.tree, "offset"))


def _within_offset(factor: Factor) -> Factor:
    assert factor.tree
    return Factor(factor.name.removeprefix("offset(").removesuffix(")"), argument_of(factor.tree, "offset"))


def _check_terms(formula: Formula) -> None:
    if len(formula.terms) > MOST_TERMS:
        raise refusal(f"has {len(formula.terms):,} terms, and the limit is {MOST_TERMS:,}")
    if max(map(len, formula.terms), default=0) > MOST_FACTORS:
        raise refusal(f"has a term with more than {MOST_FACTORS} factors, which is the limit")
    if not (formula.terms or formula.has_intercept):
        raise refusal("has neither a term nor an intercept")
    ways: dict[str, Factor] = {}
    for factor in (factor for term in formula.terms for factor in term if not factor.tree):
        if ways.setdefault(folded(factor.name), factor).is_category != factor.is_category:
            name = factor.name[:40]
            raise refusal(f'has "{name}" both with C() and without; write it one way, or I({name}) for its numbers')
    expressions = {factor.name for factor in formula.written if factor.tree}
    for factor in formula.written:
        if not factor.tree and factor.name in expressions:
            raise refusal(f'has "{factor.name[:40]}" both as a column and as an expression; rename the column')
