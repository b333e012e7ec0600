"""A formula's text as a tree of operators. formulaic builds the tree, and is asked nothing else.

Its meanings are not all R's, as with a - 1 in brackets, and it rewrites the arithmetic within a call as Python's.
"""

import itertools
import re
from typing import Any

from launch.data.formula.expressions import QUOTED, refusal


def operator_tree(text: str) -> Any:
    """Each node has an `operator` and `args`, or else is a token. Raises formulaic's errors."""
    from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
    from formulaic.parser.algos.tokenize import tokenize
    from formulaic.parser.algos.tokens_to_ast import tokens_to_ast

    # A bracket or a backslash between quotes would mislead the tokenizer, so it sees only their numbers.
    hidden: list[str] = []

    def hide(found: re.Match[str]) -> str:
        hidden.append(found[0])
        return f"`{len(hidden) - 1}`"

    tokens: list[Any] = list(tokenize(QUOTED.sub(hide, text)))
    for token in tokens:
        if token.kind.value == "operator" and re.match(r"[*/:^]+[-+]", token.token):
            raise refusal(f'has a sign within an interaction, at "{token.token[:10]}"; put arithmetic in I()')
        if token.token == ".":
            raise refusal('cannot have ".", since sites may have other columns; list them, or use --target')
    for token in tokens:
        if token.kind.value == "python":
            token.token = re.sub(r"`([0-9]+)`", lambda found: hidden[int(found[1])], token.token)
        elif token.kind.value == "name" and _was_hidden(token):
            token.token = _name_in(hidden[int(token.token)])
    resolver = DefaultOperatorResolver(feature_flags=DefaultFormulaParser.FeatureFlags.TWOSIDED)
    return tokens_to_ast(tokens, resolver)


def _was_hidden(token: Any) -> bool:
    """Digits are a name only between backticks."""
    return token.token.isascii() and token.token.isdigit()


def _name_in(quoted: str) -> str:
    if not quoted.startswith("`") or quoted == "``":
        raise refusal(f"cannot have {quoted[:40]} as a term; a name with odd characters goes in backticks")
    return quoted[1:-1]


def check_signs(text: str) -> None:
    """Before a new fit. A stored model may have a + b + -b, which takes b away here and does not in R."""
    from formulaic.parser.algos.tokenize import tokenize

    tokens: list[Any] = list(tokenize(QUOTED.sub("`name`", text)))
    for token, following in itertools.pairwise(tokens):
        if token.kind.value == "operator" and re.search(r"[-+]-", token.token) and not is_number(following):
            raise refusal(f'has the signs "{token.token[:10]}" in a row, which R reads otherwise; write one')


def is_operation(node: Any) -> bool:
    return hasattr(node, "operator")


def is_number(node: Any) -> bool:
    return not is_operation(node) and node.kind.value == "value"


def parts_first(tree: Any) -> list[Any]:
    """Every node, after its parts, and the tokens as they were written. A long sum is too deep for recursion."""
    found = []
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        found.append(node)
        waiting += getattr(node, "args", ())
    return found[::-1]
