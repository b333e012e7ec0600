"""Whether R's model.matrix would span another model than a formula does here, and the formula that gives R's.

A span is written as a set of *blocks*. A block is a set of factors, and stands for the products of its numbers with
the indicators of its categories, each without its first level. The empty block is the intercept. A term with all of a
category's levels spans both the block with that category and the block without it.

Here, a term spans every block that it can. R departs from that in two ways:
- it takes TRUE and FALSE as a category, where they are one number here;
- it leaves out a category's first level wherever the rest of the term is *part of* an earlier term, spanned or not.
"""

import ast
import itertools
from collections.abc import Collection

from agent.problem.remarks import listing
from launch.data.formula.coding import levels_of_factors
from launch.data.formula.expressions import is_condition, text_of, without_identity, written_name
from launch.data.formula.terms import MOST_CHARACTERS, Factor, Formula

Block = frozenset[Factor]
Term = tuple[Factor, ...]
INTERCEPT: Block = frozenset()


def difference_from_r(
    formula: Formula, of_columns: dict[str, list[str]], truth_columns: Collection[str], spans_constant: bool
) -> str:
    """A warning, or nothing. `truth_columns` are written as TRUE and FALSE, and are fitted as numbers."""
    levels = levels_of_factors(formula, of_columns)
    if any(len(own) < 2 for own in levels.values()):  # R refuses such a category
        return ""
    factors = list(dict.fromkeys(formula.written))
    categories = {factor for factor in factors if factor.name in levels}
    truths = {factor for factor in factors if factor not in categories and _is_truth(factor, truth_columns)}
    theirs = _blocks_in_r(formula.terms, categories | truths, factors, spans_constant)
    if theirs == _blocks_here(formula.terms, categories, spans_constant):
        return ""
    with_truths = _blocks_here(formula.terms, categories | truths, spans_constant)
    if theirs == with_truths:
        names = [factor.name for factor in factors if factor in truths]
        why = f"it takes {listing(names)} as a category of FALSE and TRUE, which here is one number, 0 or 1"
    else:
        why = "it leaves out a category's first level in an interaction, where no other term makes up for that"
    terms = _Writer(levels, categories, truths).terms_spanning(theirs, formula.terms)
    offsets = [f"offset({factor.name})" for factor in formula.offsets]
    ending = "" if formula.has_intercept else " - 1"
    advice = f"{_written(formula.response)} ~ {' + '.join([*terms, *offsets])}{ending}"
    if len(advice) > MOST_CHARACTERS:
        return f"R would fit another model to this formula: {why}. A formula for R's would be too long"
    return f"R would fit another model to this formula: {why}. For R's, write: {advice}"


def _is_truth(factor: Factor, truth_columns: Collection[str]) -> bool:
    if not factor.tree:
        return factor.name in truth_columns
    inner = without_identity(factor.tree)
    return inner.id in truth_columns if isinstance(inner, ast.Name) else is_condition(inner)


def _blocks_of(term: Term, whole: Collection[Factor]) -> list[Block]:
    """Of a term in which the categories in `whole` have all their levels."""
    optional = [factor for factor in term if factor in whole]
    subsets = (subset for size in range(len(optional) + 1) for subset in itertools.combinations(optional, size))
    return [frozenset(term).difference(subset) for subset in subsets]


def _blocks_here(terms: list[Term], categories: Collection[Factor], spans_constant: bool) -> set[Block]:
    blocks = {block for term in terms for block in _blocks_of(term, categories)}
    return blocks | {INTERCEPT} if spans_constant else blocks


def _blocks_in_r(terms: list[Term], categories: set[Factor], order: list[Factor], spans_constant: bool) -> set[Block]:
    """With no intercept, R gives all its levels to one more category: in the first term with any, the first written."""
    blocks = {INTERCEPT} if spans_constant else set()
    earlier = [INTERCEPT]
    needs_constant = not spans_constant
    for term in terms:
        own = [factor for factor in term if factor in categories]
        whole = {factor for factor in own if not any(map((frozenset(term) - {factor}).issubset, earlier))}
        if own and needs_constant:
            whole.add(min(own, key=order.index))
            needs_constant = False
        blocks.update(_blocks_of(term, whole))
        earlier.append(frozenset(term))
    return blocks


class _Writer:
    """Writes terms that mean the same here and in R."""

    def __init__(self, levels: dict[str, list[str]], categories: set[Factor], truths: set[Factor]) -> None:
        self._levels = levels
        self._categories = categories
        self._truths = truths

    def terms_spanning(self, wanted: set[Block], terms: list[Term]) -> list[str]:
        """A term stays as it is, unless it would span too much. Its blocks are then spelt out, as numbers."""
        categories = self._categories | self._truths
        kept = [term for term in terms if wanted.issuperset(_blocks_of(term, categories))]
        left = wanted - _blocks_here(kept, categories, spans_constant=True)
        written = [":".join(map(self._as_factor, term)) for term in kept]
        for term in terms:
            for block in (block for block in _blocks_of(term, categories) if block in left):
                left.remove(block)
                parts = [self._as_numbers(factor) for factor in term if factor in block]
                written.append(":".join(parts))
        return written

    def _as_factor(self, factor: Factor) -> str:
        if factor in self._truths:
            return f"factor({_bare(factor)})"
        return _written(factor)

    def _as_numbers(self, factor: Factor) -> str:
        """A category's indicators, but the first. Each is times 1, or R would take it as a category again."""
        if factor in self._truths or (factor.tree and factor.is_category):
            return f"I(1 * ({_bare(factor)}))"
        if factor not in self._categories:
            return _written(factor)
        indicators = [f"I(1 * ({_bare(factor)} == {level!r}))" for level in self._levels[factor.name][1:]]
        return indicators[0] if len(indicators) == 1 else f"({' + '.join(indicators)})"


def _bare(factor: Factor) -> str:
    """As it would stand within a call."""
    return text_of(without_identity(factor.tree)) if factor.tree else written_name(factor.name)


def _written(factor: Factor) -> str:
    if factor.is_category:
        return f"factor({_bare(factor)})"
    if factor.tree and not isinstance(factor.tree, ast.Call):  # it was in braces
        return f"I({factor.name})"
    return factor.name if factor.tree else written_name(factor.name)
