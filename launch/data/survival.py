"""Survival tables: signs that one is being misread, and the means that centred risks are set against."""

import re

import numpy as np

from agent.arrays import Vector, dense
from agent.data.shard import Shard

_ENTRY_NAME = re.compile(
    r"(.* )?(t?start|begin|entry|enter|enrol)[a-z]*( .*)?|(start|entry)(time|age|day)s?|(time|age|t) ?(0|1|in)"
    r"|(time |age |t )?(left|lower|from)"
)
LEAST_LINKS = 3  # rows that begin where the one before ended, for that to be no accident


def entry_doubts(columns: dict[str, Vector], time_name: str, time: Vector) -> list[str]:
    """`columns` has the table's others, with NaN where a cell is no number."""
    return [
        f'"{name[:40]}" looks like the time at which each row begins, but every row is taken to be at risk from 0 '
        f'until "{time_name[:40]}". If it is, the hazard ratios are wrong: late entry, covariates that change and '
        "interval censoring cannot be fitted here, so use R's survival package"
        for name, values in columns.items()
        if _are_entry_times(name, values, time)
    ]


def _are_entry_times(name: str, values: Vector, time: Vector) -> bool:
    late = values > 0
    if not (values > 1).any() and not (values[late] < 1).any():  # all enter at 0, or it is an indicator
        return False
    if (values > time).any():
        return False
    if _ENTRY_NAME.fullmatch(words_of(name)):
        return True
    links = int((late[1:] & (values[1:] == time[:-1])).sum())
    return links >= LEAST_LINKS and 2 * links > late.sum()


def words_of(name: str) -> str:
    """A column's name in small letters, with spaces between its words: entryAge and entry_age are "entry age"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).strip().lower()


def time_as_feature(time_name: str) -> str:
    return (
        f'the formula fits "{time_name[:40]}", which is the time to the event, and so explains the outcome by itself. '
        "An effect that changes with time cannot be fitted here; take it out of the formula"
    )


def centring_means(shards: list[Shard]) -> list[float]:
    """As R's coxph has them: each feature's weighted mean, or 0 where it holds only −1, 0 and 1."""
    totals = np.zeros(shards[0].A.shape[1])
    is_indicator = np.ones(len(totals), dtype=bool)
    for shard in shards:
        A = dense(shard.A)
        totals += A.sum(axis=0) if shard.weights is None else shard.weights @ A
        is_indicator &= np.isin(A, (-1, 0, 1)).all(axis=0)
    return np.where(is_indicator, 0.0, totals / sum(shard.total_weight for shard in shards)).tolist()
