"""Checked readers for the plain values in a message or a saved state. Each raises ValueError or TypeError."""

from typing import Any

import numpy as np

from agent.arrays import EMPTY, Vector
from agent.problem.agents import Agents
from agent.problem.revision import Revision
from agent.problem.spec import MAX_AGENTS
from agent.token.token import NO_TIMES, Key, Times

LARGEST_COUNT = 1 << 53


def need(condition: Any) -> None:
    if not condition:
        raise ValueError


def read_set(value: Any) -> Agents:
    need(type(value) is bytes and len(value) <= MAX_AGENTS // 8)
    return Agents.from_bytes(value)


def read_count(value: Any) -> int:
    if type(value) is int and 0 <= value < LARGEST_COUNT:
        return value
    raise ValueError


def read_flag(value: Any) -> bool:
    need(type(value) is bool)
    return value


def read_number(value: Any) -> float:
    need(type(value) in (int, float) and value >= 0)
    return float(value)


def read_bytes(value: Any) -> bytes:
    need(type(value) is bytes)
    return value


def read_text(value: Any, longest: int = 4096) -> str:
    need(type(value) is str and len(value) <= longest)
    return value


def read_key(value: Any) -> Key:
    generation, issuer, hop = value
    return read_count(generation), read_count(issuer), read_count(hop + 1) - 1


def read_revision(value: Any) -> Revision:
    try:
        revision = Revision.from_bytes(read_bytes(value))
    except RecursionError:
        raise ValueError from None
    need(max([revision.joined, revision.founder, *revision.left]) < MAX_AGENTS)
    return revision


def read_times(value: Any) -> Times:
    times = Times(*map(read_number, value))
    need(len(value) == len(times) and sum(times) < np.inf)
    return times if any(times) else NO_TIMES


def read_vector(length: int, value: Any) -> Vector:
    x = np.frombuffer(value, "<f8")
    need(len(x) == length and np.vdot(x, x) < np.inf)
    return x


def read_array(length: int, value: Any, dtype: str = "<f8") -> Vector:
    """One that is either whole or empty."""
    if value == b"":
        return EMPTY
    found = np.frombuffer(value, dtype)
    need(len(found) == length and (dtype != "<f8" or found.dot(found) < np.inf or np.isfinite(found).all()))
    return found
