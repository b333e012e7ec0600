"""The arithmetic within a formula. It is read as a syntax tree and worked out here, node by node: never run as code."""

import ast
import copy
import keyword
import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from agent.arrays import LARGEST, Vector
from agent.errors import InputError
from agent.problem.recipe import A_COLUMN

FUNCTIONS: dict[str, Callable[..., Any]] = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt, "I": np.positive}
_LEARNERS = ("center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc", "ns", "cut", "mean", "min", "max")
CATEGORY_CALLS = ("C", "factor", "as.factor")
_INSTEAD = {
    "Surv": "put the event before the ~, and give --loss cox --time COLUMN",
    "strata": "each site is a stratum of its own",
    "cbind": "put the proportion before the ~, and give --weights the number of trials",
    **dict.fromkeys(
        CATEGORY_CALLS, "it takes one column or comparison, and stands alone; --levels and --reference order its levels"
    ),
    "offset": "it must be a term of its own",
}
_ARITHMETIC = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power}
_SIGNS = {ast.USub: np.negative, ast.UAdd: np.positive}
_LOGIC = {ast.BitAnd: np.minimum, ast.BitOr: np.maximum}
_EQUALITIES = {ast.Eq: np.equal, ast.NotEq: np.not_equal}
_ORDERS = {ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal}
_OPERATORS: dict[Any, Any] = {**_ARITHMETIC, **_SIGNS, **_LOGIC, **_EQUALITIES, **_ORDERS}
QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`""")
_PIECES = re.compile(rf"{QUOTED.pattern}|\^|\bas\.factor\b|\w+")
_AS_IN_PYTHON = {"TRUE": "True", "FALSE": "False", "^": "**"}
# Python's keywords that stay so, for a refusal that speaks of what was meant. Any other, such as yield, is a column.
_GRAMMAR = ("True", "False", "and", "or", "not", "if", "else", "for", "in", "is")


class Cells(Protocol):
    """The rows in use of one table."""

    def numbers(self, column: str) -> Vector: ...

    def equal(self, column: str, word: str) -> np.ndarray: ...

    def fault(self, row: int, columns: list[str], what: str) -> InputError: ...


def refusal(why: str) -> InputError:
    return InputError(f"--formula {why}")


def tree_of(text: str) -> ast.expr:
    """A name in backticks may hold any character. R's truth values and its ^ are taken too."""
    names: dict[str, str] = {}

    def stand_in(found: re.Match[str]) -> str:
        piece = found[0]
        if piece in _AS_IN_PYTHON:
            return _AS_IN_PYTHON[piece]
        is_constant = piece[0] in "'\"0123456789"
        if is_constant or piece in _GRAMMAR or _is_plain_name(piece):
            return piece
        key = f"column{len(names)}{'_' * len(text)}"  # too long to be in the text
        names[key] = piece.strip("`")
        return f" {key} "

    tree = ast.parse(_PIECES.sub(stand_in, text).strip(), mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    return tree


def text_of(tree: ast.expr, source: str = "") -> str:
    """In one form, however it was spaced. A name keeps the backticks that it has in `source`."""

    class Written(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            quoted = f"`{node.id}`"
            return ast.Name(quoted if quoted in source else written_name(node.id))

        def visit_Constant(self, node: ast.Constant) -> ast.expr:
            return ast.Name(str(node.value).upper()) if isinstance(node.value, bool) else node

    return ast.unparse(Written().visit(copy.deepcopy(tree)))


def without_names(tree: ast.expr) -> str:
    """As text, with "_" for each column, and with no I(), which changes nothing."""

    class Blanked(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return ast.Name(A_COLUMN)

        def visit_Call(self, node: ast.Call) -> ast.expr:
            argument = self.visit(node.args[0])
            return argument if argument_of(node, "I") else ast.Call(node.func, [argument], [])

        def visit_Constant(self, node: ast.Constant) -> ast.expr:
            return node if isinstance(node.value, str) else ast.Constant(float(ast.literal_eval(node)))

    return ast.unparse(Blanked().visit(copy.deepcopy(tree)))


def written_name(column: str) -> str:
    return column if _is_plain_name(column) else f"`{column}`"


def _is_plain_name(name: str) -> bool:
    """Whether Python reads it as itself. It would take CO₂ for no name, and µg for another."""
    is_reserved = keyword.iskeyword(name) or name in _AS_IN_PYTHON
    return name.isidentifier() and not is_reserved and unicodedata.normalize("NFKC", name) == name


def argument_of(tree: ast.expr, function: str) -> ast.expr | None:
    """If the tree is a plain call of that function."""
    match tree:
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name == function:
            return argument
    return None


def without_identity(tree: ast.expr) -> ast.expr:
    """What is within any calls of I() round it."""
    while inner := argument_of(tree, "I"):
        tree = inner
    return tree


def check(node: ast.expr) -> None:
    """Refuse all that `evaluate` does not know."""
    match node:
        case ast.Name():
            return
        case ast.Constant(value=int() | float() as number) if abs(number) < LARGEST:
            return
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in FUNCTIONS:
            check(argument)
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _SIGNS:
            check(operand)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC or is_condition(node):
            check(left)
            check(right)
        case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _OPERATORS:
            if not word_test(node):
                check(left)
                check(right)
        case _:
            raise refusal(_why_not(node))


def check_precedence(tree: ast.expr) -> None:
    """Before a new fit. In (a > 1) & (b < 2) == FALSE, Python takes the & first, and R the ==."""
    for node in ast.walk(tree):
        if not isinstance(node, ast.Compare):
            continue
        left = node.left
        right = node.comparators[0]
        is_left_bare = isinstance(left, ast.BinOp) and left.col_offset == node.col_offset
        is_right_bare = isinstance(right, ast.BinOp) and right.end_col_offset == node.end_col_offset
        if (is_left_bare and is_condition(left)) or (is_right_bare and is_condition(right)):
            raise refusal("compares with something beside an & or a |, which R reads otherwise; add brackets")


def is_condition(node: ast.expr) -> bool:
    if isinstance(node, ast.BinOp):
        return type(node.op) in _LOGIC and is_condition(node.left) and is_condition(node.right)
    return isinstance(node, ast.Compare)


def word_test(node: ast.AST) -> tuple[str, str] | None:
    """(the column, the word), if the node asks whether they are equal or differ."""
    if isinstance(node, ast.Compare) and type(node.ops[0]) in _EQUALITIES:
        for one, other in ((node.left, node.comparators[0]), (node.comparators[0], node.left)):
            if isinstance(one, ast.Name) and isinstance(other, ast.Constant) and isinstance(other.value, str):
                return one.id, other.value
    return None


def _why_not(node: ast.expr) -> str:
    shown = f'cannot have "{ast.unparse(node)[:60]}"'
    match node:
        case ast.Call(func=ast.Name(id=name)) if name in _LEARNERS:
            return (
                f"cannot have {name}(): it learns from the table at hand, so it would differ from site to site; "
                "use --standardize, or write the constants out, as in I(age - 50) + I((age - 50)**2)"
            )
        case ast.Call(func=ast.Name(id="Surv")) if not _is_right_censored(node):
            return (
                f"{shown}: rows with a start and a stop (late entry, or covariates that change) and other kinds of "
                "censoring cannot be fitted. Leaving the start out would give a wrong model; use R's coxph for these"
            )
        case ast.Call(func=ast.Name(id=name)) if name in _INSTEAD:
            return f"{shown}: {_INSTEAD[name]}"
        case ast.Call():
            return f"{shown}: it can call only {', '.join(FUNCTIONS)}, C, factor and offset, each with one argument"
        case ast.Attribute():
            return f"{shown}, which is an attribute; put a column with a dot in its name in backticks"
        case ast.Compare(ops=[_, _, *_]) | ast.BoolOp() | ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
            return f"{shown}: put each comparison in brackets, and join them with & or |"
    return f'{shown}: a term may hold columns, numbers below {LARGEST:g}, + - * / **, comparisons, and COLUMN == "word"'


def _is_right_censored(call: ast.Call) -> bool:
    """Whether a call of R's Surv has just a time and an event."""
    named = {given.arg: given.value for given in call.keywords}
    kind = named.pop("type", None)
    if kind and not (isinstance(kind, ast.Constant) and kind.value == "right"):
        return False
    return len(call.args) + len(named) <= 2 and named.keys() <= {"time", "event"}


def columns_in(node: ast.AST) -> Iterator[tuple[str, str | None]]:
    """Each column that a checked tree reads, with the word that it is compared to; or None, for its numbers."""
    if test := word_test(node):
        yield test
    elif isinstance(node, ast.Name):
        yield node.id, None
    else:
        for child in node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node):
            yield from columns_in(child)


def evaluate(node: Any, cells: Cells) -> Vector:
    """Of a checked tree. A value that is not finite is refused where it arises, before a comparison can hide it."""
    if isinstance(node, ast.Name):
        return cells.numbers(node.id)
    if isinstance(node, ast.Constant):
        return np.array(node.value, float)
    if test := word_test(node):
        return 1.0 * (cells.equal(*test) == isinstance(node.ops[0], ast.Eq))
    if isinstance(node, ast.Call):
        function = FUNCTIONS[ast.unparse(node.func)]
        operands = node.args
    elif isinstance(node, ast.Compare):
        function = _OPERATORS[type(node.ops[0])]
        operands = [node.left, *node.comparators]
    else:
        function = _OPERATORS[type(node.op)]
        operands = [node.operand] if isinstance(node, ast.UnaryOp) else [node.left, node.right]
    with np.errstate(all="ignore"):
        values = np.asarray(function(*(evaluate(operand, cells) for operand in operands)), float)
    if (wrong := ~(np.abs(values) < LARGEST)).any():
        what = f"{ast.unparse(node)[:60]} is {values.ravel()[wrong.argmax()]:g}"
        if not values.ndim:
            raise refusal(f"cannot be worked out: {what}")
        raise cells.fault(int(wrong.argmax()), [name for name, _ in columns_in(node)], what)
    return values
