"""Splitting a token into parts, and merging them.

A part is a token with a portion of ḡ and none of the sets of agents. Its sums are those of the agents that it has
visited or merged. In a message it has only the vectors that the receiver needs.
"""

import math

import numpy as np

from agent.methods import Method
from agent.methods.token import CANDIDATE, COMMON_ROWS, GATHERED, OPENING, TOTAL, Token
from agent.problem import survey
from agent.problem.agents import NOBODY, Agents
from agent.problem.declared import Problem
from agent.protocol.rounds import clear_sums

SENT_ROWS = 2  # ḡ's portion, and x̂ on the way down or S on the way up; then the method's own
_DOWN, _UP = slice(TOTAL, CANDIDATE + 1), slice(TOTAL, GATHERED + 1, GATHERED - TOTAL)


def going_down(part: Token, share: float, kind: type[Method]) -> Token:
    """For a child that gets this share of the part. Its hop is one less, so the freshest copies are near the root."""
    clear_sums(child := part.copy())
    kind.split(child)
    child.hop, child.vectors = child.hop - 1, np.concatenate([child.vectors[_DOWN], child.vectors[COMMON_ROWS:]])
    child.vectors[0] *= share
    child.visited = child.removed = child.trail = child.awaited = child.lost = NOBODY
    return child


def going_up(part: Token) -> Token:
    """A method's own vectors can hold sums only in the first round."""
    sent = part.copy(part.vectors[_UP] if part.closed else np.concatenate([part.vectors[_UP], part.extra]))
    sent.visited = NOBODY
    return sent


def arrived(sent: Token) -> Token:
    """A part that has come down, with all its rows again."""
    vectors = np.zeros((COMMON_ROWS + len(sent.vectors) - SENT_ROWS, sent.vectors.shape[1]))
    vectors[_DOWN], vectors[COMMON_ROWS:] = sent.vectors[:SENT_ROWS], sent.vectors[SENT_ROWS:]
    return sent.copy(vectors)


def whole(part: Token, portion: float, removed: Agents) -> Token:
    """A token to reissue if the root is lost. Its ḡ is an estimate, which its first round repairs."""
    clear_sums(token := part.copy())
    token.vectors[OPENING] = token.vectors[TOTAL] = part.vectors[TOTAL] / portion
    token.visited = token.removed = removed
    return token


def merge(part: Token, child: Token, kind: type[Method], problem: Problem) -> bool:
    """`child` is as it came up. Return False if the two have seen different negative classes."""
    part.vectors[_UP] += child.vectors[:SENT_ROWS]
    for name in _SUMS:
        if theirs := getattr(child, name):
            setattr(part, name, getattr(part, name) + theirs)
    for name in _MAXIMA:
        if (theirs := getattr(child, name)) > getattr(part, name):
            setattr(part, name, theirs)
    if child.best == math.inf:  # an agent has rejoined
        part.best = math.inf
    if part.weight:
        kind.merge(part, child, child.vectors[SENT_ROWS:])
    else:
        part.survey = survey.merged(part.survey, child.survey, problem)
    part.negative = part.negative or child.negative
    return child.negative in (0, part.negative)


_SUMS = ("rows", "positives", "weighed", "gap", "noise", "mass", "shift", "below", "above", "value", "floor", "owed")
_MAXIMA = ("violation", "reach", "overtaken", "wary")
