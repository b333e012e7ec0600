"""Multiplying a formula out by R's rules: from a tree of operators to terms, each a product of factors."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

from launch.data.formula.expressions import refusal
from launch.data.formula.syntax import is_number, is_operation, parts_first

MOST_PRODUCTS = 20_000  # that multiplying the formula out may form, with repeats
MOST_FACTORS = 8  # in one term
POWERS = ("**", "^")

Term = tuple[Any, ...]  # of factors


class Expansion(NamedTuple):
    terms: list[Term]
    intercept: bool | None = None  # by its last 0 or 1, however deep in brackets; None if it has neither


def expand(tree: Any, factor_of: Callable[[Any], Hashable]) -> Expansion:
    """`factor_of` reads a token that is no number."""
    _check_size(tree)
    done: dict[int, Expansion] = {}
    exponents = {id(node.args[1]) for node in parts_first(tree) if is_operation(node) and _symbol(node) in POWERS}
    for node in parts_first(tree):
        if is_operation(node):
            done[id(node)] = _operate(node, [done.pop(id(part)) for part in node.args])
        elif not is_number(node):
            done[id(node)] = Expansion([(factor_of(node),)])
        elif id(node) in exponents:
            done[id(node)] = Expansion([])
        elif node.token in ("0", "1"):
            done[id(node)] = Expansion([], intercept=node.token == "1")
        else:
            raise refusal(f"cannot have the number {node.token[:40]} as a term; put arithmetic in I()")
    return done[id(tree)]


def _symbol(node: Any) -> str:
    return node.operator.symbol


def _operate(node: Any, parts: list[Expansion]) -> Expansion:
    symbol = _symbol(node)
    left = parts[0] if len(parts) == 2 else Expansion([])
    right = parts[-1]
    if right.intercept is None:
        intercept = left.intercept
    elif symbol == "-":
        intercept = not right.intercept
    else:
        intercept = right.intercept
    if symbol == "+":
        terms = _distinct([*left.terms, *right.terms])
    elif symbol == "-":
        taken = set(map(frozenset, right.terms))
        terms = [term for term in left.terms if frozenset(term) not in taken]
    elif symbol in POWERS:
        terms = left.terms
        for _ in range(int(node.args[1].token) - 1):
            terms = _products(terms, left.terms)
    elif not (left.terms and right.terms):  # R would silently drop the terms on the other side
        raise refusal(f'has no term on one side of a "{symbol}"; it cannot have 0 or 1 alone in an interaction')
    elif symbol == ":":
        terms = _products(left.terms, right.terms)
    elif symbol == "*":
        terms = _distinct([*left.terms, *right.terms, *_products(left.terms, right.terms)])
    else:
        outer = tuple(dict.fromkeys(factor for term in left.terms for factor in term))
        terms = _distinct([*left.terms, *_products([outer], right.terms)])
    return Expansion(terms, intercept)


def _products(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct(tuple(dict.fromkeys(one + other)) for one in left for other in right)


def _distinct(terms: Iterable[Term]) -> list[Term]:
    """Each in its first place, and with its factors in the order that they had there."""
    first: dict[frozenset[Any], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), term)
    return list(first.values())


def _check_size(tree: Any) -> None:
    """Bound the work of multiplying it out, before any is done."""
    sizes: dict[int, int] = {}
    work = 0
    for node in parts_first(tree):
        if not is_operation(node):
            sizes[id(node)] = 1
            continue
        symbol = _symbol(node)
        parts = [sizes[id(part)] for part in node.args]
        if symbol in ("+", "-"):
            sizes[id(node)] = sum(parts)
            continue
        if symbol == "in":
            raise refusal("cannot have %in%; write a:g, or g / a")
        if symbol in POWERS:
            size = parts[0] ** _exponent(node, parts[0])
        elif symbol == ":":
            size = parts[0] * parts[1]
        elif symbol in ("*", "/"):
            size = parts[0] * parts[1] + sum(parts)
        else:
            raise refusal(f'cannot have "{symbol}" among its terms')
        sizes[id(node)] = size
        work += size
        if work > MOST_PRODUCTS:
            raise refusal(f"has too many terms: multiplied out, it passes the limit of {MOST_PRODUCTS:,} products")


def _exponent(node: Any, terms: int) -> int:
    symbol = _symbol(node)
    power = node.args[1].token if is_number(node.args[1]) else ""
    if power not in map(str, range(1, MOST_FACTORS + 1)):
        raise refusal(f"must have a whole number up to {MOST_FACTORS} after {symbol}; for a power, use I(a**2)")
    if terms == 1:
        raise refusal(f"has a single term before {symbol}, which crosses terms; for a power, use I(a**2)")
    return int(power)
