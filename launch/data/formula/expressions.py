"""The arithmetic within a formula. It is read as a syntax tree and worked out here, node by node: never run as code."""

import ast
import re
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from agent.arrays import LARGEST, Vector
from agent.errors import InputError

FUNCTIONS: dict[str, Callable[..., Any]] = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt, "I": np.positive}
_LEARNERS = ("center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc", "ns", "cut", "mean", "min", "max")
_INSTEAD = {
    "factor": "write C(COLUMN)",
    "Surv": "put the event before the ~, and give --loss cox --time COLUMN",
    "strata": "each site is a stratum of its own",
    "cbind": "put the proportion before the ~, and give --weights the number of trials",
    "C": "it takes one column and stands alone; --reference chooses its first level",
    "offset": "it must be a term of its own",
}
_ARITHMETIC = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power}
_SIGNS = {ast.USub: np.negative, ast.UAdd: np.positive}
_LOGIC = {ast.BitAnd: np.minimum, ast.BitOr: np.maximum}
_EQUALITIES = {ast.Eq: np.equal, ast.NotEq: np.not_equal}
_ORDERS = {ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal}
_OPERATORS: dict[Any, Any] = {**_ARITHMETIC, **_SIGNS, **_LOGIC, **_EQUALITIES, **_ORDERS}
_QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`([^`]*)`|\b(?:TRUE|FALSE)\b""")


class Cells(Protocol):
    """The rows in use of one table."""

    def numbers(self, column: str) -> Vector: ...

    def equal(self, column: str, word: str) -> np.ndarray: ...

    def fault(self, row: int, columns: list[str], what: str) -> InputError: ...


def refusal(why: str) -> InputError:
    return InputError(f"--formula {why}")


def tree_of(text: str) -> ast.expr:
    """A name in backticks may hold any character. R's truth values are taken too."""
    names: dict[str, str] = {}

    def stand_in(found: re.Match[str]) -> str:
        if found[1] is None:
            return {"TRUE": "True", "FALSE": "False"}.get(found[0], found[0])
        names[key := f"column{len(names)}{'_' * len(text)}"] = found[1]  # too long to be in the text
        return key

    tree = ast.parse(_QUOTED.sub(stand_in, text).strip(), mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    return tree


def argument_of(tree: ast.expr, function: str) -> ast.expr | None:
    """If the tree is a plain call of that function."""
    match tree:
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name == function:
            return argument
    return None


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
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC or _is_condition(node):
            check(left)
            check(right)
        case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _OPERATORS:
            if not _word_test(node):
                check(left)
                check(right)
        case _:
            raise refusal(_why_not(node))


def _is_condition(node: ast.expr) -> bool:
    if isinstance(node, ast.BinOp):
        return type(node.op) in _LOGIC and _is_condition(node.left) and _is_condition(node.right)
    return isinstance(node, ast.Compare)


def _word_test(node: ast.AST) -> tuple[str, str] | None:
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
        case ast.Call(func=ast.Name(id=name)) if name in _INSTEAD:
            return f"{shown}: {_INSTEAD[name]}"
        case ast.Call():
            return f"{shown}: it can call only {', '.join(FUNCTIONS)}, C and offset, each with one argument"
        case ast.Attribute():
            return f"{shown}, which is an attribute; put a column with a dot in its name in backticks"
        case ast.BinOp(op=ast.BitXor()):
            return f"{shown}: within a term, write a power with **"
        case ast.Compare(ops=[_, _, *_]) | ast.BoolOp() | ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
            return f"{shown}: put each comparison in brackets, and join them with & or |"
    return f'{shown}: a term may hold columns, numbers below {LARGEST:g}, + - * / **, comparisons, and COLUMN == "word"'


def columns_in(node: ast.AST) -> Iterator[tuple[str, str | None]]:
    """Each column that a checked tree reads, with the word that it is compared to; or None, for its numbers."""
    if test := _word_test(node):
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
    if test := _word_test(node):
        return 1.0 * (cells.equal(*test) == isinstance(node.ops[0], ast.Eq))
    if isinstance(node, ast.Call):
        function, operands = FUNCTIONS[ast.unparse(node.func)], node.args
    elif isinstance(node, ast.Compare):
        function, operands = _OPERATORS[type(node.ops[0])], [node.left, *node.comparators]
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
