"""A formula's terms. formulaic parses it, and is never asked to evaluate it."""

import ast
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

from agent.errors import InputError
from launch.data.formula.expressions import argument_of, check, columns_in, refusal, tree_of
from topologies.names import folded

MOST_CHARACTERS, MOST_TERMS = 10_000, 1000
MOST_PRODUCTS = 20_000  # that multiplying the formula out may form, with repeats
MOST_FACTORS = 8  # in one term
_ONE_OUTCOME = "must have one column or expression before the ~; put arithmetic in I()"


class Factor(NamedTuple):
    name: str  # a column's, or the expression as it is written
    tree: ast.expr | None = None  # None for a column, which may be a category
    is_category: bool = False  # by C()


class Formula(NamedTuple):
    response: Factor
    terms: list[tuple[Factor, ...]]
    has_intercept: bool
    offsets: list[Factor]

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
    from formulaic.parser import DefaultFormulaParser

    parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.TWOSIDED)
    tree: Any = parser.get_ast(text)
    if not (hasattr(tree, "operator") and tree.operator.symbol == "~" and len(tree.args) == 2):
        raise refusal('needs an outcome, a ~ and terms, as in "y ~ a + b"')
    if hasattr(tree.args[0], "operator"):
        raise refusal(_ONE_OUTCOME)
    written = _checked_size(tree)
    parsed: Any = parser.get_terms(text)
    left, right = ([tuple(map(_factor, term.factors)) for term in side] for side in (parsed.lhs, parsed.rhs))
    if len(left) != 1 or len(left[0]) != 1 or left[0][0] is _ONE or left[0][0].is_category or _is_offset(left[0][0]):
        raise refusal(_ONE_OUTCOME)
    terms = sorted((term for term in right if term != (_ONE,) and not any(map(_is_offset, term))), key=len)
    offsets = [term for term in right if any(map(_is_offset, term))]
    if any(len(term) > 1 for term in offsets) or len(offsets) != sum(word.startswith("offset(") for word in written):
        raise refusal("must add each offset() once, as a term of its own")
    found = Formula(left[0][0], terms, (_ONE,) in right, [_within_offset(factor) for (factor,) in offsets])
    _check_terms(found)
    return found


def _checked_size(tree: Any) -> list[str]:
    """The factors as written. Before any is multiplied out, this bounds the work that it would take."""
    sizes: dict[int, int] = {}
    nodes, written, work = [tree], [], 0
    for node in nodes:
        nodes += getattr(node, "args", ())
    for node in reversed(nodes):
        if not hasattr(node, "operator"):
            sizes[id(node)] = 1
            if node.kind.value == "python":
                written.append(_python_factor(node.token).name)
            continue
        symbol, parts = node.operator.symbol, [sizes[id(part)] for part in node.args]
        if symbol == ".":
            raise refusal('cannot have ".", since sites may have other columns; list them, or use --target')
        if symbol == "in":
            raise refusal("cannot have %in%; write a:g, or g / a")
        if symbol == "-" and len(parts) == 2 and (absent := _words(node.args[1]) - _words(node.args[0]) - {"1"}):
            raise refusal(f'takes away "{min(absent)[:40]}", which it has not added; for a difference, use I(a - b)')
        if symbol in ("+", "-", "~"):
            sizes[id(node)] = sum(parts)
            continue
        if symbol in ("**", "^"):
            power = str(getattr(node.args[1], "token", ""))
            if power not in map(str, range(1, MOST_FACTORS + 1)):
                raise refusal(f"must have a whole number up to {MOST_FACTORS} after {symbol}; for a power, use I(a**2)")
            if parts[0] == 1:
                raise refusal(f"has a single term before {symbol}, which crosses terms; for a power, use I(a**2)")
            size = parts[0] ** int(power)
        else:
            size = parts[0] * parts[1] + (0 if symbol == ":" else sum(parts))
        sizes[id(node)], work = size, work + size
        if work > MOST_PRODUCTS:
            raise refusal(f"has too many terms: multiplied out, it passes the limit of {MOST_PRODUCTS:,} products")
    return written


def _words(node: Any) -> set[str]:
    return set().union(*map(_words, node.args)) if hasattr(node, "operator") else {node.token}


_ONE = Factor("1")


def _factor(parsed: Any) -> Factor:
    match parsed.eval_method.value:
        case "lookup":
            return Factor(parsed.expr)
        case "python":
            return _python_factor(parsed.expr)
    if parsed.expr != "1":
        raise refusal(f"cannot have the number {parsed.expr[:40]} as a term; put arithmetic in I()")
    return _ONE


@lru_cache(maxsize=MOST_TERMS)
def _python_factor(text: str) -> Factor:
    tree = tree_of(text)
    if isinstance(column := argument_of(tree, "C"), ast.Name):
        return Factor(column.id, is_category=True)
    if isinstance(column, ast.Attribute):
        check(column)
    check(inner := argument_of(tree, "offset") or tree)
    if not any(columns_in(inner)):
        raise refusal(f'cannot have "{text[:60]}", which has no column in it')
    return Factor(text, tree)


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
    if any(factor is _ONE for term in formula.terms for factor in term):
        raise refusal("cannot have 1 in an interaction")
